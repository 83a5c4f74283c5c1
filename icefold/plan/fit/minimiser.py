"""Damped Gauss–Newton steps, for a cost whose curvature is known only by its products."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from continuation.problem import SolverError, Vector

_MOST_STEPS = 60
_MOST_DIRECTIONS, _MOST_CUTS = 150, 8  # within a step
_FEW_DIRECTIONS = 5
_ROUGHLY, _CLOSELY = 0.05, 0.002  # of the gradient: what a step may leave of it
_SETTLED = 2e-3  # of the cost: at the minimum, two steps in a row promise less
_LONGEST = 3.0


class Objective(Protocol):
    def cost(self, x: Vector, /) -> float:
        """Positive, and infinite where it cannot be found."""

    def gradient(self, x: Vector, /) -> Vector:
        """Of the cost."""

    def curvature(self, x: Vector, way: Vector, /) -> Vector:
        """The product of `way` with a positive definite stand-in for the Hessian."""

    def size(self, x: Vector, /) -> float:
        """In units within which the cost is about quadratic."""


def towards_minimum(objective: Objective, x: Vector) -> Iterator[Vector]:
    """The iterates from `x`, of which the last is the minimum. Raises if it finds none."""
    was_settled = False
    for _ in range(_MOST_STEPS):
        cost, gradient = objective.cost(x), objective.gradient(x)
        step = _newton_step(partial(objective.curvature, x), gradient)
        is_settled = -gradient @ step / 2 < _SETTLED * cost
        step *= _LONGEST / max(_LONGEST, objective.size(step))
        tried = (x + step / 2**cuts for cuts in range(_MOST_CUTS))
        better = next((one for one in tried if objective.cost(one) < cost), None)
        yield (x := x if better is None else better)
        if is_settled and (was_settled or better is None):
            return
        if better is None:
            break
        was_settled = is_settled
    raise SolverError("it found no minimum")


def _newton_step(curvature: Callable[[Vector], Vector], gradient: Vector) -> Vector:
    """Roughly, by conjugate gradients.

    Their residuals are kept orthogonal, or rounding would bring the stiff directions back again
    and again.
    """
    residuals, first = np.empty((_MOST_DIRECTIONS, len(gradient))), gradient @ gradient
    step, residual, way, left = 0 * gradient, -gradient, -gradient, first
    tolerance = _ROUGHLY
    for k in range(_MOST_DIRECTIONS):
        if left <= tolerance**2 * first and k <= _FEW_DIRECTIONS:
            tolerance = _CLOSELY  # stiff directions are most of the gradient, but not of the step
        if left <= tolerance**2 * first:
            break
        residuals[k] = residual / np.sqrt(left)
        length = left / (way @ (bent := curvature(way)))
        step, residual = step + length * way, residual - length * bent
        residual -= residuals[: k + 1] @ residual @ residuals[: k + 1]
        before, left = left, residual @ residual
        way = residual + left / before * way
    return step
