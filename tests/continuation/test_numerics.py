"""The small algorithms, against NumPy and exact answers."""

import math

import numpy as np
import pytest
from pytest import approx

from continuation.backends.scipy_backend import ScipyBackend
from continuation.numerics.banded import Factoriser
from continuation.numerics.krylov import RecyclingSolver
from continuation.numerics.roots import zero_on_unit_interval
from continuation.problem import SolverError
from continuation.sparse import Matrix


@pytest.mark.parametrize("size", [5, 128, 400])
@pytest.mark.parametrize("is_band_singular", [False, True])
def test_lu_of_a_band_with_a_border(size, is_band_singular):
    random = np.random.default_rng(size)
    whole = np.triu(np.tril(random.normal(size=(size, size)), 2), -2) + 4 * np.eye(size)
    whole[-1], whole[:, -1], wanted = random.normal(size=(3, size))
    whole[1, :-1] *= not is_band_singular
    scales = 10 ** random.uniform(-6, 6, size)
    places = np.nonzero(whole)
    matrix = Matrix((whole * scales[:, None])[places], *places, whole.shape)
    factors = Factoriser()(matrix)
    assert factors.solve(wanted * scales) == approx(np.linalg.solve(whole, wanted))
    assert factors.solve(wanted, transpose=True) * scales == approx(
        np.linalg.solve(whole.T, wanted)
    )
    with pytest.raises(SolverError, match="singular"):
        Factoriser()(Matrix(matrix.data * (matrix.col != 2), *places, whole.shape))


def test_a_second_right_side_reuses_the_directions_of_the_first():
    random, calls = np.random.default_rng(0), []
    matrix = np.eye(60) + random.normal(size=(60, 5)) @ random.normal(size=(5, 60)) / 10

    def operator(x):
        calls.append(x)
        return matrix @ x, 2 * x

    solver, counts = RecyclingSolver(ScipyBackend()), []
    for wanted in random.normal(size=(2, 60)):
        assert solver.solve(operator, wanted, 1e-10) == approx(2 * np.linalg.solve(matrix, wanted))
        counts.append(len(calls))
    assert counts[0] <= 6 and counts[1] - counts[0] <= 2


def test_gmres_passes_a_stall_and_names_a_singular_system():
    wanted = np.eye(6)[0]
    shifted = RecyclingSolver(ScipyBackend()).solve(lambda x: (np.roll(x, 1), x), wanted, 1e-10)
    assert shifted == approx(np.roll(wanted, -1))
    with pytest.raises(SolverError, match="singular"):
        RecyclingSolver(ScipyBackend()).solve(lambda x: (x * np.arange(6), x), wanted, 1e-10)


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


def test_a_guess_that_is_near_enough_is_the_zero():
    assert zero_on_unit_interval(lambda t: t - 0.951, 0.1, guess=0.95) == 0.95
