"""Reaching a curve from a guess that is too rough for Newton's method."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from continuation.numerics.matrices import norm, unit_vector
from continuation.numerics.newton import finite
from continuation.problem import Factors, Operator, SolverError, Vector
from continuation.steady.arclength import StepOptions, follow
from continuation.steady.curves import Solution, SparseCurve
from continuation.steady.segment import Level

_STEPS = StepOptions(first=0.05, longest=1.0, shortest=1e-5, max_turn=0.8, max_steps=50)
_MOST_DAMPED_STEPS, _LEAST_DAMPING = 40, 1e-4


class _Homotopy(SparseCurve):
    """H(y) = (1 − t) H(guess), with y[index] held: the guess solves it at t = 0."""

    def __init__(self, curve: SparseCurve, guess: Vector, index: int) -> None:
        self.backend, self.weights = curve.backend, np.append(curve.weights, 1.0)
        self._curve, self._guess, self._index = curve, guess, index % len(guess)
        self._defect = curve.residual(guess)

    def residual(self, y: Vector) -> Vector:
        held = y[self._index] - self._guess[self._index]
        return np.append(self._curve.residual(y[:-1]) - (1 - y[-1]) * self._defect, held)

    def jacobian(self, y: Vector) -> Operator:
        matrix = self.backend.with_column(self._curve.jacobian(y[:-1]), self._defect)
        return self.backend.with_rows(matrix, unit_vector(len(y), self._index))


def by_damped_newton(curve: SparseCurve, guess: Vector, index: int) -> Solution:
    """Like `curve.correct_holding`, with steps cut until the next would be shorter (Deuflhard)."""
    y, damping, held = guess, 1.0, unit_vector(len(guess), index)

    def step(factors: Factors, at: Vector) -> tuple[Vector, float]:
        change = factors.solve(finite(np.append(curve.residual(at), (at - guess)[index])))
        return change, norm(curve.backend, change / (1 + np.abs(y))) / len(y) ** 0.5

    with np.errstate(all="ignore"):
        for _ in range(_MOST_DAMPED_STEPS):
            factors = curve.backend.factorise(curve.backend.with_rows(curve.jacobian(y), held))
            change, size = step(factors, y)
            if size < 1e-3:
                return curve.correct_holding(y - change, index)
            damping = min(1.0, 4 * damping)
            while damping > _LEAST_DAMPING:
                with suppress(SolverError):
                    if step(factors, y - damping * change)[1] < (1 - damping / 4) * size:
                        break
                damping /= 2
            else:
                break
            y = y - damping * change
    raise SolverError("Newton's method did not converge, even with short steps")


def continue_to(
    curve: SparseCurve, start: Solution, goal: float, steps: StepOptions = _STEPS
) -> Vector:
    """Where the last unknown first reaches `goal`, going the way that `start` heads."""
    done = Level("done", -1, goal)
    found = follow(curve, start, steps, lambda segment: segment.crossings([done]))
    return next(filter(None, found))[0][1].y


def by_homotopy(curve: SparseCurve, guess: Vector, index: int) -> Solution:
    """Like `curve.correct_holding`, but removing the guess's defect gradually."""
    homotopy = _Homotopy(curve, guess, index)
    start = homotopy.correct_holding(np.append(guess, 0.0), -1)
    return curve.correct_holding(continue_to(homotopy, start, 1.0)[:-1], index)
