"""`assess` in plan view, on a coarse twin: what it tests, what it keeps apart, and what it says."""

import json
import pickle
import shutil
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from channels import TWIN
from helpers import ROOT, relative
from pytest import approx

import icefold
from continuation.dynamics.settling import Rest, Settler
from continuation.problem import SolverError
from continuation.steady.stability import spectrum
from icefold.cli import exits
from icefold.plan.assessment import findings, retreat
from icefold.plan.discretised import STABILITY
from icefold.running.journal import Journal

pytestmark = pytest.mark.fem
COARSE = {"domain": TWIN.with_suffix(".csv"), "resolution": 8e3}
KEYS = COARSE | {"thermal_forcing": 1, "regularisation": 0.1, "degree": 2, "subgrid": False}
KEYS |= {"melt_follows": False}  # the twin's shelf does not melt today
SINGLE = {"members": 0, "levels": 0}


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    return icefold.assess(TWIN, **KEYS, **SINGLE, out=tmp_path_factory.mktemp("assess"))


def test_the_verdict_opens_with_the_edge_and_the_losses(assessed):
    found = assessed.summary()
    steady, edge, losses, outcome = found["verdict"][:4]
    assert "was made steady" in steady and found["committed_sea_level_m"] == 0
    assert "reaches the edge of the domain" in edge and outcome.startswith("Outcome: stable")
    assert [loss["warming"] for loss in found["losses"]] == [0, 0.5, 1, 2]
    rises = [loss["sea_level_equivalent_m"] for loss in found["losses"]]
    assert rises[0] == 0 and rises == sorted(set(rises)) and losses.count(" mm") == 4
    whole = found["vaf_m3"] * 917 / 362.5e15
    assert rises[2] == relative(found["losses"][2]["lost"] * whole, 1e-9)
    assert found["budget_error"] < 1e-3 and "No ice crosses it." in assessed.html


def test_each_large_retreat_is_shown_to_be_irreversible(assessed):
    found = assessed.summary()
    stairs = found["staircases"]["warming"]
    assert [row["kind"] for row in found["tipping"]] == ["fold"] and stairs["gradual"]
    for step in stairs["steps"]:
        assert step["returned"]["value"] == step["bracket"][0] and step["returned"]["lost"] > 0.05
    sizes = [size for _, size in stairs["path"]]
    assert sizes == sorted(sizes, reverse=True)


def test_an_interrupted_staircase_loses_one_step_at_most(assessed, monkeypatch):
    def interrupt(line):
        if line.startswith("warming = 1 K"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        icefold.assess(TWIN, **KEYS, **SINGLE, out="run", progress=interrupt)
    settle, tried = Settler.settle, []

    def counted(self, x, values, *more, **options):
        tried.append(values["warming"])
        return settle(self, x, values, *more, **options)

    monkeypatch.setattr(Settler, "settle", counted)
    ours, theirs = icefold.resume("run").summary(), assessed.summary()
    assert tried[0] > 1 and not Path("run/staircase-steps").exists()
    assert ours["tipping"][0]["value"] == relative(theirs["tipping"][0]["value"], 1e-3)
    tried.clear()
    again = icefold.resume("run")
    assert isinstance(again, icefold.Assessment) and again.summary() == ours and not tried


def test_a_failed_solver_is_neither_a_retreat_nor_a_rest(assessed, monkeypatch):
    settle = Settler.settle

    def stuck(self, x, values, *more, **options):
        if values["warming"] > 0.6 or values["warming"] == 0.05:
            raise SolverError("it is stuck")
        return settle(self, x, values, *more, **options)

    monkeypatch.setattr(Settler, "settle", stuck)
    found = icefold.assess(TWIN, **KEYS, **SINGLE).summary()
    assert found["staircases"]["warming"]["tips"] is None and not found["tipping"]
    assert [loss["lost"] is None for loss in found["losses"]] == [False, False, True, True]
    said = " ".join(found["verdict"])
    assert "A solver failed just beyond" in said and "No large retreat" not in said
    assert "it is stuck" in found["fallbacks"][0] and found["fallbacks"][0] in found["notes"]


def test_an_unstable_state_is_kicked_both_ways(assessed):
    """Today is a state on the unstable branch beyond the twin's fold, between two stable ones."""
    diagram = assessed.to_xarray()
    kept = diagram["state_point"].values
    unstable = np.flatnonzero(diagram["unstable"].values[kept] == 1)
    state = diagram.isel(state=unstable[len(unstable) // 2])
    k = int(state["state_point"])
    fitted = assessed.fitted.set(warming=float(diagram["parameter"][k]), large_retreat=1e-3)

    class Unstable(retreat.Retreat):
        def _today(self):
            x = self.model.state_of({name: state[name].values for name in state.data_vars})
            return Rest(x, spectrum(self.model.problem, x, {}, STABILITY))

    run = Unstable(fitted, retreat.probes_of(fitted), retreat.Thoroughness(0.15), Journal(None))
    list(islice(run.follow(), 2))
    found = findings.of(run)
    thinning, thickening = found["kicks"]
    assert found["growing_modes"] and found["retreats_today"]
    assert thinning["lost"] > 1e-3 and thickening["lost"] < 0 and thickening["rests"]
    assert found["staircases"]["warming"]["steps"][0]["returned"]["lost"] > 1e-3


@pytest.mark.long
def test_members_are_as_fine_as_the_case_and_finer_meshes_give_the_error(monkeypatch):
    monkeypatch.setenv("ICEFOLD_PROCESSES", "1")
    strays = ["it is odd"]
    monkeypatch.setattr(
        "icefold.plan.model.PlanView.strays", lambda _, rows: strays * (len(rows) > 1)
    )
    laws = {"sliding": "weertman", "m": 1 / 3, "thermal_forcing": 1, "melt_follows": False}
    result = icefold.assess(TWIN, **COARSE, **laws, members=2, out="run")
    found, page = result.summary(), result.html
    for member in found["ensemble"]:
        assert member["votes"] and member["resolution_m"] == 8e3
        assert all(s["returned"]["lost"] > 0.05 for s in member["staircases"]["warming"]["steps"])
        assert f"misfit {100 * member['speed_rms']:.1f} %" in page
        assert member["notes"][-1:] == strays and "Note: it is odd." in page
    row, finer = found["tipping"][0], found["finer_meshes"]
    assert row["low"] <= row["value"] <= row["high"] and row["members_losing"] == 2
    assert [(run["degree"], round(run["resolution_m"])) for run in finer] == [(2, 8000), (2, 5657)]
    assert row["value"] == row["values_on_finer_meshes"][1] < row["value_on_mesh"]
    assert abs(row["value"] - 0.62) < row["value_error"]  # the limit on cells down to 1 km
    assert not row["is_converged"] and "has not converged" in found["verdict"][1]
    assert "Finer meshes" in page and "fine_at" not in found
    monkeypatch.delattr("icefold.plan.assessment.tipping.of_member")
    assert icefold.resume("run").summary()["tipping"] == found["tipping"]
    assert exits.run(["resume", "run"]) == 0


def test_a_poor_member_of_a_stored_run_does_not_vote():
    shutil.copytree(ROOT / "tests" / "stored" / "format-3-plan", "run")
    found = icefold.resume("run").summary()
    assert [member["votes"] for member in found["ensemble"]] == [False, True]
    assert found["members_poor"] == 1 and found["tipping"][0]["members_losing"] <= 1
    assert "upwind=supg" in " ".join(found["notes"]) and "did not test" in found["fallbacks"][0]
    Path("run/members.json").write_text(json.dumps(found["ensemble"])[:500])
    with pytest.raises(icefold.InputError, match=r"members\.json is damaged; delete it"):
        icefold.resume("run")


def test_an_assessment_that_the_last_release_pickled_has_its_report():
    """It stands in for such a pickle by dropping what that release did not have."""
    shutil.copytree(ROOT / "tests" / "stored" / "format-3-plan", "run")
    result = icefold.resume("run")
    for key in ("losses", "fallbacks", "finer_meshes", "edge_reached_at", "members_poor"):
        del result.found[key]
    del result.found["tipping"][0]["value_error"]
    again = pickle.loads(pickle.dumps(result))
    assert again.summary()["tipping"][0]["value_error"] is None and "did not test" in again.html


def test_the_report_states_the_melt_that_was_run():
    def gentle(draft, warming):
        return 0.01 * warming * draft / 500

    result = icefold.assess(TWIN, **KEYS, melting=gentle, melt_scale=0, **SINGLE)
    page = result.html
    assert "adds no melt" in result.summary()["verdict"][1] and "quadratic" not in page
    assert "only through the melting law gentle. All melt is multiplied by 0." in page


def test_a_fit_in_a_warmer_sea_stores_the_state_that_it_found():
    today, warmer = (icefold.fit(TWIN, **COARSE, regularisation=0.1, warming=k) for k in (0, 2))
    assert warmer.summary()["vaf_m3"] == relative(today.summary()["vaf_m3"], 0.02)
    stored = warmer.to_xarray()["thickness"].values[0]
    assert stored == approx(warmer.fitted.layers["thickness"].values, abs=0.01)
    moved = icefold.evolve(today.fitted, C_scale=0.9, years=1)
    assert "less ice above flotation" in " ".join(moved.notes)


def test_the_report_has_the_safe_overshoots_and_the_maps_of_the_first_threshold(assessed):
    found = assessed.summary()
    near, far = found["overshoot"]
    assert found["tipping"][0]["back"] > 0  # so today's ocean undoes even a whole collapse
    assert near["longest_yr"] is far["longest_yr"] is None and "grows back" in assessed.html
    derivatives, tried = (found["sensitivity"][key] for key in ("derivatives", "linear_range"))
    assert derivatives["melt"] < 0 < derivatives["C"]
    assert tried[0]["shift"] == relative(tried[0]["bed_change_m"] * derivatives["bed"], 1e-9)
    assert f"for {tried[0]['bed_change_m']:+.2g} m" in assessed.html
    assert (
        len(found["sensitivity"]["survey_places"]) == 5 and "partial derivatives" in assessed.html
    )
    panels = icefold.load(assessed.folder / "staircase.nc").plot_sensitivity().axes
    assert {"by the bed", "where to survey the bed"} <= {axes.get_title() for axes in panels}
