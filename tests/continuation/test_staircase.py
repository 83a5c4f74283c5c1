"""Staircases on a branch with many small folds and one large one."""

import numpy as np
import pytest
from pytest import approx
from toys import Toy, cusp

from continuation.dynamics.large_jumps import fold_of
from continuation.dynamics.settling import Rest, Settler
from continuation.dynamics.staircase import Stair, StairOptions, descend, regain
from continuation.steady.arclength import StepOptions
from continuation.steady.axis import Axis
from continuation.steady.curves import SteadyStates
from continuation.steady.stability import StabilityOptions, spectrum

OPTIONS = StairOptions(first=0.05, last=-1, large=0.8, least=-9, narrowest=1e-3, sharpness=0.01)


def level(x):
    """The value of a at which x is steady."""
    return x**3 - x + 0.01 * np.sin(80 * x)


def size(x):
    return x[0]


def settler_of(toy):
    return Settler(toy, (0.05, 1e3), StabilityOptions(), lambda v: -0.01 * (v / v[0]).real)


def test_small_folds_are_crossed_and_the_large_one_is_found(backend):
    toy, x = Toy(backend, 1, lambda x, a: [a - level(x)], a=0.0), np.linspace(0, 1, 200_001)
    settler, fold = settler_of(toy), level(x).min()
    assert np.count_nonzero(np.diff(np.sign(np.diff(level(x))))) > 5
    start = Stair(0.0, settler.settle(toy.state(1.0), {}, lambda _: False), 1.0)
    stairs = [start, *descend(settler, "a", start, size, OPTIONS)]
    assert stairs[-1].value == -1 and all(stair.rest.modes.unstable == 0 for stair in stairs)
    assert [level(stair.rest.x[0]) for stair in stairs] == approx(
        [s.value for s in stairs], abs=1e-6
    )
    (k,) = [k for k, stair in enumerate(stairs) if stair.is_large]
    assert stairs[k].value < fold < stairs[k - 1].value < stairs[k].value + 0.005

    curve, steps = SteadyStates(toy, [Axis("a")]), StepOptions(0.002, 0.01, max_steps=40)
    turn = fold_of(settler, curve, (stairs[k - 1], stairs[k].value), steps, lambda x: x[0] < 0)
    assert turn.fold.value == approx(fold, abs=1e-7) and turn.beyond[0].value > fold

    back = StairOptions(first=0.05, last=1, large=0.8, least=0, narrowest=1e-3, sharpness=0.01)
    held, undone = regain(settler, "a", stairs[k], size, back)
    assert held < -fold < undone < held + 0.01


@pytest.mark.parametrize("way", [1, -1])
def test_an_unstable_state_is_no_rest(backend, way):
    toy = cusp(backend)
    settler, x = settler_of(toy), toy.state(0.0)
    assert settler.settle(x, {}, lambda _: False).x[0] == approx(-1)
    kicked = settler.unsettle(Rest(x, spectrum(toy, x, {})), {}, lambda _: False, way)
    assert kicked.x[0] == approx(-way) and kicked.modes.eigenvalues[0] == approx(-2)
