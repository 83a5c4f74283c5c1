"""Jacobians and mass matrices against differences, away from any steady state."""

import numpy as np
import pytest
from helpers import model_of

from icefold.running.states import steady_state

fem = pytest.mark.fem
WIDENING = {"polynomial": [5e4, 3e4], "scale": "1000 km"}
SHELF = {"shelf": True, "width": WIDENING, "lateral_drag": True, "shelf_length": 1e4}
CASES = [
    ("mulder-folds", {"method": "fd"}),
    ("mulder-folds", {"method": "fd", "upwind": "second-order"}),
    *(("mulder-hopf", {"method": "fd", "closure": c}) for c in ("paper", "seafloor", "interior")),
    ("mulder-hopf", {"method": "fd", "upwind": "second-order"}),
    pytest.param("mulder-folds", {}, marks=fem),
    pytest.param("mulder-folds", {"width": WIDENING, "lateral_drag": True}, marks=fem),
    pytest.param("mulder-folds", {"sliding": "smooth-coulomb"}, marks=fem),
    pytest.param("mulder-hopf", {"closure": "seafloor", "E": 900}, marks=fem),
    pytest.param("mulder-hopf", {"closure": "interior", "E": 900}, marks=fem),
    pytest.param(
        "mulder-hopf", SHELF | {"melting": "quadratic", "thermal_forcing": 0.1}, marks=fem
    ),
]


def assert_is_slope(derivative, function, step=1e-7):
    difference = (function(step) - function(-step)) / (2 * step)
    assert derivative == pytest.approx(
        difference, rel=1e-5, abs=1e-6 * max(abs(difference).max(), 1)
    )


@pytest.mark.parametrize(("case", "keys"), CASES)
def test_derivatives(case, keys):
    model = model_of(case, cells=300 if keys.get("method") == "fd" else 24, **keys)
    problem, random = model.problem, np.random.default_rng(1)
    x = steady_state(model, {})
    x *= 1 + 1e-3 * random.uniform(-1, 1, len(x))
    rate, towards = 1e-2 * random.uniform(0.5, 1, len(x)), x * random.uniform(-1, 1, len(x))

    jacobian, mass = problem.jacobian(x, {}, rate), problem.mass(x, {}, rate)
    assert_is_slope(jacobian @ towards, lambda s: problem.residual(x + s * towards, {}, rate))
    assert_is_slope(-mass @ towards, lambda s: problem.residual(x, {}, rate + s * towards), 1e-5)
    shifted = problem.jacobian(x, {}, rate, shift=3.0)
    assert np.allclose(
        shifted.toarray(), jacobian.toarray() - 3 * mass.toarray(), rtol=1e-9, atol=1e-12
    )

    names = ["A", "C", "m", "n", "rho_i", "a_scale", "bed_scale", "sea_level", "E", "tau_a"]
    names += ["shelf_length", "thermal_forcing", "lateral_drag_scale", "buttressing"] * (
        "shelf" in keys
    )
    columns = problem.jacobian(x, {}, rate, parameters=names).toarray()[:, len(x) :]
    for name, column in zip(names, columns.T, strict=True):
        value = model.glacier.values[name]
        size = value or 100.0

        def residual(s, name=name, value=value, size=size):
            return problem.residual(x, {name: value + s * size}, rate)

        assert_is_slope(size * column, residual)


@pytest.mark.parametrize("is_first", [True, False])
def test_a_law_may_choose_by_a_plain_parameter(is_first):
    def snow(a, h, E):
        return np.where(E > 0, a + 1e-5 * h, a - 1e-5 * h)

    model = model_of("mulder-folds", method="fd", cells=100, accumulation=snow, E=is_first - 0.5)
    x, problem = steady_state(model, {}), model.problem
    assert_is_slope(problem.jacobian(x, {}) @ x, lambda s: problem.residual(x + s * x, {}))
