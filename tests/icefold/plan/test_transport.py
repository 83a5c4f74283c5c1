"""Properties of the transport schemes on small generated glaciers, and the twin's collapse."""

import re
from pathlib import Path

import numpy as np
import pytest
from channels import TWIN, write_gmsh, write_outline
from helpers import relative

import icefold
from icefold.case import schemes
from icefold.plan import family
from icefold.plan.meshes import first_state, meshing
from icefold.running import budget
from icefold.running.parallel import Alone

pytestmark = pytest.mark.fem
LENGTH, WIDTH, SNOW = 200e3, 48e3, 1.5
SEEDS = range(3)
PAGE = TWIN.with_name("transport.md")


def generated(seed, *, size=8e3, turn=0.0, mirrored=False, **keys):
    """A trough with random bumps and a random shelf, at rest in a sea that melts little."""
    random = np.random.default_rng(seed)
    bumps = random.uniform([40e3, 0, -150], [LENGTH, WIDTH, 150], (5, 3))

    def bed(x, y):
        place = (x + 1j * y) * np.exp(-1j * np.radians(turn))
        x, y = place.real, WIDTH - place.imag if mirrored else place.imag
        rough = sum(z * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 15e3**2) for a, b, z in bumps)
        return 100 - 900 * x / LENGTH + 200 * (y / WIDTH) ** 2 + rough

    case = icefold.Case.load(
        "mulder-folds",
        domain=write_gmsh(f"{seed}-{size}-{turn}.msh", LENGTH, WIDTH, size, turn=turn),
        bed=bed,
        A=random.uniform(1e-24, 3e-24),
        C=3e6,
        a=SNOW,
        param="warming",
        thermal_forcing=random.uniform(0, 2),
        state="120 km",
        grounding_zone=80,
        **keys,
    )
    case = family.settle(case)[0]
    model = first_state.on_level(case, Alone(), meshing.level_of(case, {}), [])
    return model, first_state.stable_state(model, {}, [])


def thickening_by_melt(model, x):
    """At each vertex, from the equations: M ẋ is the change of the residual."""
    problem, h = model.problem, model.space.part["thickness"]
    mass = problem.mass(x, {}).core.convert("dense").getDenseArray()[h, h]
    change = problem.thickening(x, {"warming": 1}) - problem.thickening(x, {})
    return np.linalg.solve(mass / mass.sum(axis=1).mean(), change)


@pytest.mark.parametrize("seed", SEEDS)
def test_melt_only_removes_ice_and_the_budget_closes(seed):
    model, x = generated(seed)
    assert thickening_by_melt(model, x).max() < 1e-9 < -thickening_by_melt(model, x).min()
    volumes = []
    for warming in (0, 1, 3, 10):
        x = first_state.after(model, x, values := {"warming": warming})
        totals = model.problem.totals(x, values)
        lost = totals["melt_flux"] + totals["calving_flux"]
        assert lost == relative(SNOW * LENGTH * WIDTH, 1e-3)
        assert totals["inflow_flux"] == totals["outflow_flux"] == 0
        volumes.append(totals["volume"] + totals["shelf_volume"])
    assert volumes == sorted(volumes, reverse=True) and volumes[-1] < 0.9 * volumes[0]


def test_melt_adds_ice_under_supg_alone():
    from fem.plan.transport import SCHEMES

    assert set(SCHEMES) == set(schemes.NAMES)
    most = {k: thickening_by_melt(*generated(0, upwind=k)).max() for k in ("first-order", "supg")}
    assert most["first-order"] < 1e-9 and most["supg"] > 0.1


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_mirrored_or_turned_glacier_is_the_same(seed):
    def volume(**keys):
        model, x = generated(seed, **keys)
        return model.volumes(first_state.after(model, x, {"warming": 1}))[1]

    plain = volume()
    assert volume(turn=37.0 + 90 * seed) == relative(plain, 1e-5)
    # The diagonals of the cells are not mirrored with the bed.
    assert abs(volume(mirrored=True) - plain) < 2 * abs(volume(size=4e3) - plain)


def test_a_scheme_of_ones_own_is_used_and_checked():
    from fem.plan.transport import first_order

    def volume(upwind):
        model, x = generated(0, upwind=upwind)
        return model.volumes(x)[1]

    built_in = volume("first-order")
    assert volume(lambda balance: first_order(balance)) == relative(built_in, 1e-9)
    assert volume("cip") != relative(built_in, 1e-3)
    Path("schemes.py").write_text(re.search(r"(?s)```python\n(.*?)```", PAGE.read_text())[1])
    assert volume("schemes.py:along_the_flow") == relative(built_in, 0.1)
    with pytest.raises(icefold.InputError, match="must return a form"):
        volume(lambda balance: balance.h)
    with pytest.raises(icefold.InputError, match="scheme fails: AttributeError"):
        volume(lambda balance: balance.speed)


@pytest.fixture(scope="module")
def coarse_twin():
    outline = TWIN.with_suffix(".csv")
    return icefold.fit(TWIN, domain=outline, resolution=8e3, thermal_forcing=1).fitted


@pytest.mark.long
def test_the_twin_collapses_with_a_budget_that_closes(coarse_twin):
    result = icefold.evolve(coarse_twin, warming=10, start={"warming": 0}, years=700, at=50)
    run = result.to_xarray()
    assert run["vaf"][-1] < 0.01 * run["vaf"][0] and run["thickness"].max() < 1600
    assert not run["inflow_flux"].any() and (run["calving_flux"] >= 0).all()
    gained = run.accumulation + run.shelf_accumulation + run.correction + run.shelf_correction
    lost, volume = run.melt_flux + run.calving_flux, (run.volume + run.shelf_volume).values
    assert np.trapezoid(gained - lost, run.year) == relative(volume[-1] - volume[0], 0.01)
    assert 0 < result.at[0].budget_error <= run["budget_error"].max() < 0.01
    millimetres = float(run["vaf"][0] - run["vaf"][-1]) * 917 / 362.5e12
    assert 1e3 * result.summary()["sea_level_m"] == relative(millimetres, 1e-9)


def test_an_inflow_is_a_term_of_its_own_and_ends_with_the_glacier():
    fit = icefold.fit(TWIN, domain=write_outline(west=70), resolution=8e3, thermal_forcing=1)
    keys = {"warming": 10, "start": {"warming": 0}, "years": 200, "time_tol": 3e-4}
    run = icefold.evolve(fit.fitted, **keys).to_xarray()
    assert run["inflow_flux"][0] == relative(SNOW * 70e3 * 64e3, 0.15)
    assert run["inflow_flux"][-1] < 0.01 * run["inflow_flux"][0]
    assert run["vaf"][-1] < 0.01 * run["vaf"][0]


def test_a_run_stops_before_it_stores_a_state_that_is_wrong(coarse_twin, monkeypatch):
    keys = {"warming": 10, "start": {"warming": 0}, "years": 400}
    with monkeypatch.context() as patch:
        limit = 1.1 * np.hypot(*coarse_twin.layers["speed"].values.T).max()
        patch.setattr("icefold.plan.model._FASTEST", limit)
        with pytest.raises(icefold.GaveUpError, match="not physical") as caught:
            icefold.evolve(coarse_twin, **keys)
    stored = caught.value.result.to_xarray()
    assert np.hypot(stored["velocity_x"], stored["velocity_y"]).max() < limit
    with pytest.raises(
        icefold.GaveUpError, match=r"budget misses by .* smaller time_tol"
    ) as caught:
        icefold.evolve(coarse_twin, time_tol=0.1, time_order=1, **keys)
    assert caught.value.result.to_xarray()["budget_error"].max() <= 0.01
    leaking = {"accumulation": 1000.0, "calving_flux": 997.0, "inflow_flux": 0.0}
    with pytest.raises(icefold.SolverError, match=r"misses by 0\.15%"):
        budget.steady_budget(leaking)


def test_a_fitted_glacier_keeps_its_scheme(coarse_twin):
    with pytest.raises(icefold.InputError, match="fitted with upwind=cip"):
        coarse_twin.set(upwind="supg")
    with pytest.raises(icefold.InputError, match="choose from cip, first-order, supg"):
        icefold.Case.load("mismip-plus-2d", upwind="upwind-biased")
