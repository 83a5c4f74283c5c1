"""The plan view's equations, against their strong form and against differences."""

from functools import partial

import numpy as np
import pytest
from helpers import orders, relative
from pytest import approx

import icefold
from icefold.plan import family
from icefold.plan.discretised import Discretised, Mesh
from icefold.plan.meshes import first_state, meshing
from icefold.running.parallel import Alone

pytestmark = pytest.mark.fem


def manufactured_errors(cells, scheme, degree):
    import firedrake as fd

    from fem.plan import forms, transport

    glacier = icefold.Case.load("mismip-plus-2d", bed={"polynomial": [-300]}, A=1e-24).glacier
    mesh = fd.RectangleMesh(2 * cells, cells, 100e3, 50e3, comm=fd.COMM_SELF)
    x, y = fd.SpatialCoordinate(mesh)
    s, t = x / 100e3, fd.pi * y / 50e3
    bed = -300 - 100 * s + 30 * fd.cos(t)
    exact_u = fd.as_vector([200 * s * (2 + s + 0.3 * fd.cos(t)), 10 * (1 + s) * fd.sin(t)])
    exact_h = 1500 - 400 * s**2 + 50 * fd.cos(t) * fd.sin(2 * s)
    site = glacier.site(x, {}, lambda _: bed)

    e = fd.sym(fd.grad(exact_u))
    second = e[0, 0] ** 2 + e[1, 1] ** 2 + e[0, 0] * e[1, 1] + e[0, 1] ** 2
    viscosity = (site.A * site.year) ** (-1 / 3) * second ** (-1 / 3) / 2
    resistive = fd.as_matrix([[2 * e[0, 0] + e[1, 1], e[0, 1]], [e[0, 1], 2 * e[1, 1] + e[0, 0]]])
    drag = 1e4 * (fd.dot(exact_u, exact_u) + 0.01) ** (-1 / 3) * exact_u
    driving = 918 * 9.81 * exact_h * fd.grad(exact_h + bed)
    force = drag + driving - fd.div(2 * viscosity * exact_h * resistive)

    space = fd.VectorFunctionSpace(mesh, "CG", degree) * fd.FunctionSpace(mesh, "CG", 1)
    state = fd.Function(space)
    state.sub(0).interpolate(1.02 * exact_u), state.sub(1).interpolate(exact_h + 5)
    (u, h), (v, test), dx = fd.split(state), fd.TestFunctions(space), fd.dx(degree=6)
    ice = forms.Flotation.of(site, h, 20.0)
    basal = forms.basal(partial(forms.friction, glacier, site, ice, h), u, v)
    form = (forms.viscous(site, u, h, v) + basal + forms.gravity(site, ice, h, v)) * dx
    balance = transport.MassBalance(mesh, u, h, fd.Constant(0), fd.div(exact_h * exact_u), test)
    form += transport.SCHEMES[scheme](balance) - fd.dot(force, v) * dx
    form += h * fd.dot(u, fd.FacetNormal(mesh)) * test * fd.ds(degree=6)
    direct = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "snes_linesearch_type": "none"}
    edge = fd.DirichletBC(space.sub(0), exact_u, "on_boundary")
    fd.solve(form == 0, state, edge, solver_parameters=direct)
    return [fd.assemble(fd.inner(miss, miss) * dx) ** 0.5 for miss in (u - exact_u, h - exact_h)]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("scheme", "degree", "least", "most"),
    [
        ("cip", 1, 1.8, 2.2),
        ("cip", 2, 1.8, 2.2),
        ("supg", 2, 1.8, 2.2),
        ("first-order", 1, 0.5, 1.2),
    ],
)
def test_a_manufactured_solution_converges_at_the_order_of_its_scheme(scheme, degree, least, most):
    """On triangles, upwinding of first order is sure only of an order of one half."""
    speed, thickness = np.array([manufactured_errors(cells, scheme, degree) for cells in (8, 16)]).T
    assert least < orders(thickness)[-1] < most and orders(speed)[-1] > least


def at_rest(**keys):
    case = family.settle(icefold.Case.load("mismip-plus-2d", resolution="16 km", **keys))[0]
    model = first_state.on_level(case, Alone(), meshing.level_of(case, {}), [])
    return model, first_state.stable_state(model, {}, [])


def miss_between_walls(size):
    """Of a slab on a slippery slope, against the profile of flow in a channel (Raymond 1996)."""
    from meshes.refinement import rectangle

    keys = {"domain": "400 km by 10 km", "bed": {"polynomial": [600, -3e-3]}, "C": 1e-3}
    keys |= {"channel_width": None, "walls": "no-slip", "resolution": size, "degree": 1}
    case = family.settle(icefold.Case.load("mismip-wide", **keys))[0]
    mesh = Mesh(meshing.level_of(case, {}), rectangle(400e3, 10e3, size))
    model, given = Discretised(case, Alone(), mesh), case.values
    x = model.problem.held(model.space.pack(thickness=1000.0), {})
    is_midway = np.abs(model.space.nodes[:, 0] - 150e3) < size / 2
    y, speed = model.space.nodes[is_midway, 1], model.space.velocity(x)[is_midway, 0]
    rate = given["A"] * given["year"] * (given["rho_i"] * given["g"] * 3e-3) ** 3
    return np.abs(speed - rate / 2 * (10e3**4 - y**4)).max() / (rate / 2 * 10e3**4)


def test_no_slip_walls_give_the_flow_in_a_channel():
    """The divide and the front leave about 1 % on any mesh, so the order is that of the changes."""
    misses = [miss_between_walls(size) for size in (5000, 2500, 1250)]
    assert misses[-1] < 0.03 and orders(np.diff(misses)) > 1.7


@pytest.fixture(scope="module")
def melted_through():
    return at_rest(melting="prescribed", melt=4, melt_scale=1, to=2, subgrid=True)


def test_the_jacobian_agrees_with_differences(melted_through):
    """With a grounding zone, melt, and a shelf that is partly at its least thickness."""
    (model, x), random = melted_through, np.random.default_rng(0)
    problem, values = model.problem, {"channel_width": 48e3}
    rate, along = (1e-3 * x * random.standard_normal(len(x)) for _ in range(2))

    def moved(step):
        there = {"channel_width": 48e3 + 100 * step}
        return problem.residual(x + step * along, there, rate + 3 * step * along)

    difference = (moved(1e-4) - moved(-1e-4)) / 2e-4
    jacobian = problem.jacobian(x, values, rate, shift=3, parameters=["channel_width"])
    assert (
        np.abs(jacobian @ np.append(along, 100) - difference).max() < 1e-5 * abs(difference).max()
    )
    by_rate = problem.residual(x, values, -1e-4 * along) - problem.residual(x, values, 1e-4 * along)
    assert problem.mass(x, values) @ along == approx(
        by_rate / 2e-4, abs=1e-4 * abs(by_rate).max() / 2e-4
    )


def test_the_jacobian_does_not_depend_on_earlier_calls(melted_through):
    model, x = melted_through
    problem, solve = model.problem, model.problem.for_one_solve()
    first = problem.jacobian(x, {}) @ x
    solve.jacobian(1.2 * x, {"melt": 1})
    assert np.array_equal(problem.jacobian(x, {}) @ x, first)
    assert not np.allclose(solve.jacobian(x, {}) @ x, first)
    assert np.array_equal(problem.jacobian(x, {}) @ x, first)


def test_a_shelf_melts_through_and_the_budget_closes(melted_through):
    model, x = melted_through
    h, totals = model.space.thickness(x), model.problem.totals(x, {})
    assert 10 - 1e-6 <= h.min() < 11 and np.count_nonzero(h < 12) > 10
    gained = totals["accumulation"] + totals["shelf_accumulation"]
    assert gained == relative(0.3 * 640e3 * 40e3, 1e-9)
    assert totals["melt_flux"] + totals["calving_flux"] == relative(gained, 1e-4)
    assert totals["melt_flux"] < 0.9 * 4 * (640e3 * 40e3 - totals["grounded_area"])


def test_no_growing_mode_is_missed_at_the_bound(melted_through):
    from scipy.linalg import eigvals

    from continuation.steady.stability import spectrum
    from icefold.plan.discretised import STABILITY

    model, x = melted_through
    matrices = model.problem.jacobian(x, {}), model.problem.mass(x, {})
    jacobian, mass = (m.core.convert("dense").getDenseArray().copy() for m in matrices)
    h = model.space.part["thickness"]
    inverted = eigvals(np.linalg.solve(jacobian, mass[:, h])[h])
    dense = 1 / inverted[np.abs(inverted) > 1e-7]
    found = spectrum(model.problem, x, {}, STABILITY)
    assert found.unstable == np.count_nonzero(dense.real > 0)
    assert found.eigenvalues[0].real == relative(dense.real.max(), 1e-4)
