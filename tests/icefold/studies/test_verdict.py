"""Tipping means a large retreat, and an ensemble says how sure that is."""

import json
from pathlib import Path

import numpy as np
import pytest
from glaciers import X, save
from helpers import ROOT, model_of, relative
from pytest import approx

import icefold
from icefold.case import choices
from icefold.datasets import outcome
from icefold.flowline.assessment.staircase import staircase
from icefold.running.states import steady_state

GLACIER = ROOT / "docs" / "glacier.csv"
QUICK = {"members": 3, "shelf": False, "sliding": "weertman"}


@pytest.mark.fem
@pytest.mark.long
def test_a_bump_is_a_step_and_the_basin_is_the_tipping_point():
    x = np.arange(0, 1600e3, 2e3)
    s = (x / 750e3) ** 2
    bed = 729 - 2184.8 * s + 1031.72 * s**2 - 151.72 * s**3
    keys = {"bed": (x, bed + 60 * np.exp(-(((x - 1380e3) / 8e3) ** 2))), "A": 5e-26}
    diagram = icefold.continue_branch("mulder-folds", to=1e-24, state="largest", **keys)
    bump, bump_back, basin, basin_back = (fold.parameter for fold in diagram.events)
    assert 5e-26 < bump < basin

    model = model_of("mulder-folds", **keys | {"A": 6e-26})
    today = steady_state(model, {}, "largest")
    found = staircase(model, today, "A", 0.1, to_rest=True)
    assert found.tips and [step.lost > 0.1 for step in found.steps] == [False, True]
    assert [step.value for step in found.steps] == relative([bump, basin], 1e-3)
    assert [step.back for step in found.steps] == relative([bump_back, basin_back], 1e-3)
    rest = steady_state(model, {"A": found.reached}, "smallest")
    assert found.steps[-1].rest_x_g_m == approx(model.extent(rest), abs=1)
    assert staircase(model, today, "A", 0.1, to_rest=False).reached == found.reached
    assert staircase(model, today, "A", 1e-3, to_rest=True).reached == found.steps[0].value


def member(tips=True, reached=2.0, **more):
    stairs = {"today": 1.0, "reached": reached, "tips": tips}
    return {"unstable": 0, "staircases": {"k": stairs}, "chosen": {}} | more


def test_doubt_and_failure_are_never_dropped():
    sure = [member(reached=1 + k) for k in range(1, 20)]
    assert outcome.spread(*outcome.changes(sure, "k", False)) == approx([1, 10, 19])
    unsure = [member(None, 1.5), member(unstable=1), *sure[2:]]
    assert outcome.spread(*outcome.changes(unsure, "k", False))[::2] == [0, None]
    assert outcome.outcome(sure) == {"outcome": "stable", "stable_share": 1}
    assert outcome.outcome([*sure, *[{"failure": "no fit"}] * 3])["outcome"] == "undetermined"
    assert outcome.outcome([member(unstable=1)] * 5 + sure[:5])["stable_share"] == 0.5


def test_the_choice_that_moves_the_margin_is_named():
    ranks = choices.ranks(["m", "A"], 20, seed=1)
    members = [member(chosen=rank) for rank in ranks]
    assert outcome.most_telling(members, np.array([-(rank["A"] ** 2) for rank in ranks])) == "A"


def test_members_vary_only_what_the_user_left_open():
    ocean = ["melt_gamma", "thermal_forcing"]
    assert choices.open_on_a_flowline(icefold.Case.load(save())) == [
        "smoothing",
        "sliding",
        "m",
        "A",
        *ocean,
    ]
    fixed = icefold.Case.load(save(), A=3e-25, sliding="weertman", melt_gamma=1e4)
    assert choices.open_on_a_flowline(fixed.set(smoothing="4 km")) == ["m", "thermal_forcing"]


def test_a_members_bed_has_the_stated_error():
    case = icefold.Case.load(save())
    errors = {"bed": "20 m over 10 km"}
    drawn = [choices.member(case, {}, errors, [0, k]).tables["bed"][1] for k in range(40)]
    change = np.array(drawn) - case.tables["bed"][1]
    assert change.std() == approx(20, rel=0.1)
    assert np.mean(change[:, 10:] * change[:, :-10]) / change.var() == approx(0.607, abs=0.08)


def test_the_files_own_error_of_the_bed_is_drawn():
    case = icefold.Case.load(save({"errbed (m)": np.where(X < 150e3, 10.0, 60.0)}), smoothing=0)
    errors = {"bed": f"{choices.ERRBED} over 10 km"}
    drawn = [choices.member(case, {}, errors, [0, k]).tables["bed"][1] for k in range(40)]
    change = np.array(drawn) - case.tables["bed"][1]
    assert (change[:, :140].std(), change[:, 160:].std()) == approx((10, 60), rel=0.15)


@pytest.mark.fem
@pytest.mark.long
def test_an_ensemble_resumes_and_is_the_same_on_any_number_of_cores(monkeypatch):
    def interrupt(line):
        if line.startswith("member 2"):
            raise KeyboardInterrupt

    monkeypatch.setenv("ICEFOLD_PROCESSES", "1")
    with pytest.raises(KeyboardInterrupt):
        icefold.assess(GLACIER, **QUICK, out="run", progress=interrupt)
    assert len(json.loads(Path("run/members.json").read_text())) == 2
    resumed = icefold.resume("run").summary()
    assert json.loads(Path("run/report.json").read_text())["tipping"] == resumed["tipping"]
    assert resumed["provenance"]["sha256"]["glacier.csv"] in Path("run/report.html").read_text()

    monkeypatch.setenv("ICEFOLD_PROCESSES", "2")
    found = icefold.assess(GLACIER, **QUICK).summary()
    assert (found["outcome"], found["members"], found["members_failed"]) == ("stable", 3, 0)
    for ours, theirs in zip(found["tipping"], resumed["tipping"], strict=True):
        assert ours["low"] < ours["value"] < ours["high"]
        assert [ours[key] for key in ("low", "high")] == relative(
            [theirs["low"], theirs["high"]], 1e-6
        )
