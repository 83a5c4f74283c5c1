"""Backward differences with one fixed step, and the growth of a disturbance along such a run.

An adaptive step would differ between two runs that are close, and blur the difference between them.
A fixed one also lets the factors of one Jacobian serve several steps.
"""

from __future__ import annotations

import math
from collections import deque
from contextlib import suppress
from copy import copy
from functools import partial

import numpy as np

from continuation.dynamics.relaxation import relax
from continuation.log import log
from continuation.numerics.bdf import differentiation, extrapolation, implicit_step
from continuation.numerics.matrices import norm
from continuation.numerics.newton import finite
from continuation.problem import Factors, ImplicitSystem, SolverError, Vector

_MOST_CHORDS, _STALE_AFTER = 6, 2  # iterations with one set of factors


class EvenSteps:
    """A run that begins at time 0. Its `past` has that state and those before it, a `step` apart.

    The order is one less than their number. A step is solved to within the `tolerance`, and `error`
    is the sum of the estimated local errors, both in the problem's norm. If the problem
    `has_kinks`, a step that Newton's method fails in is not yet a failure.
    """

    def __init__(
        self,
        system: ImplicitSystem,
        past: Vector,
        step: float,
        tolerance: float,
        *,
        has_kinks: bool = False,
    ) -> None:
        self._has_kinks = has_kinks
        self._system, self._step, self._tolerance = system, step, tolerance
        self._past, self._count, self.error = deque(past, len(past)), 0, 0.0
        self._factors: Factors | None = None
        self._contraction = 1.0
        self._disturbance: deque[Vector] | None = None
        self.growth = 0.0
        """The logarithm of the factor by which the disturbance has grown."""
        times = [-k * step for k in range(len(past))]
        self._predictor = extrapolation(times, step)
        self._shift, self._anchor = differentiation(times[:-1], step)

    @property
    def time(self) -> float:
        return self._count * self._step

    @property
    def x(self) -> Vector:
        return self._past[0]

    @property
    def disturbance(self) -> Vector:
        """At a norm of 1."""
        assert self._disturbance
        return self._disturbance[0]

    def disturb(self) -> None:
        """From now on follow a disturbance, to first order. It begins as a shift in time."""
        strides = -np.diff(self._past, axis=0)
        self._disturbance = deque(strides / self._norm(strides[0]), len(strides))

    def copy(self) -> EvenSteps:
        other = copy(self)
        other._past, other._disturbance = self._past.copy(), None
        return other

    def advance(self) -> Vector:
        self._count += 1
        past = np.array(self._past)
        guess, anchor = self._predictor @ past, self._anchor @ past[:-1]
        x = self._by_chords(guess, anchor)
        if x is None:
            x, self._factors = self._by_newton(guess, anchor), None
        self.error += self._norm(x - guess) / (len(past) * self._shift * self._step)
        self._past.appendleft(x)
        if self._disturbance:
            self._carry(self._disturbance, self._shift * (x - anchor))
        return x

    def _by_chords(self, x: Vector, anchor: Vector) -> Vector | None:
        last = math.inf
        with suppress(SolverError), np.errstate(all="ignore"):
            factors = self._factors or self._factorised(x, self._shift * (x - anchor))
            for k in range(_MOST_CHORDS):
                defect = finite(self._system.residual(self.time, x, self._shift * (x - anchor)))
                x, size = x - (change := factors.solve(defect)), self._norm(change)
                if not size < last:
                    break
                # Until it is measured, the contraction is taken to be twice that of the last step.
                self._contraction = size / last if k else min(2 * self._contraction + 1e-3, 1.0)
                if size * self._contraction < self._tolerance * (1 - self._contraction):
                    is_fresh = k < _STALE_AFTER and self._contraction < 0.2
                    self._factors = factors if is_fresh else None
                    return x
                last = size
        return None

    def _by_newton(self, guess: Vector, anchor: Vector) -> Vector:
        """Across a kink the extrapolated `guess` may be too poor, so short steps give another.

        If the whole step has no solution near that either, those short steps take its place.
        """
        problem, step = self._system.problem, self._step
        solve = partial(
            implicit_step, problem.backend, self._system, self.time, self._shift, anchor
        )
        if not self._has_kinks:
            return solve(guess)
        with suppress(SolverError):
            return solve(guess)
        values = self._system.values(self.time - step / 2)
        *_, stepped = relax(problem, self.x, values, (step / 8, math.inf), step)
        with suppress(SolverError):
            return solve(stepped)
        log.debug("short steps of first order replace the one to t = %.6g", self.time)
        return stepped

    def _factorised(self, x: Vector, rate: Vector) -> Factors:
        matrix = self._system.jacobian(self.time, x, rate, self._shift)
        return self._system.problem.backend.factorise(matrix)

    def _carry(self, past: deque[Vector], rate: Vector) -> None:
        problem, values = self._system.problem, self._system.values(self.time)
        self._factors = self._factorised(self.x, rate)
        stored = problem.backend.times(problem.mass(self.x, values, rate), self._anchor @ past)
        past.appendleft(self._factors.solve(-self._shift * stored))
        self.growth += math.log(size := self._norm(past[0]))
        self._disturbance = deque((one / size for one in past), len(past))

    def _norm(self, vector: Vector) -> float:
        return norm(self._system.problem.backend, vector, self._system.problem.weights)
