"""Diagrams in pieces: sills, limits of the model, closed branches, and states that hide."""

import numpy as np
import pytest
from helpers import FIRST_FOLD, ROUGH, SECOND_FOLD, interrupt_at, relative, silled_bed
from pytest import approx

import icefold
from benchmarks.campaign import examine
from benchmarks.rough_beds import rough_glacier
from icefold.cli.exits import run

fem = pytest.mark.fem


def extents(result):
    return np.array([(piece.x_g_min_m, piece.x_g_max_m) for piece in result.pieces]) / 1e3


def parameters(result):
    return [event.parameter for event in result.events]


def warming(a, dT=0.0):
    return a * (1 + 0.07 * dT - 0.02 * dT**2)


@pytest.fixture(scope="module")
def silled():
    return icefold.continue_branch("mulder-folds", bed=silled_bed(), whole_bed=True)


@fem
def test_every_marine_stretch_is_covered_or_its_limit_named(silled):
    inland, middle, outer = silled.pieces
    assert inland.ending == "the ice meets flotation tangentially"
    assert outer.beginning == "the grounding line nears sea level"
    (gap, *_) = silled.summary()["gaps"]
    assert (gap["x_g_min_m"], gap["reason"]) == (inland.x_g_max_m, inland.ending)
    assert gap["x_g_max_m"] == middle.x_g_min_m and outer.x_g_max_m == approx(200e3)
    assert silled.notes == [] and {event.type for event in silled.events} == {"fold"}
    for event in silled.events:
        piece = silled.pieces[event.piece - 1]
        assert piece.x_g_min_m + 100 < event.x_g_m < piece.x_g_max_m - 100


@fem
def test_a_mode_is_not_lost_as_it_races_to_infinity(silled):
    branch = silled.to_xarray()
    last = branch.isel(point=np.flatnonzero(branch["piece"] == 1)[-1])
    assert last["unstable"] >= 1 and last["growth"] > 10 * branch["growth"][0]


@fem
@pytest.mark.parametrize("count", [6, 30, 55])
def test_a_diagram_in_pieces_resumes(silled, count):
    with pytest.raises(KeyboardInterrupt):
        icefold.continue_branch(silled.case, out="run", progress=interrupt_at(count))
    resumed = icefold.resume("run")
    assert extents(resumed) == approx(extents(silled), rel=1e-6)
    assert parameters(resumed) == relative(parameters(silled), 2e-6)


@fem
def test_the_other_studies_take_a_diagram_in_pieces(silled):
    curves = icefold.curve(silled.case, "a", (0.3, 0.31), at=0.3)
    assert sorted(row.parameter for row in curves.at) == relative(sorted(parameters(silled)), 1e-4)
    sweep = icefold.sweep(silled.case, {"a": "0.3"})
    assert sweep.summary()["cases"][0]["pieces"] == silled.summary()["pieces"]
    for result in (silled, sweep):  # no line joins two pieces
        for line in result.plot().axes[0].lines:
            if line.get_linestyle() != "None" and len(heights := line.get_ydata()):
                assert any(
                    a - 1e-6 < min(heights) < max(heights) < b + 1e-6 for a, b in extents(silled)
                )


@fem
def test_the_whole_bed_is_covered_however_far_off_a_is():
    result = icefold.continue_branch("mulder-folds", n=5, whole_bed=True)
    assert parameters(result) == relative([1.54315e-36, 9.29728e-36], 1e-5)


def test_folds_say_which_way_they_tip(folds, method):
    summary = folds(method).summary()
    assert [event["tips"] for event in summary["events"]] == ["advance", "retreat"]
    assert [stretch["stable"] for stretch in summary["stretches"]] == [True, False, True]


@fem
def test_other_states_are_noted_and_all_traces_them(hopf):
    assert "x_g = 1024.86 km" in hopf("fem").notes[0] and "x_g = 1399.78 km" in hopf("fem").notes[0]
    result = icefold.continue_branch("mulder-hopf", all=True)
    assert [(event.type, event.piece) for event in result.events] == [("hopf", 1), ("fold", 2)]
    assert result.events[1].parameter == approx(1024.195, abs=2e-3)
    assert extents(result)[1] == approx([1024.9, 1399.8], abs=0.06)


def test_all_cuts_the_pieces_at_the_ends_of_the_range(method):
    result = icefold.continue_branch("mulder-folds", method=method, from_=1e-25, to=8e-26, all=True)
    assert [(p.parameter_min, p.parameter_max) for p in result.pieces] == [(8e-26, 1e-25)] * 3


@fem
def test_a_closed_branch_is_traced_once_and_found_unaided():
    case = icefold.Case.load("mulder-folds", A=1e-25, accumulation=warming, param="dT")
    lap = icefold.continue_branch(case, from_=0, to=8, state="largest", at=0)
    assert (lap.ending, len(lap.at)) == ("the branch is closed", 2)
    assert parameters(lap) == approx([6.76403, -3.26403], abs=1e-5)
    # No state of the closed branch has the value at the start, the middle or the end.
    found = icefold.continue_branch(case, from_=7.5, to=-20, all=True)
    assert sorted(parameters(found)) == approx([-3.26403, 6.76403], abs=1e-5)
    history = icefold.evolve(case, forcing={"dT": "ramp 8 over 100 yr"}, years=100, state=3)
    assert history.notes == [] and history.to_xarray().sizes["steady"] < 200


def test_state_starts_on_the_nearest(folds, method):
    short = {"from_": 8.5014e-26, "to": 8.6e-26, "method": method}
    branch = icefold.continue_branch("mulder-folds", state="1100 km", **short).to_xarray()
    assert branch["x_g"][0] == approx(folds(method).at[1].x_g_m)


def test_a_branch_that_is_unstable_throughout_says_so(capfd):
    line = "continue mulder-folds --method fd --cells 100 --from 8e-26 --to 7e-26 --state 2"
    assert run(line.split()) == 0
    assert "Every state on this branch is unstable" in capfd.readouterr().out


@fem
def test_a_value_on_a_fold_is_no_crossing_and_no_cause_for_doubt(folds):
    first = folds("fem").events[0].parameter
    for value in first * (1 + np.array([-2e-16, 0, 2e-16])):
        kinds = {event.type for event in icefold.continue_branch("mulder-folds", to=value).events}
        assert kinds <= {"fold"}
    near = icefold.continue_branch("mulder-folds", at=2.1672705e-25)
    assert (near.notes, len(near.at)) == ([], 3)
    assert parameters(near) == relative([FIRST_FOLD, SECOND_FOLD], 1e-6)


@pytest.mark.parametrize("name", ["tau_a", "f", "width", "E"])
def test_a_parameter_that_changes_nothing_is_refused(name):
    with pytest.raises(icefold.InputError, match=f"does not use {name}"):
        icefold.continue_branch("mulder-folds", param=name, from_=1000, to=2000, **ROUGH)


@fem
def test_a_value_without_a_state_does_not_blame_the_mesh():
    with pytest.raises(
        icefold.GaveUpError, match="no steady state on this bed at E = 1200"
    ) as error:
        icefold.continue_branch("mulder-hopf", from_=1200, to=0)
    assert "mesh" not in str(error.value) and error.value.result.pieces == []


@fem
@pytest.mark.parametrize("seed", [17, 46])
@pytest.mark.long
def test_beds_of_the_campaign_on_which_no_plain_guess_converges(seed):
    found = examine(seed)
    assert found["faults"] == [] and found["pieces"] >= 2


@fem
@pytest.mark.parametrize(
    ("seed", "piece"), [(173, (33.15, 35.52)), (127, (101.70, 107.50)), (110, (30.81, 44.93))]
)
def test_a_piece_or_a_gap_that_is_shorter_than_a_step_is_seen(seed, piece):
    result = icefold.continue_branch("mulder-folds", whole_bed=True, **rough_glacier(seed))
    spans = np.array([(one.x_g_min_m, one.x_g_max_m) for one in result.pieces]) / 1e3
    assert np.abs(spans - piece).max(axis=1).min() < 0.01 and (np.diff(spans.ravel()) > 0).all()
