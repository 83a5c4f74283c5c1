"""Periodic orbits as a curve: Radau IIA collocation, three stages to an interval.

The method has order 5 and damps what is infinitely stiff, so it suits a singular M. Its Jacobian
is cyclic block bidiagonal. Factorising that whole would fill in like a problem in two dimensions;
instead each interval is factorised alone, and GMRES closes the cycle. It needs few iterations,
because nearly all Floquet multipliers are close to zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from continuation.numerics.krylov import RecyclingSolver, arnoldi, scattered
from continuation.numerics.matrices import count, norm, unit_vector
from continuation.numerics.newton import finite, newton
from continuation.problem import Block, Factors, Operator, RitzPairs, Root, SolverError, Vector
from continuation.steady.curves import Curve, Solution, SteadyStates

_NODES = np.array([0.0, (4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
_TO_MONOMIALS = np.linalg.inv(np.vander(_NODES, increasing=True))
# Row i: the slope at stage i of the cubic through the interval's start and its three stages.
_DIFFERENTIATION = (np.vander(_NODES[1:], 3, increasing=True) * [1, 2, 3]) @ _TO_MONOMIALS[1:]
_WEIGHTS = np.array([16 - math.sqrt(6), 16 + math.sqrt(6), 4]) / 36
_KRYLOV_DIMENSIONS = 8, 24, 72
_CLOSING_TOLERANCE = 1e-4


class PeriodicOrbits(Curve):
    """y = (the stages of each interval, ln period, the parameter's coordinate).

    `phases` are the ends of the intervals, from 0 to 1. `tolerance` bounds the last Newton step,
    relative to the orbit's size. The orbit's error is far less, but its multipliers' is not.
    """

    sharpness = 1e-4

    def __init__(self, states: SteadyStates, phases: Vector, tolerance: float = 3e-4) -> None:
        self.states, self.problem, self._tolerance = states, states.problem, tolerance
        self._last: Root | None = None
        self._set_phases(phases)

    def pack(self, stages: Vector, period: float, coordinate: float) -> Vector:
        return np.append(stages, [math.log(period), coordinate])

    def stages(self, y: Vector) -> Vector:
        """With axes interval, stage and unknown."""
        return y[:-2].reshape(len(self.phases) - 1, 3, self.states.size)

    def stage_phases(self) -> Vector:
        return self.phases[:-1, None] + np.diff(self.phases)[:, None] * _NODES[1:]

    def values(self, y: Vector) -> dict[str, float]:
        return self.states.unpack(np.append(self.stages(y)[0, 0], y[-1]))[1]

    def sample(self, y: Vector, phases: Vector) -> Vector:
        """The orbit's states at `phases`, in rows."""
        interval = np.clip(np.searchsorted(self.phases, phases) - 1, 0, len(self.phases) - 2)
        local = (phases - self.phases[interval]) / np.diff(self.phases)[interval]
        basis = np.vander(local, 4, increasing=True) @ _TO_MONOMIALS
        return np.einsum("pj,pjn->pn", basis, self._with_starts(y)[interval])

    def swing(self, y: Vector) -> Vector:
        """The orbit less its mean."""
        stages = self.stages(y)
        return np.append(stages - stages.mean(axis=(0, 1)), [0.0, 0.0])

    def rates(self, y: Vector) -> Vector:
        """ẋ at the stages."""
        return _DIFFERENTIATION @ self._with_starts(y) / self.durations(y)[:, None, None]

    def durations(self, y: Vector) -> Vector:
        return np.diff(self.phases) * math.exp(min(y[-2], 700.0))

    def solve(self, guess: Vector, normal: Vector) -> Root:
        self._last = None  # its factors are large
        # The phase is the one nearest the guess's.
        drift = self.weights * np.append(self.rates(guess), [0.0, 0.0])
        rows = np.array([drift / norm(self.backend, drift), normal])

        def residual(y: Vector) -> Vector:
            values = self.values(y)
            pairs = zip(np.concatenate(self.stages(y)), np.concatenate(self.rates(y)), strict=True)
            defects = [self.problem.residual(x, values, rate) for x, rate in pairs]
            return np.concatenate([*defects, self.backend.dot(rows, y - guess)])

        tolerance = self._tolerance * self.norm(self.swing(guess))
        root = newton(
            self.backend,
            residual,
            lambda y: _Linearised(self, y, rows),
            guess,
            tolerance,
            reuse=True,
        )
        self._last = root
        return root

    def multipliers(self, y: Vector) -> Vector:
        """The largest Floquet multipliers of the orbit `y`, by decreasing modulus."""
        values = self._largest(self._linearised(y).monodromy).values
        return values[np.argsort(-np.abs(values))]

    def period_response(self, y: Vector) -> Vector:
        """Return ∂ln(period)/∂(the parameter's coordinate at each stage), from the cycle's adjoint.

        That is the phase response curve, times the weights of a quadrature.
        """
        linearised = self._linearised(y)
        pairs = self._largest(lambda end: linearised.backwards(end)[0])
        neutral = pairs.vector(int(np.abs(pairs.values - 1).argmin())).real
        by_period, by_parameter = linearised.backwards(neutral)[1]
        return -by_parameter / by_period.sum()

    def _linearised(self, y: Vector) -> _Linearised:
        known = self._last.factors if self._last and self._last.x is y else None
        if isinstance(known, _Linearised):
            return known
        return _Linearised(self, y, np.zeros((2, len(y))))

    def _largest(self, operator: Callable[[Vector], Vector]) -> RitzPairs:
        start, backend = scattered(self.states.size), self.states.backend
        for dimension in _KRYLOV_DIMENSIONS:
            pairs = arnoldi(backend, operator, start, min(dimension, count(backend, len(start))))
            if pairs.residuals[np.abs(pairs.values) > 0.5].max(initial=0) <= 1e-4:
                return pairs
        raise SolverError("the Floquet multipliers did not converge")

    def remesh(self, intervals: int, *solutions: Solution) -> list[Solution]:
        """Move the curve and `solutions` to `intervals` that share the first one's error evenly."""
        cubed_widths = np.diff(self.phases)[:, None] ** 3
        cubic = _TO_MONOMIALS[3] @ self._with_starts(solutions[0].y) / cubed_widths
        density = self.states.backend.dot(cubic**2, self.problem.weights) ** (1 / 6)
        density = (np.roll(density, 1) + 2 * density + np.roll(density, -1)) / 4
        measure = np.append(0, np.cumsum(density * np.diff(self.phases)))
        measure = measure / measure[-1] + 0.3 * self.phases
        old = PeriodicOrbits(self.states, self.phases)
        self._set_phases(
            np.interp(np.linspace(0, measure[-1], intervals + 1), measure, self.phases)
        )

        def moved(y: Vector) -> Vector:
            return np.append(old.sample(y, self.stage_phases().ravel()), y[-2:])

        pairs = ((moved(solution.y), moved(solution.tangent)) for solution in solutions)
        return [Solution(y, tangent / self.norm(tangent)) for y, tangent in pairs]

    def _set_phases(self, phases: Vector) -> None:
        self.phases, self.backend = phases, self.states.backend.stacked(3 * (len(phases) - 1))
        in_time = np.diff(phases)[:, None, None] * _WEIGHTS[:, None]
        self.weights = np.append(in_time * self.problem.weights, [1.0, 1.0])

    def _with_starts(self, y: Vector) -> Vector:
        stages = self.stages(y)
        return np.concatenate([np.roll(stages[:, -1:], 1, axis=0), stages], axis=1)


class _Interval(NamedTuple):
    """The factors of an interval's own stages, and how its equations depend on the rest of y."""

    factors: Factors
    by_start: list[tuple[float, Operator]]
    by_scalars: Vector
    """A row for the logarithm of the period, and one for the parameter."""


class _Linearised:
    """The Jacobian at `y`, with `rows` below it. See `continuation.problem.Factors`."""

    def __init__(self, orbits: PeriodicOrbits, y: Vector, rows: Vector) -> None:
        self._backend, self._size, self._rows = orbits.problem.backend, orbits.states.size, rows
        self._dot = orbits.backend.dot
        parts = zip(orbits.stages(y), orbits.rates(y), orbits.durations(y), strict=True)
        self._intervals = [self._interval(orbits, y, *part) for part in parts]
        self._closing = RecyclingSolver(self._backend)

    def _interval(
        self, orbits: PeriodicOrbits, y: Vector, stages: Vector, rates: Vector, duration: float
    ) -> _Interval:
        backend, values = self._backend, orbits.values(y)
        blocks, by_start, by_scalars = list[Block](), [], []
        for i, (x, rate) in enumerate(zip(stages, rates, strict=True)):
            wide = orbits.states.jacobian(np.append(x, y[-1]), rate)
            mass, slopes = orbits.problem.mass(x, values, rate), -_DIFFERENTIATION[i] / duration
            blocks += [(i, i, 1.0, wide), *((i, j, slopes[j + 1], mass) for j in range(3))]
            by_start.append((slopes[0], mass))
            by_parameter = backend.times(wide, unit_vector(self._size + 1, -1))
            by_scalars.append([backend.times(mass, rate), by_parameter])
        factors = backend.stacked(3).factorise(backend.coupled(3, *blocks))
        return _Interval(factors, by_start, np.hstack(by_scalars))

    def _sweep(self, first: Vector, right_side: Vector | None = None) -> Vector:
        """All of δy, from δ(the state at phase 0, ln period, parameter)."""
        start, scalars, parts = first[:-2], first[-2:], []
        shape = len(self._intervals), 3 * self._size
        sides = np.zeros(shape[0]) if right_side is None else right_side.reshape(shape)
        for interval, side in zip(self._intervals, sides, strict=True):
            inherited = [
                slope * self._backend.times(mass, start) for slope, mass in interval.by_start
            ]
            known = np.concatenate(inherited) + scalars @ interval.by_scalars
            parts.append(interval.factors.solve(side - known))
            start = parts[-1][2 * self._size :]
        return np.concatenate([*parts, scalars])

    def monodromy(self, start: Vector) -> Vector:
        return self._sweep(np.append(start, [0.0, 0.0]))[-2 - self._size : -2]

    def backwards(self, end: Vector) -> tuple[Vector, Vector]:
        """Return the transposed monodromy of `end`, and that adjoint times each stage's scalars."""
        products = []
        for interval in reversed(self._intervals):
            side = np.append(np.zeros(2 * self._size), end)
            adjoints = interval.factors.solve(side, transpose=True).reshape(3, -1)
            pairs = zip(interval.by_start, adjoints, strict=True)
            end = -np.sum(
                [k * self._backend.times(mass.T, one) for (k, mass), one in pairs], axis=0
            )
            columns = interval.by_scalars.reshape(2, 3, -1)
            products.append([self._backend.dot(columns[:, k], adjoints[k]) for k in range(3)])
        return end, np.concatenate(products[::-1]).T

    def _mismatch(self, first: Vector, right_side: Vector | None = None) -> tuple[Vector, Vector]:
        """How far that sweep is from closing, and its part in the last rows; and the sweep."""
        change = self._sweep(first, right_side)
        return np.append(
            first[:-2] - change[-2 - self._size : -2], self._dot(self._rows, change)
        ), change

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        assert not transpose
        wanted, change = np.append(np.zeros(self._size), right_side[-2:]), 0 * right_side
        if self._backend.max_norm(right_side[:-2]):
            mismatch, change = self._mismatch(0 * wanted, right_side[:-2])
            wanted -= mismatch
        return finite(change + self._closing.solve(self._mismatch, wanted, _CLOSING_TOLERANCE))
