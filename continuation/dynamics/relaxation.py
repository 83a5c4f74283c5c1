"""Reaching a stable state by implicit steps that grow, with no care for the path to it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

from continuation.problem import Problem, Root, SolverError, Values, Vector

INSTANT = 1e-9
"""A step so short that only the constraints can move anything."""
_MOST_STEPS = 400
_TRUST = 0.5  # in the last rate, for a guess: the ice slows as it nears its rest
_SHORTEST = 1e-5  # of the first step


def steady_state_near(problem: Problem, guess: Vector, values: Values) -> Vector:
    """By Newton's method alone."""
    return problem.backend.newton(
        lambda x: problem.residual(x, values), lambda x: problem.jacobian(x, values), guess
    ).x


def held(problem: Problem, x: Vector, values: Values) -> Vector:
    """`x` with its algebraic unknowns solved for, and the others as they are."""
    return problem.backend.newton(
        lambda y: problem.residual(y, values, (y - x) / INSTANT),
        lambda y: problem.jacobian(y, values, (y - x) / INSTANT, shift=1 / INSTANT),
        x,
    ).x


def relax(
    problem: Problem,
    x: Vector,
    values: Values,
    steps: tuple[float, float],
    duration: float = math.inf,
) -> Iterator[Vector]:
    """Backward Euler from `x`. Unless the `duration` ends first, the last state is steady.

    `steps` are the first, and the longest: one so long that Newton's method can take over.
    """
    (step, longest), time, rate = steps, 0.0, 0 * x
    for _ in range(_MOST_STEPS):
        try:
            root = _backward_euler(problem, x, values, step, rate)
        except SolverError as error:
            if (step := step / 3) < _SHORTEST * steps[0]:
                raise SolverError(f"no time step was short enough: {error}") from error
            continue
        x, time, rate = root.x, time + step, (root.x - x) / step * (time > 0)
        yield x
        if time >= duration:
            return
        if step >= longest:
            with suppress(SolverError):
                yield steady_state_near(problem, x, values)
                return
        growth = 4 if root.iterations <= 3 else 2 if root.iterations <= 6 else 1
        step = min(growth * step, longest, duration - time)
    raise SolverError(f"the state did not come to rest in {_MOST_STEPS} implicit steps")


def _backward_euler(
    problem: Problem, start: Vector, values: Values, step: float, rate: Vector
) -> Root:
    return problem.backend.newton(
        lambda x: problem.residual(x, values, (x - start) / step),
        lambda x: problem.jacobian(x, values, (x - start) / step, shift=1 / step),
        start + _TRUST * step * rate,
        roughly=True,
    )
