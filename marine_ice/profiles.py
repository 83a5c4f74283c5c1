"""Quantities that vary along the flowline: formulas and tables of x in metres."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from marine_ice.errors import InputError

Array = NDArray[Any]
ROUNDING = 1e-11
"""Of the size of some data: a computed value this near to a bound is on it."""
_MAX_SMOOTHING_SAMPLES = 2_000_000


class Profile(Protocol):
    """A smooth function on 0 ≤ x ≤ `end`."""

    end: float

    def __call__(self, x: Array) -> Array:
        """Its values."""

    def slope(self, x: Array) -> Array:
        """Its derivative."""


class Polynomial:
    """Σ coefficients[k]·(x/scale)ᵏ."""

    end = np.inf

    def __init__(self, coefficients: Sequence[float], scale: float) -> None:
        self._coefficients, self._scale = [float(c) for c in coefficients[::-1]], scale
        self._derivative = (np.polyder(self._coefficients) / scale).tolist() or [0.0]

    def __call__(self, x: Array) -> Array:
        return self._horner(self._coefficients, x)

    def slope(self, x: Array) -> Array:
        return self._horner(self._derivative, x)

    def _horner(self, coefficients: Sequence[float], x: Array) -> Array:
        """On a few hundred points, np.polyval takes three times as long."""
        s = x / self._scale
        value = np.full(np.shape(s), coefficients[0], dtype=np.result_type(s))
        for coefficient in coefficients[1:]:
            value *= s
            if coefficient:
                value += coefficient
        return value


class Formula:
    """A Python function of x, for arrays or for single numbers."""

    end = np.inf

    def __init__(self, function: Callable[[Any], Any], factor: float = 1.0) -> None:
        self._factor = factor
        try:
            function(np.array([1.0, 2.0]))
            self._function = function
        except (TypeError, ValueError):
            self._function = np.vectorize(function, otypes=[float])

    def __call__(self, x: Array) -> Array:
        flat = np.ravel(x) if np.ndim(x) > 1 else x  # a user's function may loop over its points
        return np.reshape(self._factor * self._function(flat) + np.zeros_like(flat), np.shape(x))

    def slope(self, x: Array) -> Array:
        # One-sided at the divide, where the function may not go on.
        before, after = np.maximum(x - 0.25, 0.0), x + 0.25
        return np.asarray((self(after) - self(before)) / (after - before))


class Perturbed:
    """Another profile plus `change`, or if that is `relative`, times one plus it."""

    def __init__(self, base: Profile, change: Profile, *, relative: bool) -> None:
        self._base, self._change, self._is_relative, self.end = base, change, relative, base.end

    def __call__(self, x: Array) -> Array:
        base = self._base(x)
        return base + self._change(x) * (base if self._is_relative else 1.0)

    def slope(self, x: Array) -> Array:
        if not self._is_relative:
            return self._base.slope(x) + self._change.slope(x)
        return self._base.slope(x) * (1 + self._change(x)) + self._base(x) * self._change.slope(x)


class Bumps:
    """Σ heights·exp(−((x − centres)/width)²)."""

    end = np.inf

    def __init__(self, centres: Array, heights: Array, width: float) -> None:
        self._centres, self._heights, self._width = centres, heights, width

    def __call__(self, x: Array) -> Array:
        return np.exp(-(self._offsets(x) ** 2)) @ self._heights

    def slope(self, x: Array) -> Array:
        offsets = self._offsets(x)
        return (-2 / self._width * offsets * np.exp(-(offsets**2))) @ self._heights

    def _offsets(self, x: Array) -> Array:
        return np.subtract.outer(x, self._centres) / self._width


class Table:
    """A cubic spline through samples, after a Gaussian of standard deviation `smoothing`.

    Newton iterates may stray past the ends and see a straight line there. No result does.
    """

    def __init__(self, x: Array, values: Array, smoothing: float = 0.0) -> None:
        self.x, self.values, self.smoothing, self.end = x, values, smoothing, float(x[-1])
        self._spline = _smoothed(x, values, smoothing) if smoothing else _spline(x, values)

    def __call__(self, x: Array) -> Array:
        inside = self._inside(x)
        beyond = (x - inside) * self._spline(inside, 1) if np.count_nonzero(x - inside) else 0.0
        return np.asarray(self._spline(inside) + beyond)

    def slope(self, x: Array) -> Array:
        return np.asarray(self._spline(self._inside(x), 1))

    def _inside(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.x[0]), self.end)


class Levelled:
    """A table that keeps, beyond either end, the value that it has there."""

    end = np.inf

    def __init__(self, table: Table) -> None:
        self._table = table

    def __call__(self, x: Array) -> Array:
        return self._table(np.clip(x, self._table.x[0], self._table.end))

    def slope(self, x: Array) -> Array:
        return self._table.slope(x) * ((self._table.x[0] < x) & (x < self._table.end))


def unsmoothed(profile: Profile, x: Array) -> Array:
    """Of a table, straight lines between its rows."""
    return np.interp(x, profile.x, profile.values) if isinstance(profile, Table) else profile(x)


def _spline(x: Array, values: Array) -> Any:
    """The cubic spline, with its slopes cut back wherever they would invent a hill or a hollow.

    That is Hyman's (1983) filter. It spares a crest or trough where the samples bend evenly.
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    derivatives, secants = CubicSpline(x, values)(x, 1), np.diff(values) / np.diff(x)
    is_even = np.zeros(len(x), dtype=bool)
    if len(x) >= 5:
        spacing, bends = np.diff(x), np.diff(secants) / (x[2:] - x[:-2])
        around = np.pad(
            np.lib.stride_tricks.sliding_window_view(bends, 3), ((1, 1), (0, 0)), "edge"
        )
        largest = np.abs(around).max(axis=1)
        signs = np.lib.stride_tricks.sliding_window_view(np.pad(np.sign(secants), 2, "edge"), 4)
        is_even = np.pad(np.abs(around @ [1, -2, 1]) < 0.5 * largest, 1, "edge")
        is_even &= (signs.min(axis=1) < 0) & (signs.max(axis=1) > 0)
        # A spline rings far from a cliff; the parabola through three samples does not.
        local = secants[:-1] + bends * spacing[:-1]
        rings = np.abs(derivatives[1:-1] - local) > largest * np.minimum(spacing[1:], spacing[:-1])
        derivatives[1:-1][rings] = local[rings]
    before, after = np.append(secants[0], secants), np.append(secants, secants[-1])
    bound = 3 * np.minimum(abs(before), abs(after)) * np.sign(after) * (before * after > 0)
    limited = np.clip(derivatives, np.minimum(bound, 0), np.maximum(bound, 0))
    return CubicHermiteSpline(x, values, np.where(is_even, derivatives, limited))


def _smoothed(x: Array, values: Array, length: float) -> Any:
    from scipy.interpolate import CubicSpline
    from scipy.signal import fftconvolve
    from scipy.signal.windows import gaussian

    span = x[-1] - x[0]
    if length > span / 4 * (1 + ROUNDING):
        raise InputError(f"smoothing over {length:g} m is too much for a table {span:g} m long")
    spacing = min(max(length / 8, np.median(np.diff(x)) / 8), np.median(np.diff(x)))
    even = np.linspace(x[0], x[-1], min(round(span / spacing), _MAX_SMOOTHING_SAMPLES) + 1)
    spacing = even[1] - even[0]
    radius = int(6 * length / spacing) + 1
    kernel = gaussian(2 * radius + 1, length / spacing)
    # Reflecting through the end points keeps their values and the trend there.
    padded = np.pad(_spline(x, values)(even), radius, mode="reflect", reflect_type="odd")
    smooth = fftconvolve(padded, kernel / kernel.sum(), "valid")
    return (CubicSpline if spacing <= length else _spline)(even, smooth)


def detail_length(profile: Profile, length: float, tolerance: float) -> float:
    """The widest spacing at which local cubics follow `profile` to a fraction of its size."""
    samples = profile(np.linspace(0, length, 2**14 + 1))
    allowed = tolerance * np.abs(samples).max()
    cells = 8.0
    while cells < 2**13:
        at = profile(np.linspace(0, length, 2 * round(cells) + 1))
        knots, middles = at[::2], at[3:-3:2]
        cubic = (9 * (knots[1:-2] + knots[2:-1]) - knots[:-3] - knots[3:]) / 16
        if np.abs(cubic - middles).max() <= allowed:
            break
        cells *= 2**0.25
    return length / cells
