"""Locking, on an oscillator whose angle is that of a solution of Mathieu's equation.

For y'' + (1 + ε sin Ωt) y = 0 that angle locks just where the solutions grow, and a disturbance of
it decays at twice their Floquet exponent.
"""

from dataclasses import replace

import numpy as np
import pytest
from helpers import relative
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import mathieu_a, mathieu_b
from toys import Toy

from continuation.backends.scipy_backend import ScipyBackend
from continuation.dynamics import even_steps, shooting
from continuation.dynamics.free_cycle import free_cycle
from continuation.dynamics.locking import Drive, Oscillator, lock
from continuation.problem import SolverError
from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.curves import SteadyStates


def mathieu(x, y, force, pull=0.3):
    radial = pull * (1 - x**2 - y**2)
    return y + radial * x, -(1 + force) * x + radial * y


def cycle_of(toy, *start):
    return free_cycle(SteadyStates(toy, [Axis("force")]), toy.state(*start), 0.0, {})


@pytest.fixture(scope="module")
def oscillator():
    toy = Toy(ScipyBackend(), 2, mathieu, force=0.0)
    return Oscillator(toy, cycle_of(toy, 0.01, 0), {"force": 0.0}, {}).resolved()


def sine(size, frequency, cycles=40):
    period = 2 * np.pi / frequency
    return Drive(
        lambda t: {"force": size * np.sin(frequency * t)}, 2 * np.pi * cycles, period, period, True
    )


def exact_edges(order, size):
    """The frequencies between which a cycle takes 2/order periods of the forcing."""
    return [
        brentq(lambda w, edge=edge: edge(order, 2 * size / w**2) - 4 / w**2, 1.4 / order, 3 / order)
        for edge in (mathieu_a, mathieu_b)
    ]


def monodromy(size, frequency):
    def rate(t, y):
        return (
            np.array([[0, 1], [-1 - size * np.sin(frequency * t), 0]]) @ y.reshape(2, 2)
        ).ravel()

    path = solve_ivp(rate, (0, 2 * np.pi / frequency), np.eye(2).ravel(), rtol=1e-10, atol=1e-12)
    return np.linalg.eigvals(path.y[:, -1].reshape(2, 2))


def test_the_free_cycle_and_its_phase_response(oscillator):
    cycle = oscillator.cycle
    assert cycle.period == relative(2 * np.pi, 1e-5)
    assert cycle.multiplier == relative(np.exp(-4 * np.pi * 0.3), 1e-3)
    assert [cycle.tongue(k) for k in (0, 1, 2, 3)] == approx([0.5, 0, 0.25, 0], abs=1e-4)


@pytest.mark.parametrize(("order", "size"), [(1, 0.1), (1, 0.5), (2, 0.6)])
def test_the_edges_of_a_tongue_are_the_exact_ones(oscillator, order, size):
    low, high = exact_edges(order, size)
    for share, locks in ((-0.04, False), (0.04, True), (0.96, True), (1.04, False)):
        found = lock(oscillator, sine(size, low + share * (high - low)))
        assert found.locked is locks
        assert (found.ratio == 2 / order) == locks


@pytest.mark.parametrize("by_map", [True, False])
def test_the_exponent_and_the_ratio_are_exact_with_the_map_and_the_long_way(oscillator, by_map):
    found = lock(oscillator, sine(0.04, 2.01, cycles=150), by_map=by_map)
    growth = np.log(np.abs(monodromy(0.04, 2.01)).max()) * 2.01 / (2 * np.pi)
    assert (found.locked, found.ratio, found.responses) == (True, 2, 2)
    assert found.lyapunov == relative(-2 * growth, 0.05) and ("map" in found.evidence) == by_map
    found = lock(oscillator, sine(0.2, 2.37, cycles=30), by_map=by_map)
    turn = np.abs(np.angle(monodromy(0.2, 2.37))).max() / (2 * np.pi)
    assert found.locked is False and found.responses == 5 and abs(found.lyapunov) < found.error
    assert found.ratio == relative(1 / turn, 2e-3)


def test_a_cycle_by_shooting_serves_as_well(oscillator):
    toy = oscillator.problem
    centre = Point(toy.state(0, 0), 0.0, eigenvalue=0.3 + 1j, mode=np.array([1, 1j, 2]))
    cycle = shooting.free_cycle(SteadyStates(toy, [Axis("force")]), centre, {}, 0.04)
    assert cycle.period == relative(2 * np.pi, 1e-3) and np.isnan(cycle.tongue(2))
    rough = Oscillator(toy, cycle, {}, {}).resolved()
    assert [lock(rough, sine(0.1, frequency)).locked for frequency in (2.04, 2.06)] == [True, False]


def test_a_step_whose_first_guess_fails_has_the_same_solution(oscillator, monkeypatch):
    rough = replace(oscillator, cycle=replace(oscillator.cycle, phases=np.empty(0)))
    usual, other = (one.run(lambda t: {"force": t}, 0.0, 0.1) for one in (oscillator, rough))
    solve, guesses = even_steps.implicit_step, []

    def failing_once(*arguments):
        guesses.append(arguments[-1])
        if len(guesses) == 1:
            raise SolverError("it diverged")
        return solve(*arguments)

    monkeypatch.setattr(even_steps, "implicit_step", failing_once)
    monkeypatch.setattr(other, "_by_chords", lambda *_: None)
    assert other.advance() == pytest.approx(usual.advance(), abs=1e-4)
    assert guesses[1] == pytest.approx(other.x, abs=0.01)


def test_runs_that_are_too_short_do_not_say_that_it_locks(oscillator):
    assert not lock(oscillator, sine(0.02, 2.0, cycles=8), by_map=False).locked


def test_a_forcing_that_never_repeats_can_lock_it_too(oscillator):
    def wandering(size):
        values = lambda t: {"force": size * np.sin(2 * t + 0.5 * np.sin(0.1 * 2**0.5 * t))}  # noqa: E731
        return lock(oscillator, Drive(values, 150.0, np.pi, np.pi, repeats=False))

    strong, none = wandering(0.4), wandering(0.0)
    assert strong.locked and strong.lyapunov < -0.1 and strong.ratio == relative(2, 0.01)
    assert none.locked is False and abs(none.lyapunov) < 1e-3


def test_a_run_that_leaves_the_model_gives_no_verdict(oscillator):
    limited = Oscillator(
        *(oscillator.problem, oscillator.cycle), {}, {"too far": lambda x, _: 1.05 - x[0]}
    )
    found = lock(limited, sine(0.8, 2.0))
    assert found.locked is None and "too far" in found.evidence


def test_a_damped_oscillation_is_no_cycle():
    toy = Toy(ScipyBackend(), 2, lambda x, y, force: (y - 0.2 * x, -x + force), force=0.0)
    with pytest.raises(SolverError, match="no cycle"):
        cycle_of(toy, 1, 0)
