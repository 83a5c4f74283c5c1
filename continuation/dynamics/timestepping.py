"""Integrating M(x) ẋ = F(x, λ(t)) from a consistent start."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from continuation.dynamics.relaxation import INSTANT
from continuation.numerics.bdf import implicit_step
from continuation.numerics.matrices import norm
from continuation.numerics.roots import zero_on_unit_interval
from continuation.problem import (
    ImplicitSystem,
    Limits,
    Problem,
    SolverError,
    TimeOptions,
    Values,
    Vector,
)

_AT_REST = 1e-7  # a step that moves the state less than this shows only the solver's noise


@dataclass(frozen=True)
class Leg:
    """A stretch of time without jumps in the parameters. Steps land on all of `stops`.

    At those that are `kinks` the integrator starts afresh: its past says nothing of what follows.
    """

    values: Callable[[float], Values]
    stops: Sequence[float]
    kinks: Collection[float] = ()


@dataclass(frozen=True)
class Instant:
    """The state at one time. If a limit ends the run, the last one has its reason as `ending`."""

    time: float
    x: Vector
    values: Values
    ending: str | None = None


def consistent(problem: Problem, x: Vector, before: Values, after: Values) -> Vector:
    """What `x` becomes at once when the parameters jump: the algebraic unknowns follow them."""
    if held := getattr(problem, "held", None):  # which needs no first guess
        return held(x, after)
    done, stride = 0.0, 1.0
    while done < 1:
        fraction = min(1.0, done + stride)
        values = {name: (1 - fraction) * before[name] + fraction * after[name] for name in after}
        system = ImplicitSystem(problem, partial(_constant, values))
        try:
            x = implicit_step(problem.backend, system, 0.0, 1 / INSTANT, x, x)
            done, stride = fraction, 2 * stride
        except SolverError as error:
            stride /= 4
            if stride < 1e-7:
                raise SolverError(f"the state cannot follow the jump: {error}") from error
    return x


def integrate(
    problem: Problem,
    start: Instant,
    legs: Sequence[Leg],
    options: TimeOptions | None = None,
    limits: Limits | None = None,
) -> Iterator[Instant]:
    """The state after the jump that opens each leg, and after every step."""
    now, options = start, options or TimeOptions()
    for leg in legs:
        values = leg.values(now.time)
        now = Instant(now.time, consistent(problem, now.x, now.values, values), values)
        passed = [reason for reason, margin in (limits or {}).items() if margin(now.x, values) < 0]
        if passed:
            raise SolverError(f"after the jump, {passed[0]}")
        yield now
        system = ImplicitSystem(problem, leg.values)
        recent = deque([now], maxlen=3)
        for stop in (stop for stop in leg.stops if stop > start.time):
            if len(recent) == 1 or now.time in leg.kinks:
                last = now.time - recent[-2].time if len(recent) > 1 else 0.0
                first = min(max(options.first_step, last / 50), (stop - now.time) / 50)
                afresh = replace(options, first_step=first)
                stepper = problem.backend.stepper(system, now.time, now.x, afresh)
                recent = deque([now], maxlen=3)
            while now.time < stop:
                time, x = stepper.advance(stop, _longest_step(problem, recent, options))
                now = _within(limits or {}, now, Instant(time, x, leg.values(time)), leg)
                recent.append(now)
                yield now
                if now.ending:
                    return


def _constant(values: Values, time: float) -> Values:
    return values


def _longest_step(problem: Problem, recent: Sequence[Instant], options: TimeOptions) -> float:
    if len(recent) < 3 or options.fixed_step:
        return math.inf
    a, b, c = recent
    before, after = (b.x - a.x) / (b.time - a.time), (c.x - b.x) / (c.time - b.time)
    speed, change = (norm(problem.backend, v, problem.weights) for v in (after, after - before))
    step = c.time - b.time
    if speed * step < _AT_REST or change == 0:
        return math.inf
    resolving = options.resolution * speed / change * (c.time - a.time) / 2
    return max(step / 2, resolving, getattr(problem, "quickest", 0.0))


def _within(limits: Limits, before: Instant, after: Instant, leg: Leg) -> Instant:
    """`after`, or the point on the way there at which a limit is first reached."""

    def between(fraction: float, ending: str | None = None) -> Instant:
        time = before.time + fraction * (after.time - before.time)
        return Instant(time, before.x + fraction * (after.x - before.x), leg.values(time), ending)

    def margin(fraction: float, reason: str) -> float:
        instant = between(fraction)
        return limits[reason](instant.x, instant.values)

    passed = [reason for reason in limits if limits[reason](after.x, after.values) < 0]
    reached = [(zero_on_unit_interval(partial(margin, reason=r)), r) for r in passed]
    return between(*min(reached)) if reached else after
