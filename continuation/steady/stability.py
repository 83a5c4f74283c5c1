"""The rightmost eigenvalues of σ M v = J v.

Shift-and-invert at a positive shift sends the left half plane into a disc, with the infinite
eigenvalues on its rim, and every growing mode outside it, where Arnoldi's method converges
first. One shift sees growth rates within about a decade of its own, so a ladder of shifts shares
the work. No eigenvalue in a stable cluster has to converge.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from continuation.numerics.krylov import scattered
from continuation.problem import Problem, RitzPairs, SolverError, Values, Vector

_ACCURATE = 1e-8  # relative residual of an eigenvalue that the verdict rests on
_NOISE = 0.03  # Ritz values with larger residuals approximate nothing
_CLUSTER_DIMENSION = 90  # a decay rate that is still rough by then lies in a cluster
_MAX_DIMENSION = 400


@dataclass(frozen=True)
class StabilityOptions:
    """The shifts, and the Krylov dimension to try first. Rates above `fastest` are not seen."""

    shifts: tuple[float, ...] = (0.01, 1.0, 100.0, 1e4)
    fastest: float = 3e6
    dimension: int = 24

    def __post_init__(self) -> None:
        if not self.shifts or any(a >= b for a, b in pairwise((0, *self.shifts, self.fastest))):
            raise ValueError("shifts must be positive, increasing and below `fastest`")
        if self.dimension < 2:
            raise ValueError("the Krylov dimension must be at least 2")

    def reaching(self, rate: float) -> StabilityOptions:
        """Without the shifts beyond the second that modes as fast as `rate` do not need."""
        kept = max(2, 1 + sum(shift < 0.1 * rate for shift in self.shifts))
        if kept >= len(self.shifts):
            return self
        return replace(self, shifts=self.shifts[:kept], fastest=3 * self.shifts[kept])


@dataclass(frozen=True)
class Spectrum:
    """Finite eigenvalues, rightmost first: all that grow, and some that decay, with their modes."""

    eigenvalues: Vector
    modes: Vector

    @property
    def unstable(self) -> int:
        """How many modes grow; a complex pair counts as two."""
        return int(np.sum(self.eigenvalues.real > 0))


def spectrum(
    problem: Problem, x: Vector, values: Values, options: StabilityOptions | None = None
) -> Spectrum:
    """The stability of the steady state `x`."""
    options = options or StabilityOptions()
    jacobian, mass = problem.jacobian(x, values), problem.mass(x, values)
    start = scattered(len(x))

    def ritz_pairs(shift: float, dimension: int) -> RitzPairs:
        # A shift that is itself an eigenvalue fails, or drowns the others in rounding error.
        with suppress(SolverError):
            pairs = problem.backend.ritz_pairs(jacobian, mass, shift, start, dimension)
            if not (np.abs(pairs.values - shift) < 1e-6 * shift).any():
                return pairs
        return problem.backend.ritz_pairs(jacobian, mass, 1.1 * shift, start, dimension)

    bounds = [0.0, *(np.sqrt(a * b) for a, b in pairwise(options.shifts)), options.fastest]
    found: list[tuple[complex, Vector]] = []
    for shift, band in zip(options.shifts, pairwise(bounds), strict=True):
        # Above the first band only what grows matters, and that converges first.
        dimension = max(2, options.dimension // (2 if found else 1))
        while True:
            pairs = ritz_pairs(shift, min(dimension, len(x)))
            rightmost = _rightmost(pairs, band)
            best = max([value.real for value, _ in found], default=-np.inf)
            best = max(best, pairs.values[rightmost].real.max(initial=-np.inf))
            leading = best if dimension < _CLUSTER_DIMENSION else np.inf
            settled = (_is_settled(pairs, k, shift, leading) for k in rightmost)
            # Where transport rules, a small space may hold no eigenvalue at all.
            is_blank = best == -np.inf and shift > options.shifts[0] and leading < np.inf
            if dimension >= len(x) or (all(settled) and not is_blank):
                break
            dimension *= 2
            if dimension > _MAX_DIMENSION:
                raise SolverError(f"the eigenvalues near {shift:g} did not converge")
        found += [(pairs.values[k], pairs.vector(k)) for k in rightmost]
    if not found:
        raise SolverError(f"there is no eigenvalue smaller than {options.fastest:g}")
    found.sort(key=lambda pair: (-pair[0].real, -pair[0].imag))
    eigenvalues, modes = zip(*found, strict=True)
    return Spectrum(np.array(eigenvalues, dtype=complex), np.array(modes, dtype=complex))


def _rightmost(pairs: RitzPairs, band: tuple[float, float]) -> list[int]:
    """Of the Ritz values whose size is in `band`: those that grow, and the first two that decay."""
    size, growth = np.abs(pairs.values), pairs.values.real
    eligible = (band[0] <= size) & (size < band[1]) & (pairs.residuals < _NOISE)
    cut = np.sort(growth[eligible & (growth <= 0)])[-2:].min(initial=0.0)
    return list(np.flatnonzero(eligible & (growth >= cut)))


def _is_settled(pairs: RitzPairs, k: int, shift: float, leading_growth: float) -> bool:
    """A mode that grows must be accurate; one that decays, sure to decay."""
    value, residual = pairs.values[k], pairs.residuals[k]
    allowed = 1e-4 if value.real >= leading_growth else 0.5
    return bool(residual < _ACCURATE or residual * abs(value - shift) < -allowed * value.real)
