"""Variable-step BDF, which allows a singular M, for the SciPy and the distributed back ends."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from continuation.log import log
from continuation.problem import (
    Backend,
    ImplicitSystem,
    SolverError,
    TimeOptions,
    Vector,
    for_one_solve,
)

_MAX_REJECTIONS = 25


def implicit_step(
    backend: Backend,
    system: ImplicitSystem,
    time: float,
    shift: float,
    anchor: Vector,
    guess: Vector,
) -> Vector:
    """Solve R(time, x, ẋ) = 0 with ẋ = shift·(x − anchor)."""
    system = replace(system, problem=for_one_solve(system.problem))
    return backend.newton(
        lambda x: system.residual(time, x, shift * (x - anchor)),
        lambda x: system.jacobian(time, x, shift * (x - anchor), shift),
        guess,
    ).x


class BackwardDifferences:
    """See `continuation.problem.Stepper`. The order rises from 1 as steps accumulate."""

    def __init__(
        self, backend: Backend, system: ImplicitSystem, time: float, x: Vector, options: TimeOptions
    ) -> None:
        self._backend, self._system, self._options = backend, system, options
        self._times, self._states = [time], [x]
        self._step = options.fixed_step or options.first_step

    def advance(self, until: float, longest: float) -> tuple[float, Vector]:
        now, options = self._times[-1], self._options
        self._step = min(self._step, longest)
        for _ in range(_MAX_REJECTIONS):
            left = until - now
            # Two halves rather than a sliver at the end.
            time = until if left < 1.01 * self._step else now + min(self._step, left / 2)
            try:
                x, error = self._attempt(time)
            except SolverError as failure:
                if options.fixed_step:
                    raise
                log.debug("a time step of %.3g failed: %s", time - now, failure)
                cause, self._step = str(failure), (time - now) / 4
                continue
            if not options.fixed_step:
                room = 0.9 * (error + 1e-9) ** (-1 / len(self._times))
                self._step = (time - now) * min(1.5, max(0.1, room))
            if error <= 1 or options.fixed_step:
                self._times = [*self._times[-options.order :], time]
                self._states = [*self._states[-options.order :], x]
                return time, x
            cause = "the error stayed above the tolerance"
        raise SolverError(f"no time step was short enough: {cause}")

    def _attempt(self, time: float) -> tuple[Vector, float]:
        """The state at `time`, and its local error as a fraction of the tolerance."""
        times, states = self._times, self._states
        step = time - times[-1]
        if step <= 1e-14 * abs(time):
            raise SolverError("the time step fell to rounding error")
        order = min(self._options.order, len(times))
        shift, shares = differentiation(times[-order:], time)
        anchor = shares @ np.array(states[-order:])
        predicted = extrapolation(times, time) @ np.array(states)
        x = implicit_step(self._backend, self._system, time, shift, anchor, predicted)
        error = (x - predicted) / (shift * (time - times[0])) / (1 + np.abs(x))
        controlled, dot = 1.0 * self._system.controlled, self._backend.dot
        size = math.sqrt(dot(controlled, error**2) / dot(controlled, controlled))
        return x, float(size / self._options.tolerance)


def differentiation(times: list[float], time: float) -> tuple[float, Vector]:
    """Return the shift, and the weights on the states at those `times` that give the anchor.

    The polynomial through them and through x has the slope shift·(x − anchor) at `time`.
    """
    gaps = time - np.array(times)
    shift = float(np.sum(1 / gaps))
    return shift, extrapolation(times, time) / gaps / shift


def extrapolation(times: list[float], time: float) -> Vector:
    """Lagrange's weights for the value at `time`."""
    return np.array([math.prod((time - s) / (t - s) for s in times if s != t) for t in times])
