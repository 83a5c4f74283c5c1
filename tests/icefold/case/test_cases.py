"""Case files, and values with units."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from glaciers import X, save
from helpers import relative, write_table

import icefold
from icefold import Case
from icefold.case import choices
from icefold.case.uncertainties import ERRBED

OWN = 'extends = "mismip-1a"\ndescription = "Glacier d\'été"\na = "25 cm/yr"\n'


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("a", "0.3 m/yr", 0.3),
        ("a", "300 mm a⁻¹", 0.3),
        ("a", "1e-8 m/s", 0.31536),
        ("a", "270 mm w.e./yr", 0.3),
        ("a", "270 kg/(m2 yr)", 0.3),
        ("C", "1 Pa (m/yr)^(-1/3)", 31536000 ** (1 / 3)),
        ("tau_a", "5 kyr", 5000),
        ("E", "−1.2 km", -1200),
        ("m", "1/5", 0.2),
        ("A", "3.1536e-17 Pa^-3 yr^-1", 1e-24),
        ("C", "7.624 MPa m^-1/3 s^1/3", 7.624e6),
        ("rho_i", "0.917 g/cm^3", 917),
        ("buttressing", "60 %", 0.6),
    ],
)
def test_units(key, text, value):
    assert Case.load("mulder-folds", **{key: text}).values[key] == relative(value, 1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_case_extends_another_however_it_is_saved(encoding):
    Path("own.toml").write_bytes(OWN.replace("\n", "\r\n").encode(encoding))
    case = Case.load("own.toml")
    assert (case.values["a"], case.values["year"]) == (0.25, 31_556_925.9747)
    assert case.settings.description == "Glacier d'été"


def test_files_are_found_beside_the_case():
    Path("site").mkdir()
    Path("site/own.toml").write_text(OWN + 'bed = "shape.py:bed"\nwidth = "w.csv"')
    Path("site/shape.py").write_text("def bed(x):\n    return 100 if x < 5 else -x / 1000\n")
    Path("site/w.csv").write_text("x (km),width (km)\n0,50\n800,10\n")
    glacier = Case.load("site/own.toml").glacier
    site = glacier.site(np.array([400e3]))
    assert (site.bed, site.width, glacier.length) == (-400, pytest.approx(30e3), 800e3)


@pytest.mark.parametrize("name", icefold.cases())
def test_templates_change_nothing_even_with_their_parameters_uncommented(name):
    template = icefold.case_template(name)
    for text in (template, re.sub(r"(?m)^# (\w+ = [\d.e-]+ +#)", r"\1", template)):
        Path("own.toml").write_text(text)
        assert Case.load("own.toml").values == Case.load(name).values


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rho_ice = 917", "unknown key 'rho_ice'; did you mean 'rho_i'"),
        ("E = 3 km", "in quotes"),
        ("n = 3,5", "decimals with a point"),
        ('E = "3 kg"', "does not convert to m"),
        ("E = nan", "finite"),
        ('E = "1 100 m"', "cannot read the unit '100 m'"),
        ("n = true", "must be a number"),
        ("degree = 5", "degree = 5"),
        ("format_version = 2", "needs a newer icefold"),
        ('[bed]\nfile = "missing.csv"', "cannot read .*missing.csv"),
        ("[bed]\nsmothing = 3", "did you mean 'bed.smoothing'"),
        ('sliding = "budd"', "unknown sliding law 'budd'"),
        ('[forcing]\nA = "ramp -1 over 5 kyr"', "must be positive"),
        ('[forcing]\nA = "wobble"', "is none of"),
        ("lateral_drag = true", "needs a width"),
    ],
)
def test_mistakes_are_named(line, cause):
    Path("own.toml").write_text(OWN + line)
    with pytest.raises(icefold.InputError, match=cause):
        Case.load("own.toml")


def test_a_case_cannot_extend_itself():
    Path("own.toml").write_text('extends = "own.toml"')
    with pytest.raises(icefold.InputError, match="extends itself"):
        Case.load("own.toml")


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (lambda u, friction: friction * u, "argument of a law: 'friction'"),
        (lambda u, C: C * u if u > 0 else 0, "np.where"),
        (lambda u, C: -C * u, "for ordinary ice"),
    ],
)
def test_a_law_is_tried_before_it_is_used(law, cause):
    with pytest.raises(icefold.InputError, match=cause):
        Case.load("mulder-folds", sliding=law)


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 100_000 + "]" * 100_000, "a" + ".b" * 900 + " = 1"], ids=len
)
def test_deep_nesting_is_one_line(text):
    Path("own.toml").write_text(text)
    with pytest.raises(icefold.InputError, match="nested too deeply"):
        Case.load("own.toml")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"C": "nan"}, "^C must be a number"), ({"state": "big"}, "a number from 1")],
)
def test_a_bad_value_names_its_key(keys, cause):
    with pytest.raises(icefold.InputError, match=cause):
        Case.load("mulder-folds", **keys)


def test_a_mesh_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("icefold.running.memory.available", lambda: 8 * 10**9)
    with pytest.raises(icefold.InputError, match=r"1,000,000 cells would need .* the 8 GB here"):
        icefold.continue_branch("mulder-folds", method="fd", cells=10**6)


def test_a_value_or_none_ends_a_forcing():
    table = write_table("snow.csv", "time (yr),a (m/yr)", [0, 100], [0.3, 0.4])
    forced = Case.load("mulder-folds", forcing={"a": f"table {table}"})
    for case in (forced.set(a=0.4), forced.set(forcing=None)):
        assert (case.forcings, case.notes, case.read) == ({}, [], [])


def test_a_table_in_the_case_follows_the_density():
    snow = {"x": [0, 2e6], "values": [270, 270], "unit": "mm w.e./yr"}
    case = Case.load("mulder-folds", a=snow).set(rho_i=917)
    assert case.glacier.site(np.array([1e5])).a == relative(270 / 917, 1e-12)


def test_an_option_that_does_nothing_has_a_note():
    case = Case.load("mulder-folds", a={"x": [0, 2e6], "values": [0.3, 0.3], "scale": 2})
    assert case.notes == [
        "a.scale has no effect on a table in the case; to multiply the field, set a_scale"
    ]
    assert not any(Case.load(name).notes for name in icefold.cases())


def test_a_copy_for_another_process_knows_what_was_assumed():
    case = Case.load(save(), A=2e-25)
    assert pickle.loads(pickle.dumps(case)).assumed == case.assumed > set()


def test_a_member_has_the_beds_error_where_the_data_put_it():
    """The table begins at the sea, and only its inland 100 km have an error."""
    columns = {"x (m)": 300e3 - X, "errbed (m)": np.clip(100e3 - X, 0, 50)}
    keys = {f"{name}.divide": 300e3 for name in ("bed", "surface", "speed", "width", "a", "errbed")}
    case = Case.load(save(columns), smoothing=0, **keys)
    member = choices.member(case, {}, {"bed": f"{ERRBED} over 20 km"}, [0])
    change = np.abs(member.glacier.profiles["bed"](X) - case.glacier.profiles["bed"](X))
    assert change[X < 90e3].max() > 10 and change[X > 110e3].max() < 1e-6


def test_the_melt_laws_constants_count_while_the_warming_is_varied():
    case = Case.load("mismip-1b", shelf=True)
    with pytest.raises(icefold.InputError, match="does not use melt_gamma"):
        case.check_used("melt_gamma")
    case.set(param="warming").check_used("melt_gamma")
