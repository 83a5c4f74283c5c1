"""Bueler's exact marine ice sheet: from a divide, and from an inflow out onto its shelf."""

from functools import cache, partial

import numpy as np
import pytest
import sympy
from helpers import model_of, orders
from pytest import approx

from icefold.running.states import steady_state

fem = pytest.mark.fem
YEAR = 31_556_926
INFLOW, X_G, FRONT = 100e3, 450e3, 490e3
ANYWHERE = (np.arange(50_000) + 0.5) / 50_000


@cache
def bueler():
    """Bueler (2014, J. Glaciol. 60, 1117), in metres and years."""
    x = sympy.Symbol("x", positive=True)
    H0, L0, alpha = 3000, 500_000, sympy.Rational(3, 1000)
    weight, r = 910 * sympy.Rational(981, 100), sympy.Rational(910, 1028)
    k = 9 * 2000 / (alpha * L0**2)
    h, u = H0 * (1 - x**2 / L0**2), 2 * H0 * x / (k * L0**2)
    T = (1 - r) * weight * 570**2 / 2
    A = u.diff(x) * (2 * h / T) ** 3
    return x, h, u, T, A, alpha * (h - 2000), k * weight * h, weight


def test_buelers_solution_is_exact():
    x, h, u, T, A, a, friction, weight = bueler()
    assert sympy.simplify((u * h).diff(x) - a) == 0
    assert sympy.simplify(T.diff(x) - friction * u - weight * h * h.diff(x)) == 0
    assert sympy.simplify(u.diff(x) - A * (T / (2 * h)) ** 3) == 0
    assert h.subs(x, 450_000) == 570


def buelers_glacier(start=0.0, **keys):
    """Each field keeps its value at the grounding line over the shelf."""
    x, _, _, _, A, a, friction, _ = bueler()

    def field(formula):
        function = sympy.lambdify(x, formula)
        return lambda at: function(np.minimum(at + start, X_G if start else np.inf))

    keys |= {"year": YEAR, "g": 9.81, "rho_i": 910, "rho_w": 1028, "m": 1, "length": 495e3 - start}
    keys |= {"A": field(A / YEAR), "a": field(a), "C": field(friction * YEAR)}
    return model_of("mulder-folds", bed={"polynomial": [-570 * 910 / 1028]}, **keys)


def with_its_shelf(**keys):
    keys |= {"shelf": True, "calving": "position", "front": FRONT - INFLOW}
    return buelers_glacier(INFLOW, inflow=2880 * 100, **keys)


def exact(name, z, start=0.0):
    x, h, u, T, A, a, _, _ = bueler()
    if name == "L_shelf":
        return FRONT - X_G + 0 * z
    if not name.endswith("_shelf"):
        return sympy.lambdify(x, {"h": h, "u": u, "T": T}[name])(start + (X_G - start) * z) + 0 * z
    h, u, T, A, a = (float(sympy.S(field).subs(x, X_G)) for field in (h, u, T, A, a))
    flux = h * u + a * (FRONT - X_G) * (1 - z)
    speed = (u**4 + A * (T / (2 * h**2)) ** 3 / a * (flux**4 - (h * u) ** 4)) ** 0.25
    return {"h": flux / speed, "u": speed, "T": T * (flux / speed / h) ** 2}[name[0]]


def error(model, name, start=0.0):
    """RMS, of the discrete state that is nearest to the exact one."""
    layout, problem = model.layout, model.problem
    fields = {field: exact(field, at.z, start) for field, at in layout.nodes.items()}
    equations = (partial(f, values={}) for f in (problem.residual, problem.jacobian))
    state = problem.backend.newton(*equations, layout.pack(fields, X_G - start)).x
    misses = layout.evaluate(state, name, ANYWHERE) - exact(name, ANYWHERE, start)
    return np.sqrt(np.mean(misses**2))


@fem
def test_it_is_found_unaided_and_is_exact_for_parabolas():
    model, z = buelers_glacier(), np.linspace(0, 1, 50)
    state = steady_state(model, {}, "largest")
    assert model.layout.length(state) == approx(X_G, abs=1e-2)
    assert model.layout.evaluate(state, "h", z) == approx(exact("h", z), abs=1e-3)


@fem
@pytest.mark.parametrize(("degree", "coarsest"), [(0, 1024), (1, 32)])
def test_the_sheet_converges_with_order_p_plus_1(degree, coarsest):
    models = (buelers_glacier(degree=degree, cells=coarsest << k, grading=0) for k in range(3))
    assert orders([error(model, "h") for model in models]) == approx([degree + 1] * 2, abs=0.15)


@fem
def test_with_its_shelf_it_is_found_unaided_and_has_the_published_values():
    model, ends = with_its_shelf(), np.array([0.0, 1.0])
    state = steady_state(model, {}, "350 km")
    h, u, h_shelf, u_shelf = (
        model.layout.evaluate(state, name, ends) for name in ("h", "u", "h_shelf", "u_shelf")
    )
    assert model.layout.length(state) == approx(350e3, abs=0.1)
    assert [*h, *u] == approx([2880, 570, 100, 450], abs=1e-3)
    assert (h_shelf[0], u_shelf[0]) == approx((182.938, 464.092), abs=1e-3)


@fem
def test_the_shelf_converges_with_order_p_plus_1():
    models = (with_its_shelf(cells=cells, grading=0) for cells in (8, 16, 32))
    assert orders([error(model, "h_shelf", INFLOW) for model in models]) == approx([3, 3], abs=0.15)
