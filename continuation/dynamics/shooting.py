"""The cycles of a Hopf point on a mesh that ripples, by shooting on their amplitude alone.

Collocation would have to resolve each cell that the motion crosses, at all phases at once. But a
run in time damps every mode save the cycle's own. So the secant method seeks the amplitude that one
turn leaves as it is, and finds unstable cycles as well as stable ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from continuation import interrupts
from continuation.dynamics.free_cycle import FreeCycle, sampled
from continuation.dynamics.orbits import PHASES, Orbit
from continuation.dynamics.relaxation import held, relax
from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.numerics.matrices import on_long_axis
from continuation.problem import Limits, Problem, SolverError, TimeOptions, Values, Vector
from continuation.singular import rippled
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import SteadyStates
from continuation.steady.stability import eigenvalue_near

ACCURACY = 0.05
"""Of a cycle's amplitude: the last correction that is left out."""
_LEAST_SWING = 8.0
"""In ripples: a smaller motion would feel the mesh more than its own growth."""
_OPTIONS = TimeOptions(2e-4, 3, resolution=1.0)
_UNASKED = 3  # cycles, if none is asked for
_MOST_TURNS, _LONGEST, _STEPS, _MOST_STRIDES = 12, 3, 50, 1000
_BRIEF = 1e-3  # of a period
_APART = 0.12  # of an amplitude: two turns that are closer give no slope through the ripples
_BOLDEST = 2.0  # the factor on an amplitude


class _Turn(NamedTuple):
    """Once round from that `amplitude`, which `grows` by this logarithm."""

    amplitude: float
    grows: float
    path: list[Instant]


def _consistent_start(problem: Problem, x: Vector, values: Values, period: float) -> Vector:
    """Return a state that was made up, after a brief step that puts it within its constraints."""
    brief = _BRIEF * period
    *_, x = relax(problem, held(problem, x, values), values, (brief, period), brief)
    return x


class _Plane:
    """That of the oscillating mode about a steady `centre`. The motion in it is anticlockwise."""

    def __init__(self, curve: SteadyStates, centre: Vector, hopf: Point, limits: Limits) -> None:
        self._problem, self._limits = curve.problem, limits
        self.centre, self.values = curve.unpack(centre)
        dot, weights = curve.backend.dot, curve.problem.weights
        mode = on_long_axis(curve.backend, hopf.mode, weights)
        mode = mode / dot(weights * mode.real, mode.real) ** 0.5
        self.along, across = mode.real, -np.sign(hopf.eigenvalue.imag) * mode.imag
        self._dual = weights * (self.along + 1j * across / dot(weights * across, across))
        self.period = 2 * math.pi / abs(hopf.eigenvalue.imag)

    def place(self, x: Vector) -> complex:
        return complex(self._problem.backend.dot(self._dual, x - self.centre))

    def turn(self, offset: Vector) -> _Turn:
        """Return the run from that `offset` until it is back at the same angle."""
        x = _consistent_start(self._problem, self.centre + offset, self.values, self.period)
        start = Instant(0.0, x, self.values)
        stops = self.period * np.arange(1, _LONGEST * _STEPS) / _STEPS
        legs, first = [Leg(lambda _: self.values, stops.tolist())], self.place(start.x)
        options = replace(_OPTIONS, first_step=self.period / _STEPS / 10)
        path, angle = [start], 0.0
        for now in integrate(self._problem, start, legs, options, self._limits):
            interrupts.check()
            if now.ending:
                raise SolverError(f"on that cycle {now.ending}")
            last, more = path[-1], float(np.angle(self.place(now.x) / self.place(path[-1].x)))
            if angle + more >= 2 * math.pi:
                share = (2 * math.pi - angle) / more
                time, x = (
                    last.time + share * (now.time - last.time),
                    last.x + share * (now.x - last.x),
                )
                growth = math.log(abs(self.place(x) / first))
                return _Turn(abs(first), growth, [*path, Instant(time, x, self.values)])
            path, angle = path + [now] * (now.time > last.time), angle + more
        raise SolverError("the motion does not come round")


def orbits(
    curve: SteadyStates, hopf: Point, options: BranchOptions, stride: float
) -> Iterator[Orbit]:
    """Yield the cycles at `options.at`, or else a few where the mode grows, up to an end.

    `stride` is an arclength that spans a ripple.
    """
    (axis,), y = curve.axes, curve.pack(hopf.x, hopf.value)
    along, values = _Plane(curve, y, hopf, options.limits).along, list(options.at)
    if not values:
        way = rippled.hopf(curve, y, along, hopf.frequency, stride).side
        end = axis.coordinate(max(options.ends, key=lambda value: way * value))
        values = [axis.value(at) for at in np.linspace(y[-1], end, _UNASKED + 1)[1:]]
    offset = _LEAST_SWING * stride * along
    for value in sorted(values, key=lambda value: abs(value - hopf.value)):
        y = rippled.state_at(
            curve, y, along, axis.coordinate(value), rippled.strides(stride, _MOST_STRIDES)
        )
        plane = _Plane(curve, y, hopf, options.limits)
        rate = eigenvalue_near(curve.problem, *curve.unpack(y), 1j * abs(hopf.frequency))
        try:
            last = _closed(plane, offset, at_rest := rate.real * plane.period)[0]
        except SolverError as error:
            raise SolverError(
                f"no cycle was found at {axis.name} = {value:.6g}, as {error}; try an --at that is "
                "nearer to the Hopf point, or on its other side"
            ) from error
        offset = last.path[-1].x - plane.centre
        multiplier = np.array([math.exp(2 * (last.grows - at_rest))], dtype=complex)
        kind = "at" if value in options.at else "step"
        yield Orbit(
            sampled(last.path, PHASES), value, last.path[-1].time, multiplier, math.nan, kind
        )


def free_cycle(curve: SteadyStates, centre: Point, limits: Limits, stride: float) -> FreeCycle:
    """Return the stable one about a steady state whose mode grows. It has no phase response."""
    plane = _Plane(curve, curve.pack(centre.x, centre.value), centre, limits)
    at_rest = centre.eigenvalue.real * plane.period
    last, slope = _closed(plane, _LEAST_SWING * stride * plane.along, at_rest)
    multiplier = max(math.exp(-2 * at_rest), 1 + 2 * slope * last.amplitude**2)
    states = sampled(last.path, PHASES)
    states -= np.outer(PHASES, states[-1] - states[0])  # the gap that is left would be a kink
    return FreeCycle(states, last.path[-1].time, multiplier, np.empty(0), np.empty(0))


def _closed(plane: _Plane, offset: Vector, at_rest: float) -> tuple[_Turn, float]:
    """Return the turn that closes, and the slope of its growth by the squared amplitude.

    The growth of a small turn is that `at_rest`. It ripples, so it only gives the first step, and
    the slope is that between two turns of other amplitudes.
    """
    turns, factor = list[_Turn](), 1.0
    for _ in range(_MOST_TURNS):
        turns.append(last := plane.turn(factor * offset))
        offset = last.path[-1].x - plane.centre
        apart = [one for one in turns if abs(math.log(one.amplitude / last.amplitude)) > _APART]
        other = apart[-1] if apart else _Turn(0.0, at_rest, [])
        slope = (last.grows - other.grows) / (last.amplitude**2 - other.amplitude**2)
        wanted = last.amplitude * _BOLDEST ** np.sign(last.grows * at_rest)
        if slope * at_rest < 0:
            wanted = max(last.amplitude**2 - last.grows / slope, 0) ** 0.5
        change = wanted / last.amplitude - 1
        # A turn from a state that was scaled much has a transient in it.
        if apart and max(abs(change), abs(factor - 1) / 2) < ACCURACY:
            return last, slope
        if not apart:
            wanted = last.amplitude * (1 + math.copysign(max(abs(change), 2 * _APART), change))
        size = abs(plane.place(plane.centre + offset))
        factor = float(np.clip(wanted / size, 1 / _BOLDEST, _BOLDEST))
    raise SolverError(f"{_MOST_TURNS} turns did not close")
