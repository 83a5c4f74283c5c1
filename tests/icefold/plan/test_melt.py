"""Melt that follows the ice: its laws, its forcing, and the Jacobian of its global terms."""

import numpy as np
import pytest
from channels import TWIN, WEST, twin
from helpers import relative, write_table
from pytest import approx
from scipy.linalg import eigvals

import icefold
from continuation.steady.stability import spectrum
from icefold.plan import regions
from icefold.plan.discretised import STABILITY
from icefold.plan.model import PlanView
from icefold.plan.snapshot import Snapshot
from marine_ice import laws
from meshes.triangles import Triangles

COARSE = {"domain": TWIN.with_suffix(".csv"), "resolution": 8e3, "regularisation": 0.1}
SLOPE = 7.59e-4


def test_the_laws_of_ismip6_have_its_constants():
    """Its code has (1028 · 3974/(918 · 3.34e5))² = 1.7753e-4 per K², and gives fresh water."""
    local = laws.ismip6_local(1000.0, 1.5 - 1000 * SLOPE, 0.5, 11075.0, 917.0)
    assert local == relative(11075 * 1.7753e-4 * 4 * 1000 / 917, 1e-4)
    assert laws.ismip6_local(0.0, -1.0, 0.0, 11075.0, 917.0) == 0
    for mean in (3.0, -3.0):
        found = laws.ismip6_nonlocal(0.0, -0.5, 0.0, mean, 14477.0, 1000.0)
        assert found == relative(14477 * 1.7753e-4 * -0.5 * 3, 1e-4)


def melt_of(h, **keys):
    case = icefold.Case.load(TWIN, **COARSE, melting="quadratic", **keys)
    points = case.domain.samples()[-len(h) :]
    return case.glacier.melt(case.glacier.site_in_plan(points, {"warming": 0.3}), h)


@pytest.mark.parametrize(
    ("header", "sign", "unit"),
    [("depth (m),TF (K)", 1, 1), ("z (km),thermal forcing (degC)", -1, 1e3)],
)
def test_a_profile_and_a_grid_melt_as_the_number_that_they_stand_for(header, sign, unit):
    h, depths = np.array([100.0, 400, 900]), np.linspace(0, 1500, 31)
    table = write_table("sea.csv", header, sign * depths / unit, 1 + SLOPE * depths)
    grid = (0 * twin().bed + 1).where(twin().x > WEST + 2e5).assign_attrs(units="K")
    grid = grid.to_dataset(name="thermal_forcing").assign_attrs(crs="EPSG:3031")
    expected = melt_of(h, thermal_forcing=1)
    assert melt_of(h, thermal_forcing=table) == relative(expected, 1e-9)
    assert melt_of(h, thermal_forcing=grid) == relative(expected, 1e-6)


def test_a_thermocline_is_followed():
    profile = {"x": [0, 300, 700, 2000], "values": [0.5, 0.5, 3.5, 3.5]}
    melt = melt_of(np.array([100.0, 500, 1000]) * 1028 / 917, thermal_forcing=profile)
    assert melt == relative(laws.quadratic(0, np.array([0.8, 2.3, 3.8]), 1e4, 917, 1028), 1e-9)


def test_a_rough_profile_has_a_note():
    depths = np.arange(0.0, 1000, 5)
    profile = {"x": depths, "values": 1 + 0.1 * np.cos(depths)}
    case = icefold.Case.load("mismip-1b", shelf=True, melting="quadratic", thermal_forcing=profile)
    assert "followed by 24 of its depths, which miss the others by up to 0.1" in case.notes[0]


@pytest.mark.parametrize(
    ("header", "depths", "words"),
    [
        ("depth (m),temperature (degC)", [0, 500], "looks like a temperature"),
        ("depth (m),TF (K)", [-100, 500], "both signs"),
        ("depth,TF (K)", [0, 1.5], "check their unit"),
        ("x (m),TF (K)", [0, 500], "no column for depth"),
    ],
)
def test_a_bad_profile_is_refused(header, depths, words):
    with pytest.raises(icefold.InputError, match=words):
        melt_of(np.ones(1), thermal_forcing=write_table("sea.csv", header, depths, [1, 2]))


def test_ice_belongs_to_the_shelf_that_it_flows_into():
    """Two shelves lie at the ends of a strip, whose divide is a quarter of the way along."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(41.0), np.arange(3.0)))
    corners = np.flatnonzero((x < 40) & (y < 2))[:, None]
    mesh = Triangles(
        np.column_stack([x, y]), np.vstack([np.add(corners, k) for k in ([0, 1, 42], [0, 42, 41])])
    )
    state = Snapshot(mesh, np.column_stack([x - 10.5, 0 * y]), 0 * x, 0 * x, 17.5 - np.abs(x - 20))
    assert np.array_equal(regions.shelves_of(state, np.flatnonzero(x % 40 == 0)), x > 10.5)


@pytest.fixture(scope="module")
def fitted():
    """Its shelf thins by 4 m/yr, so it melts."""
    data = twin()
    data["dhdt"] = (-4.0 * (data.thickness * 917 / 1028 + data.bed < 0)).assign_attrs(units="m/yr")
    return icefold.fit(data, **COARSE, melting="ismip6-nonlocal")


@pytest.mark.fem
def test_the_law_melts_what_the_shelf_loses_and_its_residual_ends_aground(fitted):
    model, found = PlanView.of_fit(fitted.fitted), fitted.summary()
    problem, space, x = model.problem, model.space, next(model.steady_states(fitted.fitted.today))
    floats = problem.above_flotation(x, {}) < 0
    residual = (problem.field("correction") + problem.field("dhdt")) * floats
    assert abs(space.integral(residual)) < 1e-4 * space.integral(np.abs(residual))
    assert found["melt_follows"] and found["shelves"][0]["thermal_forcing_at_base"] > 1
    aground = space.pack(x, thickness=space.thickness(x) + 2000 * floats)
    with_it = problem.thickening(aground, {})
    problem.assign({name: problem.field(name) * ~floats for name in ("correction", "dhdt")})
    assert problem.thickening(aground, {}) == approx(with_it, abs=1e-9) and residual.min() < -1


def behind_a_sill(model):
    """A pocket in the trough, which only a channel of nearly floating ice joins to the shelf."""
    problem, space = model.problem, model.space
    x = next(model.steady_states(model.case.today))
    height, (along, across) = problem.above_flotation(x, {}), (space.vertices - [WEST, -3e5]).T
    wanted = np.where(
        (height > 0) & (along > 80e3) & (abs(across) < 12e3), 12 + along / 2e4, height
    )
    wanted[(abs(along - 100e3) < 22e3) & (abs(across) < 12e3)] = -150
    return problem.held(space.pack(x, thickness=space.thickness(x) + wanted - height), {})


@pytest.mark.fem
@pytest.mark.parametrize("has_sill", [False, True])
def test_the_eigenvalues_agree_with_those_of_differences(fitted, has_sill):
    model = PlanView.of_fit(fitted.fitted)
    problem, h = model.problem, model.space.part["thickness"]
    x = behind_a_sill(model) if has_sill else next(model.steady_states(fitted.fitted.today))
    steps = 1e-7 * np.eye(len(x))
    differences = (
        np.column_stack([problem.residual(x + s, {}) - problem.residual(x - s, {}) for s in steps])
        / 2e-7
    )
    jacobian, unit = problem.jacobian(x, {}), np.eye(len(x))
    exact, sparse = (
        np.column_stack([m @ v for v in unit]) for m in (jacobian, problem.sparse_jacobian(x, {}))
    )
    assert len(jacobian.low_rank.left) >= 1 + has_sill
    assert np.abs(exact - differences)[h, h].max() < 1e-3 * np.abs(sparse - differences)[h, h].max()
    mass = np.column_stack([problem.mass(x, {}) @ v for v in unit[h]])
    dense = 1 / eigvals(np.linalg.solve(differences, mass)[h])
    found = spectrum(problem, x, {}, STABILITY)
    assert found.unstable == np.count_nonzero(dense.real > 0)
    assert found.eigenvalues[0].real == relative(dense.real.max(), 1e-3)
    right = np.cos(np.arange(len(x)))
    for backend in (problem.backend, problem.backend.stacked(1)):
        factors = backend.factorise(jacobian)
        assert factors.solve(right, transpose=True) == relative(
            np.linalg.solve(exact.T, right), 1e-4
        )


@pytest.mark.fem
def test_the_derivative_by_the_bed_has_the_sills_and_the_shelfs_mean(fitted):
    model = PlanView.of_fit(fitted.fitted)
    problem, x = model.problem, behind_a_sill(model)
    weights, bed = model.space.pack(thickness=1.0), problem.field("bed")
    found, change = problem.by_field("bed", x, {}, weights), np.cos(np.arange(len(bed)))

    def moved(step):
        problem.assign({"bed": bed + step * change})
        return weights @ problem.residual(x, {})

    assert found @ change == relative((moved(1e-4) - moved(-1e-4)) / 2e-4, 1e-5)


@pytest.mark.fem
def test_a_warming_may_be_a_table_in_calendar_years(fitted):
    table = write_table("sea.csv", "year,warming (K)", [2000, 2010, 2020], [0, 1, 1])
    forced = icefold.evolve(fitted.fitted, forcing={"warming": f"table {table}"}, years=20, at=5)
    ramped = icefold.evolve(fitted.fitted, forcing={"warming": "ramp 1 over 10"}, years=20, at=5)
    assert forced.at[0].calendar_year == 2005
    assert forced.summary()["sea_level_m"] == relative(ramped.summary()["sea_level_m"], 1e-6)
