"""The manual's examples run, and it keeps up with the code."""

import doctest
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, relative

import icefold
from icefold.case.settings import Settings
from icefold.cli.exits import run
from icefold.readers.options import FieldSpec
from marine_ice.parameters import PARAMETERS

DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "docker" / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.fem
@pytest.mark.long
def test_the_tutorial(capfd, monkeypatch):
    monkeypatch.setattr(
        "icefold.flowline.assessment.assessor.FlowlineAssessor.usual_members", 0
    )  # the benchmarks run those
    shutil.copy(DOCS / "glacier.csv", ".")
    page = (DOCS / "tutorial.md").read_text()
    for language, text in re.findall(r"(?s)```(\w+)\n(.*?)```", page):
        if language == "sh":
            assert run(shlex.split(text)[1:]) == 0
        elif language == "python":
            exec(text)
    printed, quoted = capfd.readouterr().out, re.findall(r"(?m)^> (.*)", page)
    assert quoted and [line for line in quoted if line not in printed] == []
    tipping = next(e for e in icefold.load("diagram").events if e.tips == "retreat")
    assert f"{tipping.parameter:.3f}" in page and f"{tipping.x_g_m / 1e3:.0f} km" in page
    assert icefold.load("collapse").to_xarray()["x_g"][-1] < tipping.x_g_m / 2
    assert Path("glacier.pdf").exists() and Path("glacier/report.html").exists()


@pytest.mark.fem
def test_the_laws_on_the_page_of_cases():
    page = (DOCS / "cases.md").read_text()
    Path("laws.py").write_text(re.search(r"(?s)```python\n(.*?)```", page)[1])
    for line in re.findall(r"(?m)^icefold (continue .*)", page):
        assert run([*line.split(), "--out", "run", "--overwrite"]) == 0
        assert [event.type for event in icefold.load("run").events] == ["fold", "fold"]
    assert Path("run").exists()


def says_the_same(quoted, printed):
    """Numbers agree to four digits, but estimates of error, which have one, need not. … ends it."""
    words, found = quoted.partition("…")[0].split(), printed.split()

    def agree(ours, theirs):
        try:
            is_estimate = re.fullmatch(r"\de-\d\d", ours) and found.index(theirs) > 0
            return float(theirs) == relative(float(ours), 1e3 if is_estimate else 5e-4)
        except ValueError:
            return ours == theirs

    is_as_long = len(found) == len(words) or ("…" in quoted and len(found) > len(words))
    return is_as_long and all(map(agree, words, found))


@pytest.mark.fem
@pytest.mark.parametrize("page", sorted(DOCS.glob("*.md")), ids=lambda page: page.name)
def test_the_examples_print_what_the_page_says(page, capfd):
    for data in DOCS.glob("*.csv"):
        shutil.copy(data, ".")
    examples = 0
    for language, text in re.findall(r"(?s)```(\w+)\n(.*?)```", page.read_text()):
        first, *quoted = text.splitlines()
        if language == "toml" and first.startswith("# "):
            Path(first[2:]).write_text(text)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, {}, page.name, None, 0)
            assert not doctest.DocTestRunner().run(example).failed
        elif language == "console":
            assert run(shlex.split(first.partition("icefold")[2])) == 0
            printed = capfd.readouterr().out.splitlines()
            assert [q for q in quoted if not any(says_the_same(q, line) for line in printed)] == []
        examples += language in ("pycon", "console")
    assert examples or page.stem in (
        "any-glacier",
        "architecture",
        "benchmarks",
        "glossary",
        "moving-bed",
        "overshoot",
        "reference",
        "sensitivity",
        "tutorial",
        "twin",
        "glaciers-in-plan",
        "tipping",
        "transport",
    )


def test_every_public_name_and_key_is_in_the_manual():
    assert all(getattr(icefold, name).__doc__ for name in icefold.__all__)
    names = (DOCS / "python.md").read_text()
    assert [name for name in icefold.__all__ if f"`{name}" not in names] == []
    reference = (DOCS / "reference.md").read_text()
    assert [name for name in icefold.__all__ if f".{name}\n" not in reference] == []
    text = (DOCS / "cases.md").read_text() + (DOCS / "tables.md").read_text()
    keys = [key.rstrip("_") for key in (*PARAMETERS, *Settings.model_fields)]
    assert [key for key in keys if f"`{key}`" not in text] == []
    assert [key for key in FieldSpec.model_fields if key not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.fem
@pytest.mark.long
def test_the_second_tutorial_gives_its_main_run(capfd):
    """Its finer meshes are left to the benchmark plan-twin."""
    page = (DOCS / "twin.md").read_text()
    for data in DOCS.glob("twin.*"):
        shutil.copy(data, ".")
    line = re.search(r"(?s)```sh\n(.*?)```", page)[1]
    assert run([*shlex.split(line)[1:], "--levels", "0", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    stated = float(re.search(r"\| main run \|.*\| ([.\d]+) \|", page)[1])
    assert found["outcome"] == "stable" and found["tipping"][0]["value"] == relative(stated, 0.06)
    assert [one["outcome"] for one in found["in_time"]] == ["stays", "tips"]
    assert Path("twin/report.html").read_text().count("<img") >= 8
