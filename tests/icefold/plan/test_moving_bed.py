"""A bed that moves in plan view, against Kelvin's function, the flowline, and plain physics."""

import json
import sys

import numpy as np
import pytest
from channels import CENTRE, WEST, twin, write_gmsh, write_outline
from helpers import launch_on, orders, relative
from pytest import approx
from scipy.sparse.linalg import spsolve
from scipy.special import kei

import icefold
from continuation.steady.stability import spectrum
from icefold.case import choices
from icefold.plan import family
from icefold.plan.discretised import STABILITY
from icefold.plan.meshes import first_state, meshing
from icefold.plan.model import PlanView
from icefold.running.model import Visit
from icefold.running.parallel import Alone

pytestmark = pytest.mark.fem
RIGIDITY, WIDTH = 1e23, 8e3  # N m; and of a Gaussian load, in m
RADIUS = (RIGIDITY / (9.8 * 3300)) ** 0.25


def settled_under(load, size, values=(), **keys):
    """The deflection under more ice on a strip of 200 by 60 km, which is narrow for this plate."""
    from continuation.backends.distributed_matrices import own_rows

    keys = {"rigidity": RIGIDITY, "resolution": size, "bed": {"polynomial": [-1]}} | keys
    domain = write_gmsh("strip.msh", 200e3, 60e3, size)
    case = family.settle(icefold.Case.load("mulder-hopf-2d", domain=domain, **keys))[0]
    model = first_state.on_level(case, Alone(), meshing.level_of(case, {}), [])
    space, problem = model.space, model.problem
    problem.rest_under(today := space.pack(thickness=1000.0), 0.0)
    x = space.pack(today, thickness=1000 + load(*space.vertices.T))
    earth = slice(space.part["deflection"].start, None)
    matrix = own_rows(problem.jacobian(x, dict(values)).core)[earth, earth]
    x[earth] -= spsolve(matrix.tocsc(), problem.residual(x, dict(values))[earth])
    return space.vertices, space.deflection(x)


def bump(x, y):
    return 10 * np.exp(-((x - 40e3) ** 2 + (y - 30e3) ** 2) / (2 * WIDTH**2))


def kelvin(points):
    """Brotchie and Silvester's deflection under a point load, summed over the bump."""
    x, y = (a.ravel() for a in np.meshgrid(*[np.arange(-32e3, 33e3, 2e3)] * 2))
    x, y = x + 40e3 + 1, y + 30e3
    distances = np.hypot(points[:, :1] - x, points[:, 1:] - y)
    return -kei(distances / RADIUS) @ bump(x, y) * 2e3**2 * 900 / 3300 / (2 * np.pi * RADIUS**2)


def test_a_small_load_gives_kelvins_deflection_though_the_domain_is_narrow():
    errors = []
    for size in (10e3, 5e3):
        points, found = settled_under(bump, size)
        exact = kelvin(points)
        errors.append(np.abs(found - exact).max() / exact.max())
    assert errors[-1] < 0.01 and orders(errors) > 1


def test_without_a_rigidity_the_bed_sinks_only_under_its_load():
    points, found = settled_under(bump, 10e3, rigidity=None)
    assert found == approx(bump(*points.T) * 900 / 3300, abs=1e-6)


def test_a_grid_of_the_rigidity_acts_where_it_is():
    def deepest(rigidity):
        return settled_under(bump, 10e3, rigidity=rigidity)[1].max()

    uniform = deepest(lambda x, y: RIGIDITY + 0 * y)
    assert uniform == relative(deepest(RIGIDITY), 1e-9)
    assert deepest(lambda x, y: RIGIDITY / (1 + 9 * (x < 100e3) + 0 * y)) > 2 * uniform
    assert deepest(lambda x, y: RIGIDITY / (1 + 9 * (x > 170e3) + 0 * y)) == relative(uniform, 0.02)


def test_the_plate_beyond_the_domain_follows_a_parameter_of_its_rigidity():
    def rigidity(x, y, slippery_patch):
        return RIGIDITY / (1 + 10 * slippery_patch) + 0 * y

    found = settled_under(bump, 10e3, {"slippery_patch": 0.9}, rigidity=rigidity)[1]
    assert found == approx(settled_under(bump, 10e3, rigidity=RIGIDITY / 10)[1], abs=1e-8)


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    out = tmp_path_factory.mktemp("hopf") / "run"
    return icefold.continue_branch("mulder-hopf-2d", from_=1068, to=1082, tol=0.5, out=out)


def test_a_flat_channel_has_the_flowlines_hopf_point(channel):
    (hopf,) = channel.events
    assert hopf.type == "hopf" and hopf.parameter == relative(1075.24, 0.01)
    assert hopf.period_yr == relative(101.61e3, 0.03)
    assert 0 < hopf.parameter_error < 10 and 0 < hopf.period_error_yr < 3e3
    assert len(channel.plot_modes().axes) == 12


@pytest.mark.long
@pytest.mark.parametrize("start", [1030, 1068])
def test_a_curve_of_hopf_points_is_the_flowlines_or_has_left_the_fine_mesh(start):
    found = icefold.curve("mulder-hopf-2d", from_=start, to=1082, second="tau_a", span=(1e4, 1.1e4))
    has_left = any("widen --from and --to" in note for note in found.notes)
    assert has_left == (start > 1044)
    assert has_left or found.to_xarray()["parameter"][-1] == approx(1043.7, abs=3)


def test_a_flat_channel_has_the_flowlines_growth_rate_on_a_stiff_plate():
    keys = {"rigidity": 1e25, "state": "490 km", "E": 1000}
    case = family.settle(icefold.Case.load("mulder-hopf-2d", **keys))[0]
    mesh = family.mesh_for(case, Alone(), [Visit({})], print)
    model = PlanView(case, Alone(), mesh)
    x = next(model.steady_states({}))
    rates = spectrum(model.problem, x, {}, STABILITY).eigenvalues / 100
    rate = rates[rates.imag > 0][
        0
    ]  # the end of the shelf, which the flowline lacks, has a real one
    assert model.extent(x) == approx(484_205, abs=2e3)
    assert (rate.real, rate.imag) == relative((-4.181e-5, 4.619e-5), 0.05)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The twin, with a non-local melt law, on a mantle that is weaker towards its front."""
    out = tmp_path_factory.mktemp("twin")
    times = (0 * twin().bed + 50 + 100 * (twin().x < WEST + 60e3)).assign_attrs(
        units="yr", long_name="relaxation time", standard_name=""
    )
    twin().assign(tau_a=times).to_netcdf(out / "mantle.nc", engine="scipy")
    keys = {"moving_bed": True, "rigidity": 1e22, "tau_a": out / "mantle.nc", "regularisation": 0.1}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(out)
        keys |= {"domain": write_outline(), "melting": "ismip6-nonlocal", "resolution": 5e3}
        icefold.fit(twin(), out=out / "fit", **keys)
    return out / "fit" / "case.toml"


def test_todays_bed_is_at_rest_and_rises_as_the_ice_thins(fitted):
    def run(**keys):
        case = icefold.Case.load(fitted)
        case = case.set(**keys) if keys else case.on_a_fixed_bed()
        return icefold.evolve(case, years=100, forcing={"warming": "step 3 at 0"}).to_xarray()

    moving, slow, fixed = run(tau_a_scale=1), run(tau_a_scale=1e6), run()
    first, last = moving.isel(state=0), moving.isel(state=-1)
    assert np.abs(first["deflection"]).max() < 1e-3 and last["deflection"].min() < -3
    assert (last["bed_elevation"] + last["deflection"]).values == approx(first["bed_elevation"])
    assert 0 < moving["sea_level"][-1] < 0.99 * fixed["sea_level"][-1]
    assert slow["sea_level"][-1] == relative(float(fixed["sea_level"][-1]), 2e-3)
    assert moving["budget_error"][-1] < 0.01


def test_the_jacobian_agrees_with_differences(fitted):
    model = PlanView.of_fit(icefold.Case.load(fitted))
    space, problem, random = model.space, model.problem, np.random.default_rng(0)
    assert np.ptp(problem.field("tau_a")) == approx(100, abs=1)
    x = space.pack(
        next(model.steady_states({})), deflection=random.normal(0, 3, len(space.vertices))
    )
    rate, along = 1e-3 * random.standard_normal((2, len(x)))
    values = {"rigidity": 1e22, "warming": 1.0}

    def moved(step):
        there = values | {"rigidity": 1e22 + 1e20 * step}
        return problem.residual(x + step * along, there, rate + 3 * step * along)

    difference = (moved(1e-4) - moved(-1e-4)) / 2e-4
    jacobian = problem.jacobian(x, values, rate, shift=3, parameters=["rigidity"])
    by_rate = (problem.jacobian(x, values, rate) @ along - jacobian @ np.append(along, 0)) / 3
    for part in space.part.values():
        for ours, theirs in (
            (jacobian @ np.append(along, 1e20), difference),
            (problem.mass(x, values, rate) @ along, by_rate),
        ):
            assert ours[part] == approx(theirs[part], abs=1e-5 * np.abs(theirs[part]).max() + 1e-12)


def test_two_ranks_give_the_same(fitted):
    words = f"evolve {fitted} --years 30 --force".split()
    done = launch_on(2, sys.executable, "-m", "icefold", *words, "warming=step 3 at 0", "--json")
    assert done.returncode == 0, done.stderr
    alone = icefold.evolve(fitted, years=30, forcing={"warming": "step 3 at 0"})
    theirs = icefold.load(json.loads(done.stdout)["out"]).to_xarray()["deflection"][-1]
    assert theirs.values == approx(alone.to_xarray()["deflection"][-1].values, abs=0.01)
    assert theirs.min() < -0.1


def test_members_vary_the_relaxation_time():
    case = icefold.Case.load(twin(), domain=write_outline(), moving_bed=True, tau_a=200)
    assert "tau_a" in choices.open_in_plan(case)["choices"]
    assert "tau_a" not in choices.open_in_plan(case.on_a_fixed_bed())["choices"]
    fit = {"resolution_m": 8e3, "regularisation": 1.0}
    member = choices.member_in_plan(case, {"tau_a": 0.25, "regularisation": 1}, fit)
    assert member.glacier.site_in_plan(np.array([[WEST, CENTRE]]), {}).tau_a == 50


@pytest.mark.parametrize(
    ("case", "keys", "cause"),
    [
        ("mulder-hopf", {"tau_a": lambda x: 1e4 + 0 * x}, "must be a number on a flowline"),
        ("mismip-wide", {"tau_a": lambda x, y: 1e4 + 0 * x}, "tau_a needs moving_bed"),
        ("mulder-hopf-2d", {"rigidity": lambda x, y: 1e22 - 1e17 * x}, "rigidity cannot be"),
    ],
)
def test_bad_input_names_its_key(case, keys, cause):
    with pytest.raises(icefold.InputError, match=cause):
        icefold.Case.load(case, **keys)
