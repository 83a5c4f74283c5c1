"""The small algorithms, against NumPy and exact answers."""

import math

import numpy as np
import pytest
from pytest import approx

from continuation.numerics.krylov import RecyclingSolver
from continuation.numerics.roots import zero_on_unit_interval
from continuation.problem import SolverError


def test_a_second_right_side_reuses_the_directions_of_the_first():
    random, calls = np.random.default_rng(0), []
    matrix = np.eye(60) + random.normal(size=(60, 5)) @ random.normal(size=(5, 60)) / 10

    def operator(x):
        calls.append(x)
        return matrix @ x, 2 * x

    solver, counts = RecyclingSolver(), []
    for wanted in random.normal(size=(2, 60)):
        assert solver.solve(operator, wanted, 1e-10) == approx(2 * np.linalg.solve(matrix, wanted))
        counts.append(len(calls))
    assert counts[0] <= 6 and counts[1] - counts[0] <= 2


def test_gmres_passes_a_stall_and_names_a_singular_system():
    wanted = np.eye(6)[0]
    shifted = RecyclingSolver().solve(lambda x: (np.roll(x, 1), x), wanted, 1e-10)
    assert shifted == approx(np.roll(wanted, -1))
    with pytest.raises(SolverError, match="singular"):
        RecyclingSolver().solve(lambda x: (x * np.arange(6), x), wanted, 1e-10)


@pytest.mark.parametrize(
    ("function", "zero", "most_calls"),
    [
        (lambda t: math.exp(2 * t) - 2, math.log(2) / 2, 9),
        (lambda t: math.tanh(50 * (0.9 - t)), 0.9, 16),
        (lambda t: math.copysign(1, t - 0.3), 0.3, 40),
    ],
)
def test_a_zero_is_found_quickly_if_smooth_and_surely_if_not(function, zero, most_calls):
    calls = []
    found = zero_on_unit_interval(lambda t: calls.append(t) or function(t), 1e-10)
    assert found == approx(zero, abs=2e-10) and len(calls) <= most_calls
