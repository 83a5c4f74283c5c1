"""Today's thinning: how it is read, that a fit keeps it, and what it commits a glacier to."""

import json

import numpy as np
import pytest
from channels import CENTRE, TWIN, WEST, twin
from helpers import ROOT, relative
from pytest import approx

import icefold
from continuation.dynamics.relaxation import relax
from icefold.plan.assessment import bed_errors
from icefold.plan.fit import thinning
from icefold.plan.fit.survey import Survey
from icefold.plan.model import PlanView

COARSE = {"domain": TWIN.with_suffix(".csv"), "resolution": 8e3, "regularisation": 0.1}


def with_dhdt(name="dhdt", rate=1.0, **attributes):
    """The twin, thinning by up to that `rate` in m/yr towards its grounding line."""
    data = twin()
    shape = np.exp(-(((data.x - WEST - 160e3) / 60e3) ** 2)) * (data.thickness > 0)
    data[name] = (-rate * shape).transpose("y", "x").assign_attrs({"units": "m/yr"} | attributes)
    return data


def observed(data, **keys):
    survey = Survey(icefold.Case.load(data, **COARSE | keys))
    return thinning.observed(survey), survey


@pytest.mark.parametrize(
    ("name", "factor", "attributes"),
    [
        ("dHdt", 100, {"units": "cm yr-1"}),
        ("dlithkdt", 1 / (365 * 86400), {"units": "m s-1"}),
        ("trend", 0.917, {"units": "m w.e./yr", "standard_name": "tendency_of_land_ice_thickness"}),
    ],
)
def test_it_is_read_unasked_in_any_unit(name, factor, attributes):
    found = observed(with_dhdt(name, factor, **attributes))[0]
    assert found == approx(observed(with_dhdt())[0], abs=1e-5) and found.min() < -0.99


def test_a_change_of_surface_is_a_larger_one_of_thickness_only_where_the_ice_floats():
    of_surface = with_dhdt(long_name="rate of surface elevation change")
    (ours, survey), plain = observed(of_surface), observed(with_dhdt())[0]
    floats, is_aground = survey.is_ice & (survey.above_flotation < -50), survey.above_flotation > 0
    assert ours[floats] == relative(plain[floats] * 1028 / (1028 - 917), 1e-5)
    assert ours[is_aground] == approx(plain[is_aground]) and "change of surface" in survey.notes[-1]
    assert observed(of_surface, **{"dhdt.of": "thickness"})[0] == approx(plain)


def test_outliers_and_gaps_are_mended_with_a_note():
    data, clean = with_dhdt(), observed(with_dhdt())[0]
    data["dhdt"][10, 40], data["dhdt"][20:23, 50:53], data["dhdt"][:, 92:] = 25, np.nan, np.nan
    found, survey = observed(data)
    assert found[:80] == approx(clean[:80], abs=0.06) and not found[93:, 10:22].any()
    said = " ".join(survey.notes)
    assert "1 outlier" in said and "of the floating ice, which is taken to be steady" in said


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (with_dhdt(rate=100), {}, "check its unit"),
        (with_dhdt(units="m"), {}, "dhdt.unit"),
        (twin(), {"thinning_scale": 0.5}, "needs the observed thinning"),
        (twin(), {"dhdt": "fast"}, "cannot read"),
    ],
)
def test_bad_thinning_is_refused(data, keys, words):
    with pytest.raises(icefold.InputError, match=words):
        observed(data, **keys)


def test_a_draw_of_the_bed_has_its_size_and_keeps_the_surface_and_the_grounding_line():
    case, probes = icefold.Case.load(TWIN, **COARSE), [[WEST + 150e3, CENTRE]]
    drawn = [bed_errors.drawn(case, "30 m over 10 km", [0, k], probes)[0] for k in range(12)]
    bed, h = (case.layers[name].values for name in ("bed", "thickness"))
    is_aground = h + bed * 1028 / 917 > 0
    changes = np.array([one.layers["bed"].values - bed for one in drawn])
    assert changes[:, h + bed * 1028 / 917 > 100].std() == relative(30, 0.1)
    for one, change in zip(drawn, changes, strict=True):
        thickness = one.layers["thickness"].values
        assert (thickness + change)[is_aground] == approx(h[is_aground], abs=0.01)
        assert np.array_equal(thickness + (bed + change) * 1028 / 917 > 0, is_aground)


@pytest.fixture(scope="module")
def committed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("committed")
    halves = {"Alpha": (0, 32e3), "Beta": (-32e3, 0)}
    rings = {
        name: [[WEST + x, CENTRE + y] for x, y in ((0, a), (21e4, a), (21e4, b), (0, b), (0, a))]
        for name, (a, b) in halves.items()
    }
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, ring in rings.items()
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3031"}}
    (basins := folder / "basins.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    keys = COARSE | {"basins": basins, "large_retreat": "2 mm", "members": 0, "levels": 0}
    return icefold.assess(with_dhdt(rate=3.2), **keys, out=folder / "run")


@pytest.mark.fem
def test_the_fitted_glacier_thins_as_observed_and_is_steady_without_that(committed):
    case, (rates, survey) = committed.folder / "case.toml", observed(with_dhdt(rate=3.2))
    runs = (icefold.evolve(case, years=0.2, **keys).summary() for keys in ({}, {"dhdt": 0}))
    ours, none = (run["sea_level_m"] for run in runs)
    lost = -survey.cell_area * rates[survey.is_inside & (survey.above_flotation > 0)].sum()
    per_year = lost / committed.fitted.domain.scale**2 * 917 / 362.5e15
    found = committed.fit.summary()
    assert ours == relative(0.2 * found["thinning_factor"] * per_year, 0.02)
    assert abs(none) < 1e-3 * ours
    assert icefold.evolve(case, years=10).summary()["sea_level_m"] == relative(10 * per_year, 0.05)
    gained = found["net_steady_correction_gt_per_yr"] - found["net_correction_gt_per_yr"]
    # This pattern is made up, and the flow soon answers it. So it must thin faster at first.
    assert 1.1 < (factor := found["thinning_factor"]) < 1.3
    assert any("thinning is multiplied" in note for note in committed.fit.notes)
    assert gained == relative(factor * found["thinning_gt_per_yr"], 1e-9) and gained > 0


@pytest.mark.fem
def test_a_committed_glacier_is_called_so(committed):
    found = committed.summary()
    assert found["outcome"] == "unstable" and "made steady, since" not in " ".join(found["verdict"])
    whole = found["vaf_m3"] * 917 / 362.5e15
    assert found["committed_sea_level_m"] == relative(found["committed_share"] * whole, 1e-9)
    assert found["large_retreat"] == relative(2e-3 / whole, 1e-9) and found["committed_share"] > 0.5
    losses = [one["lost"] for one in found["cooled"]] + [found["committed_share"]]
    assert losses == sorted(losses) and len(losses) == 4
    row = max(found["tipping"], key=lambda row: row["sea_level_equivalent_m"])
    assert row["value"] < 0 and {row["glacier"], *row["takes_with_it"]} == {"Alpha", "Beta"}
    assert row["melt_ratio"] < 1 and 0 < found["thinning_that_tips"]["value"] < 1
    today, colder = ([at["sea_level_m"] for at in run["at"]] for run in found["from_today"])
    assert today == sorted(today) and np.all(np.less(colder, today))
    assert "data:image/gif" in committed.html


@pytest.mark.fem
def test_the_quick_way_to_rest_ends_where_backward_euler_does(committed):
    model = PlanView.of_fit(committed.fitted)
    problem, today = model.problem, next(model.steady_states(committed.fitted.today))
    for share in (0.2, 1.0):
        values = {"thinning_scale": share}
        *_, quickly = problem.approach(today, values, model.long_steps)
        *_, slowly = relax(problem, today, values, model.long_steps)
        assert model.volumes(quickly)[1] == approx(
            model.volumes(slowly)[1], abs=0.01 * model.volumes(today)[1]
        )


@pytest.mark.fem
def test_a_fitted_case_refuses_what_only_a_fit_can_change(committed):
    for keys in ({"melt_follows": False}, {"dhdt": -1}):
        with pytest.raises(icefold.InputError, match=r"fit (the|its) data again"):
            committed.fitted.set(**keys)


@pytest.mark.fem
def test_a_stored_case_keeps_its_thinning_and_its_ocean():
    case = icefold.Case.load(ROOT / "tests" / "stored" / "format-4-thinning" / "case.toml")
    first = icefold.evolve(case, years=0.2).summary()["sea_level_m"]
    assert first / 0.2 * 362.5e3 == relative(3.6, 0.02)  # Gt/yr, as in its data
    warmer = icefold.evolve(case, years=50, warming=1, start={"warming": 0}).summary()
    assert warmer["sea_level_m"] == relative(3.48e-4, 0.02)  # when it was stored
