"""A stable cycle at fixed parameters: found by a run in time, and made exact by collocation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from continuation import interrupts
from continuation.dynamics.collocation import PeriodicOrbits
from continuation.dynamics.orbits import PHASES
from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.numerics.matrices import norm
from continuation.problem import Limits, Problem, SolverError, TimeOptions, Vector
from continuation.steady.curves import SteadyStates

_OPTIONS = TimeOptions(1e-5, 3, resolution=0.5)
_MOST_STEPS, _REMEMBERED, _BETWEEN_LOOKS = 20_000, 1500, 25
_ENDLESS, _AT_REST = 1e12, 1e-7
_NONE = f"a run of {_MOST_STEPS:,} time steps came to no stable cycle"
_COME_ROUND, _CLOSED = 0.3, 0.02  # the gap of a loop, over its size
_INTERVALS, _ACCURACY = (24, 48, 96, 192), 1e-2  # the second is of the trivial multiplier


@dataclass(frozen=True)
class FreeCycle:
    """Its `states` are at the even `PHASES`, and `multiplier` is the largest but the trivial one.

    `response` is its phase response curve, at the `phases`: see `PeriodicOrbits.period_response`.
    """

    states: Vector
    period: float
    multiplier: float
    phases: Vector
    response: Vector

    @property
    def is_rough(self) -> bool:
        """Whether it was found on a mesh that ripples, and so has no phase response."""
        return not self.phases.size

    def at(self, phases: Vector) -> Vector:
        """Return the states at those phases, in rows."""
        from scipy.interpolate import CubicSpline

        closed = np.vstack([self.states[:-1], self.states[:1]])
        return CubicSpline(PHASES, closed, bc_type="periodic")(phases)

    def tongue(self, ratio: int) -> float:
        """Return the half width, in ln(period) for each unit of a weak sine's amplitude.

        That is of the Arnold tongue in which so many periods of the sine make one cycle.
        """
        waves = np.exp(2j * np.pi * ratio * self.phases)
        return math.nan if self.is_rough else float(abs(self.response @ waves))


def free_cycle(curve: SteadyStates, x: Vector, value: float, limits: Limits) -> FreeCycle:
    """Return the one that a run from `x` comes to, at that `value` of the curve's parameter."""
    values = curve.unpack(curve.pack(x, value))[1]
    widest = tried = math.inf
    for loop, gap in _loops(curve.problem, Instant(0.0, x, values), limits):
        widest = gap if math.isinf(widest) else max(widest, gap)
        # Close to an unstable steady state the gap is small too, but it does not shrink.
        if gap < min(_CLOSED, tried / 2) and (gap < widest / 2 or gap < _CLOSED**2):
            tried = gap
            with suppress(SolverError):
                return _closed(curve, loop, value)
    raise SolverError(_NONE)


def sampled(loop: Sequence[Instant], phases: Vector) -> Vector:
    """Return the states at those shares of the time from the first of a `loop` to the last."""
    from scipy.interpolate import PchipInterpolator

    times = np.array([one.time for one in loop]) - loop[0].time
    return PchipInterpolator(times / times[-1], np.array([one.x for one in loop]))(phases)


def _loops(
    problem: Problem, start: Instant, limits: Limits
) -> Iterator[tuple[list[Instant], float]]:
    """Yield the latest part of a run whenever it nearly closes, with its gap over its size."""
    path: list[Instant] = []
    steps = integrate(problem, start, [Leg(lambda _: start.values, [_ENDLESS])], _OPTIONS, limits)
    for k, now in zip(range(_MOST_STEPS), steps, strict=False):
        interrupts.check()
        if now.ending:
            raise SolverError(f"without forcing there is no cycle, since {now.ending}")
        path = [*path[-_REMEMBERED:], now]
        if k % _BETWEEN_LOOKS == 0 and (found := _last_loop(problem, path)):
            yield found
        if now.time >= _ENDLESS:
            raise SolverError("without forcing there is no cycle: the state comes to rest")


def _last_loop(problem: Problem, path: Sequence[Instant]) -> tuple[list[Instant], float] | None:
    """Its end lies between the states of the `path`, where that comes nearest to its start."""
    if len(path) < _BETWEEN_LOOKS:
        return None
    offsets, dot = np.array([one.x for one in path[::-1]]) - path[-1].x, problem.backend.dot
    distances = np.sqrt(dot(offsets**2, problem.weights))
    sizes = np.maximum.accumulate(distances)
    is_nearest = (distances[1:-1] <= distances[:-2]) & (distances[1:-1] < distances[2:])
    is_near = (distances < _COME_ROUND * sizes) & (sizes > _AT_REST)
    if not (returns := np.flatnonzero(is_nearest & is_near[1:-1]) + 1).size:
        return None
    k, times = returns[0], np.array([one.time for one in path[::-1]])
    around = np.linalg.solve(np.vander(times[k - 1 : k + 2] - times[k]), offsets[k - 1 : k + 2])
    trials = np.linspace(times[k + 1], times[k - 1], 401) - times[k]
    products = np.array([dot(around, problem.weights * one) for one in around])
    squares = np.einsum("ti,ij,tj->t", np.vander(trials, 3), products, np.vander(trials, 3))
    nearest = np.polyval(around, shift := trials[squares.argmin()])
    first = Instant(times[k] + shift, path[-1].x + nearest, path[-1].values)
    gap = norm(problem.backend, nearest, problem.weights) / sizes[k]
    return [first, *(one for one in path if one.time > first.time)], gap


def _closed(curve: SteadyStates, loop: Sequence[Instant], value: float) -> FreeCycle:
    (axis,), orbits = curve.axes, PeriodicOrbits(curve, np.linspace(0, 1, _INTERVALS[0] + 1))
    stages = sampled(loop, orbits.stage_phases().ravel())
    guess = orbits.pack(stages, loop[-1].time - loop[0].time, axis.coordinate(value))
    size = orbits.norm(orbits.swing(guess))
    for intervals in _INTERVALS:
        solution = orbits.correct_holding(guess, -1)
        multipliers = orbits.multipliers(y := solution.y)
        trivial = np.abs(multipliers - 1).argmin()
        if abs(multipliers[trivial] - 1) < _ACCURACY or intervals == _INTERVALS[-1]:
            break
        guess = orbits.remesh(2 * intervals, solution)[0].y
    largest = float(np.abs(np.delete(multipliers, trivial)).max(initial=0))
    if largest >= 1 or not 0.5 < orbits.norm(orbits.swing(y)) / size < 2:
        raise SolverError("that is not the cycle which the run comes to")
    response = orbits.period_response(y) / axis.slope_at(value)
    phases = orbits.stage_phases().ravel()
    return FreeCycle(orbits.sample(y, PHASES), math.exp(y[-2]), largest, phases, response)
