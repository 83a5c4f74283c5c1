"""Reaching a stable state by implicit steps that grow, with no care for the path to it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

from continuation.log import log
from continuation.problem import Problem, Root, SolverError, Values, Vector, for_one_solve

INSTANT = 1e-9
"""A step so short that only the constraints can move anything."""
_MOST_STEPS = 400
_TRUST = 0.5  # in the last rate, for a guess: the ice slows as it nears its rest
_WARY_STEPS = 4  # after a failure, in which the step grows slowly
_SHORTEST = 1e-5  # of the first step


def steady_state_near(problem: Problem, guess: Vector, values: Values) -> Vector:
    """By Newton's method alone."""
    problem = for_one_solve(problem)
    return problem.backend.newton(
        lambda x: problem.residual(x, values), lambda x: problem.jacobian(x, values), guess
    ).x


def held(problem: Problem, x: Vector, values: Values) -> Vector:
    """Return `x` with its algebraic unknowns solved for. A problem may have a quicker `held`."""
    if own := getattr(problem, "held", None):
        return own(x, values)
    return _backward_euler(problem, x, values, INSTANT, x, roughly=False).x


def relax(
    problem: Problem,
    x: Vector,
    values: Values,
    steps: tuple[float, float],
    duration: float = math.inf,
    *,
    short_for: float = 0.0,
) -> Iterator[Vector]:
    """Backward Euler from `x`. Unless the `duration` ends first, the last state is steady.

    `steps` are the first, and the longest: one so long that Newton's method can take over. None
    is longer than the first `short_for` some time.
    """
    (step, longest), time, rate, wary_for = steps, 0.0, 0 * x, 0
    for _ in range(_MOST_STEPS):
        try:
            root = _backward_euler(problem, x, values, step, x + _TRUST * step * rate, roughly=True)
        except SolverError as error:
            log.debug("an implicit step of %.3g failed: %s", step, error)
            if (step := step / 3) < _SHORTEST * steps[0]:
                raise SolverError(f"no time step was short enough: {error}") from error
            if wary_for == _WARY_STEPS:  # twice in a row, so the last step may have been too rough
                with suppress(SolverError):
                    x, rate = held(problem, x, values), 0 * rate
            wary_for = _WARY_STEPS
            continue
        x, time, rate = root.x, time + step, (root.x - x) / step * (time > 0)
        yield x
        if time >= duration:
            return
        if step >= longest:
            with suppress(SolverError):
                yield steady_state_near(problem, x, values)
                return
            step, wary_for = steps[0], 3 * _WARY_STEPS  # something slow is still under way
        growth = 4 if root.iterations <= 3 else 2 if root.iterations <= 5 else 1
        growth, wary_for = growth**0.5 if wary_for > 0 else growth, wary_for - 1
        step = min(growth * step, steps[0] if time < short_for else longest, duration - time)
    raise SolverError(f"the state did not come to rest in {_MOST_STEPS} implicit steps")


def _backward_euler(
    problem: Problem, start: Vector, values: Values, step: float, guess: Vector, *, roughly: bool
) -> Root:
    problem = for_one_solve(problem)
    return problem.backend.newton(
        lambda x: problem.residual(x, values, (x - start) / step),
        lambda x: problem.jacobian(x, values, (x - start) / step, shift=1 / step),
        guess,
        roughly=roughly,
    )
