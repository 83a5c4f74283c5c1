"""A fitted glacier on meshes that follow its grounding line."""

import json
from dataclasses import replace

import numpy as np
import pytest
from channels import CENTRE, TWIN, WEST, twin, write_outline
from helpers import COMMAND, interrupt_at, launch_on, relative
from pytest import approx

import icefold
from continuation.dynamics.timestepping import Instant
from icefold.plan.meshes import carrying, first_state, meshing
from icefold.plan.model import PlanView
from icefold.plan.snapshot import Snapshot

pytestmark = pytest.mark.fem
COLLAPSE = {"warming": 3, "start": {"warming": 0}, "years": 250, "at": 250, "time_tol": 5e-4}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    keys = {"domain": TWIN.with_suffix(".csv"), "resolution": 6e3, "thermal_forcing": 1}
    return icefold.fit(TWIN, **keys, melt_follows=False, out=tmp_path_factory.mktemp("fit"))


@pytest.fixture(scope="module")
def collapse(fit):
    return icefold.evolve(fit.fitted, **COLLAPSE)


def refined_at(case, x_km, size=3e3):
    from meshes.refinement import refined

    def wanted(mesh):
        return np.where(abs(mesh.centres[:, 0] - WEST - 1e3 * x_km) < 20e3, size, np.inf)

    return refined(case.domain.mesh, wanted)


def volume(model, x):
    return model.space.integral(model.space.thickness(x))


def test_the_fitted_state_stays_steady_from_mesh_to_mesh(fit):
    from icefold.plan.meshes.following import moved_to

    model = PlanView.of_fit(case := fit.fitted.set(warming=0.3))
    now = Instant(0.0, next(model.steady_states({"warming": 0})), {"warming": 0})
    first = volume(model, now.x), model.volumes(now.x)[1]
    for mesh in (refined_at(case, 150), refined_at(case, 100), case.domain.mesh):
        model, now = moved_to(mesh, model, now)
        assert np.abs(model.problem.thickening(now.x, now.values)).max() < 0.01
        assert volume(model, now.x) == relative(first[0], 1e-12)
        assert model.volumes(now.x)[1] == relative(first[1], 1e-3)
    assert model.problem.thickening(now.x, {}).min() < -0.5  # the warming is not corrected away


def test_a_move_in_a_retreat_keeps_the_ice_and_is_no_kick(fit):
    from icefold.plan.meshes.following import moved_to

    model, values = PlanView.of_fit(fit.fitted), {"warming": 3}
    x = first_state.after(model, next(model.steady_states({})), values, 60)
    new, now = moved_to(refined_at(fit.fitted, 100), model, Instant(0.0, x, values))
    assert new.cells > 1.5 * model.cells and volume(new, now.x) == relative(volume(model, x), 1e-12)
    before, after = (
        one.volumes(state)[1] - one.volumes(first_state.after(one, state, values, 10))[1]
        for one, state in ((model, x), (new, now.x))
    )
    assert after == relative(before, 0.1)


def test_a_finer_mesh_sees_a_trough_that_the_fit_has_lost():
    data = twin()
    trough = 200 * np.exp(-(((data.y - CENTRE) / 3e3) ** 2)) * (data.x < WEST + 90e3)
    data["bed"].values -= trough.transpose(*data.bed.dims).values
    data["thickness"].values += trough.transpose(*data.bed.dims).values
    case = icefold.fit(data, domain=write_outline(), resolution=10e3, regularisation=1).fitted
    points = np.column_stack([WEST + np.linspace(50e3, 70e3, 11), np.full(11, CENTRE + 1e3)])
    true = data.bed.sel(y=CENTRE + 1e3).interp(x=points[:, 0]).values
    coarse, fine = (
        np.mean(glacier.bed_in_plan(points, {}) - true)
        for glacier in (case.glacier, carrying.glacier_on(case, refined_at(case, 60, 2e3)))
    )
    assert coarse > 100 and abs(fine) < 0.4 * coarse


def test_cells_are_fine_at_the_grounding_line_and_coarse_behind_it(fit):
    case = fit.fitted.set(resolution=1500)
    level, today = meshing.level_of(case, {}), Snapshot.of_fit(case)
    x = today.triangles.vertices[:, 0] - WEST
    retreated = replace(today, above_flotation=(80e3 - x) / 30)
    mesh = meshing.following(case, level, retreated)
    places = np.column_stack([WEST + np.array([75e3, 80e3, 170e3]), [CENTRE] * 3])
    ahead, line, behind = mesh.sizes[mesh.cells_at(places)]
    assert max(ahead, line) < 1.3 * 1500 and behind > 2 * 1500


def test_a_collapse_keeps_its_grounding_line_resolved_and_its_budget(fit, collapse, monkeypatch):
    run = collapse.to_xarray()
    assert run.sizes["face"] > 1.2 * len(fit.fitted.domain.mesh.cells)
    assert run["cell_size"].max() < 1.3 * 6e3 and run["budget_error"].max() < 5e-3
    assert (np.diff(run["vaf"]) < 1e-3 * run["vaf"][0].item()).all()
    first = Snapshot.of_fit(fit.fitted)
    places = np.column_stack([run["node_x"], run["node_y"]])
    assert run["thickness"][0].values == approx(
        first.triangles.evaluate(first.thickness, places), abs=0.1
    )
    monkeypatch.setattr("icefold.plan.meshes.demand.is_met", lambda *_: True)
    fixed = icefold.evolve(fit.fitted, **COLLAPSE)
    assert fixed.to_xarray()["cell_size"].max() > 1.2 * run["cell_size"].max()


@pytest.mark.long
def test_two_ranks_resume_it_and_move_on(fit, collapse):
    years = collapse.to_xarray()["year"].values
    last_move = int(np.flatnonzero(np.diff(years) == 0)[-1])
    with pytest.raises(KeyboardInterrupt):
        icefold.evolve(
            fit.folder / "case.toml", **COLLAPSE, out="run", progress=interrupt_at(last_move - 5)
        )
    done = launch_on(2, *COMMAND, "resume", "run", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["sea_level_m"] == relative(
        collapse.summary()["sea_level_m"], 0.02
    )
