"""The rightmost eigenvalues of σ M v = J v.

Shift-and-invert at a positive shift sends the left half plane into a disc, with the infinite
eigenvalues on its rim, and every growing mode outside it, where Arnoldi's method converges
first. One shift sees growth rates within about a decade of its own, so a ladder of shifts shares
the work, in bands that overlap. No eigenvalue in a stable cluster has to converge.

The count is then checked by other means: det(J − σM) changes sign at each real eigenvalue.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from continuation.log import log
from continuation.numerics.krylov import scattered
from continuation.numerics.matrices import count
from continuation.problem import Problem, RitzPairs, SolverError, Values, Vector

_ACCURATE = 1e-8  # relative residual of an eigenvalue that the verdict rests on
_ROUGH = 0.03  # a decaying Ritz value with a larger residual is not reported
_SAME = 1e-3  # relative: two shifts that give eigenvalues this near have found one
_OVERLAP = 2.0  # the factor by which a band reaches into each of its neighbours
_MAX_DIMENSION = 400
Band = tuple[float, float]


class UnknownStabilityError(SolverError):
    """The growing modes could not be counted with confidence."""


@dataclass(frozen=True)
class StabilityOptions:
    """The shifts, and the Krylov dimension to try first. Rates above `fastest` are not seen.

    A search that is `wary` goes on while a Ritz value that decays is too rough to be sure of that,
    up to the `cluster_dimension`: one that is still rough by then lies in a cluster.
    The determinant checks the real modes that are faster than `checked_from`. If that is a shift,
    a back end may use the same factors for both.
    """

    shifts: tuple[float, ...] = (0.01, 1.0, 100.0, 1e4)
    fastest: float = 3e6
    dimension: int = 24
    cluster_dimension: int = 90
    wary: bool = True
    checked_from: float = 0.0

    def __post_init__(self) -> None:
        if not self.shifts or any(a >= b for a, b in pairwise((0, *self.shifts, self.fastest))):
            raise ValueError("shifts must be positive, increasing and below `fastest`")
        if self.dimension < 2:
            raise ValueError("the Krylov dimension must be at least 2")

    def reaching(self, rate: float) -> StabilityOptions:
        """For a state beside one whose modes are known, and of which none is faster than `rate`.

        It is not wary, and has no shifts beyond the second that such modes do not need.
        """
        kept = max(2, 1 + sum(shift < 0.1 * rate for shift in self.shifts))
        fastest = 3 * self.shifts[kept] if kept < len(self.shifts) else self.fastest
        return replace(self, shifts=self.shifts[:kept], fastest=fastest, wary=False)

    def closer(self) -> StabilityOptions:
        """For a second search: other shifts, about one to a decade, and larger spaces."""
        lowest, highest = self.shifts[0] / 30, self.fastest / 3
        shifts = np.geomspace(lowest, highest, 2 + int(np.log10(highest / lowest)))
        return replace(self, shifts=tuple(shifts.tolist()), dimension=2 * self.dimension)


@dataclass(frozen=True)
class Spectrum:
    """Finite eigenvalues, rightmost first: all that grow, and some that decay, with their modes.

    `far_sign` is that of det(J − σM) beyond all of them.
    """

    eigenvalues: Vector
    modes: Vector
    far_sign: int = 0

    @property
    def unstable(self) -> int:
        """How many modes grow; a complex pair counts as two."""
        return int(np.sum(self.eigenvalues.real > 0))

    @property
    def oscillating(self) -> int:
        """How many of those are complex."""
        return int(np.count_nonzero(self.eigenvalues[: self.unstable].imag))


class _Mode(NamedTuple):
    value: complex
    error: float
    vector: Vector


def spectrum(
    problem: Problem,
    x: Vector,
    values: Values,
    options: StabilityOptions | None = None,
    expected: float | None = None,
    far_sign: int = 0,
) -> Spectrum:
    """The stability of the steady state `x`, or `UnknownStabilityError`.

    If modes are `expected` to be no faster than some rate, the shifts for that are tried first,
    and are checked against any `far_sign` of a state nearby.
    """
    options, pencil = options or StabilityOptions(), _Pencil(problem, x, values)
    if pencil.is_algebraic():
        return Spectrum(np.empty(0, dtype=complex), np.empty((0, len(x)), dtype=complex))
    for ladder in _ladders(options, expected):
        try:
            found = _search(pencil, ladder)
            far_sign = far_sign or pencil.determinant_sign(options.fastest)
            _check_parity(pencil, found := replace(found, far_sign=far_sign), options)
        except SolverError as error:
            log.debug("a search for eigenvalues failed: %s", error)
            reason, far_sign = error, 0
        else:
            return found
    raise UnknownStabilityError(f"the stability is unknown, as {reason}")


def eigenvalue_near(problem: Problem, x: Vector, values: Values, target: complex) -> complex:
    """Return that of an oscillation which is known to lie near the `target`, and not far left."""
    pencil, dimension = _Pencil(problem, x, values), 16
    while dimension <= _MAX_DIMENSION:
        _, pairs = pencil.ritz_pairs(abs(target), dimension)
        k = np.nanargmin(distances := np.abs(pairs.values - target))
        if pairs.residuals[k] < 1e3 * _ACCURATE:
            if distances[k] < abs(target) / 2:
                return complex(pairs.values[k])
            break
        dimension *= 2
    raise SolverError("the oscillating mode was lost")


def _ladders(options: StabilityOptions, expected: float | None) -> Iterator[StabilityOptions]:
    if expected is not None:
        yield options.reaching(expected)
    yield options
    yield options.closer()


class _Pencil:
    def __init__(self, problem: Problem, x: Vector, values: Values) -> None:
        self._backend, self._start = problem.backend, scattered(len(x))
        self.size = count(problem.backend, len(x))
        self._jacobian, self._mass = problem.jacobian(x, values), problem.mass(x, values)

    def is_algebraic(self) -> bool:
        """Whether M is zero, so that constraints hold every unknown and no mode is finite."""
        return not self._backend.max_norm(self._backend.times(self._mass, self._start))

    def ritz_pairs(self, shift: float, dimension: int) -> tuple[float, RitzPairs]:
        """At the shift that is returned with them."""

        def at(shift: float) -> RitzPairs:
            space = self._start, min(dimension, self.size)
            return self._backend.ritz_pairs(self._jacobian, self._mass, shift, *space)

        # A shift that is itself an eigenvalue fails, or drowns the others in rounding error.
        with suppress(SolverError):
            if not (np.abs((pairs := at(shift)).values - shift) < 1e-6 * shift).any():
                return shift, pairs
        return 1.1 * shift, at(1.1 * shift)

    def determinant_sign(self, rate: float) -> int:
        return self._backend.determinant_sign(self._jacobian, self._mass, rate)


def _search(pencil: _Pencil, ladder: StabilityOptions) -> Spectrum:
    seams = [np.sqrt(a * b) for a, b in pairwise(ladder.shifts)]
    lows = [0.0, *(seam / _OVERLAP for seam in seams)]
    highs = [*(seam * _OVERLAP for seam in seams), ladder.fastest]
    found: list[_Mode] = []
    for shift, band in zip(ladder.shifts, zip(lows, highs, strict=True), strict=True):
        found += _in_band(pencil, shift, band, ladder, found)
    if not found:  # constraints may hold all but a few unknowns, whose modes are faster still
        found = _in_band(pencil, ladder.fastest, (ladder.fastest, 100 * ladder.fastest), ladder, [])
    if not found:
        raise SolverError(f"there is no eigenvalue smaller than {100 * ladder.fastest:g}")
    found.sort(key=lambda mode: (-mode.value.real, -mode.value.imag))
    eigenvalues, _, modes = zip(*found, strict=True)
    return Spectrum(np.array(eigenvalues, dtype=complex), np.array(modes, dtype=complex))


def _in_band(
    pencil: _Pencil, nominal: float, band: Band, ladder: StabilityOptions, known: list[_Mode]
) -> list[_Mode]:
    """The modes whose size is in `band` and that are not `known`: all that grow, and two more."""
    # Above the first band only what grows matters, and that converges first.
    dimension = max(2, ladder.dimension // (2 if known else 1))
    overlapping = [mode for mode in known if abs(mode.value) > band[0] / _OVERLAP]
    while dimension <= _MAX_DIMENSION:
        shift, pairs = pencil.ritz_pairs(nominal, dimension)
        with np.errstate(all="ignore"):
            errors = pairs.residuals * np.abs(pairs.values - shift)
            is_new = ~_are_known(pairs.values, errors, overlapping)
            size, growth = np.abs(pairs.values), pairs.values.real
            is_in_band = is_new & (band[0] <= size) & (size < band[1])
            decays = is_in_band & (growth <= 0) & (pairs.residuals < _ROUGH)
            decays &= growth >= np.sort(growth[decays])[-2:].min(initial=0.0)
            chosen = decays | (is_in_band & (growth > 0))
            best = max([*(mode.value.real for mode in known), *growth[chosen]], default=-np.inf)
            is_early = dimension < ladder.cluster_dimension
            # A mode that grows must be accurate; one that decays, sure to decay.
            allowed = np.where(is_early & (growth >= best), 1e-4, 0.5)
            is_settled = (pairs.residuals < _ACCURATE) | (errors < -allowed * growth)
            is_open = chosen
            if ladder.wary and is_early:
                is_open = chosen | (is_new & _may_grow(pairs, shift, band))
        # Where transport rules, a small space may hold no eigenvalue at all.
        is_blank = best == -np.inf and band[0] > 0 and is_early
        if dimension >= pencil.size or (is_settled[is_open].all() and not is_blank):
            return [
                _Mode(pairs.values[k], errors[k], pairs.vector(int(k)))
                for k in np.flatnonzero(chosen)
            ]
        dimension *= 2
    raise SolverError(f"the eigenvalues near {nominal:g} did not converge")


def _are_known(values: Vector, errors: Vector, known: list[_Mode]) -> Vector:
    """Each known mode accounts for one value, if that is near enough."""
    is_known = np.zeros(len(values), dtype=bool)
    for mode in known:
        distances = np.where(
            is_known, np.inf, np.nan_to_num(np.abs(values - mode.value), nan=np.inf)
        )
        k = int(distances.argmin())
        slack = min(errors[k] + mode.error, _ROUGH * abs(mode.value))
        is_known[k] |= distances[k] < _SAME * abs(mode.value) + slack
    return is_known


def _may_grow(pairs: RitzPairs, shift: float, band: Band) -> Vector:
    """Whether each Ritz value is within its residual of a growing one in `band`."""
    angle = np.clip(np.angle(pairs.values), -np.pi / 2, np.pi / 2)
    nearest = np.clip(np.abs(pairs.values), *band) * np.exp(1j * angle)
    return np.abs(pairs.values - nearest) < pairs.residuals * np.abs(nearest - shift)


def _check_parity(pencil: _Pencil, found: Spectrum, options: StabilityOptions) -> None:
    """Of the real modes that grow. At a fold one has rounding error for a sign, and is left out."""
    real = found.eigenvalues[found.eigenvalues.imag == 0].real
    gap = 1e-3 * options.shifts[0]
    rates = (options.checked_from + k * gap for k in range(3 * len(real) + 1))
    slowest = next(rate for rate in rates if not any(abs(real - rate) < gap))
    changes = pencil.determinant_sign(slowest) != found.far_sign
    if np.count_nonzero(real > slowest) % 2 != changes:
        raise SolverError(
            "the sign of the determinant contradicts the growing modes that were found"
        )
