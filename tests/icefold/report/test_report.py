import re

import pytest

import icefold


@pytest.mark.fem
@pytest.mark.long
def test_the_report_stands_alone_and_states_the_differences(monkeypatch):
    monkeypatch.setattr("icefold.studies.paper._TONGUES", {"period": [41e3], "amplitude": [1]})
    report = icefold.paper(out="paper")
    page = report.path.read_text()
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="(.*?)"', page))
    assert page.count("<img") == 12 and "up to a rigidity of 5.5e+22" in page
    assert "Hopf point is not reproduced" in page and "2.6% and 5.6% short" in page
    assert "Beyond the paper" in page and "locked at 0 of 1 points" in page
    hopf = report.to_xarray().sel(quantity="Hopf point, E (m)")
    assert [hopf[column] for column in ("paper", "fd", "fem")] == pytest.approx(
        [1040, 1077.59, 1063.29], abs=0.05
    )
