"""Gaps, values that stand for gaps, the order of the rows, and rows that all but coincide."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from marine_ice.errors import InputError
from marine_ice.profiles import Array

Place = Callable[[int], str]
FILL_VALUES = (-9999, -9999.9, -99999, -999999, -32767, -32768, -(2**31), 1 - 2**31)
DOUBTFUL = (0, -999, -999.9, 9999, 32767, 65535, 99999)
"""These can be true, and are gaps only where the column leaps to them."""
_LEAP = 10.0  # times the largest of the steps nearby
_COINCIDENT = 0.1  # of the spacing on either side


def is_among(values: Array, fills: Sequence[float]) -> Array:
    """Whether each value is one of the `fills`, which a file may hold in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*fills, *np.array(fills, dtype=np.float32)])


def without_fill(values: Array, missing: Sequence[float] = ()) -> Array:
    """With NaN for what stands for a gap in any column, and for those `missing` values."""
    is_fill = is_among(values, [*FILL_VALUES, *missing]) | ~(np.abs(values) < 1e30)
    return np.where(is_fill, np.nan, values)


def doubtful_runs(values: Array) -> list[slice]:
    """Runs of a value such as 0 that the rows beside them do not lead up to."""
    steps = np.abs(np.diff(values, prepend=np.nan, append=np.nan))
    found = []
    for fill in DOUBTFUL:
        edges = np.flatnonzero(np.diff(is_among(values, [fill]), prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            nearby = np.append(steps[max(start - 5, 0) : start], steps[stop + 1 : stop + 6])
            nearby, leaps = (v[np.isfinite(v)] for v in (nearby, steps[[start, stop]]))
            if len(nearby) >= 3 and len(leaps) and leaps.min() > _LEAP * nearby.max() > 0:
                found.append(slice(start, stop))
    return found


def bridged(x: Array, values: Array) -> Array:
    """With straight lines across the gaps between values."""
    is_known = ~np.isnan(x + values)
    if is_known.sum() < 2:
        return values
    order = np.argsort(x[is_known])
    across = np.interp(x, x[is_known][order], values[is_known][order], np.nan, np.nan)
    return np.where(is_known, values, across)


def usable_rows(x: Array, values: Array, place: Place) -> Array:
    """The rows without the gaps at either end and without repeats, by increasing x."""
    rows = np.flatnonzero(~np.isnan(x + values))
    if len(rows) < 2:
        raise InputError("it has fewer than two rows with values")
    if (gaps := np.flatnonzero(np.diff(rows) > 1)).size:
        raise InputError(f"{place(rows[gaps[0]] + 1)} has no value; fill it in or delete it")
    rows = rows[np.append(True, (np.diff(x[rows]) != 0) | (np.diff(values[rows]) != 0))]
    steps = np.diff(x[rows])
    direction = 1 if (np.sign(steps).sum() or steps.sum()) > 0 else -1
    if (wrong := np.flatnonzero(direction * steps <= 0)).size:
        before, row = rows[wrong[0] : wrong[0] + 2]
        raise InputError(
            f"{place(row)}: {x[row]:g} after {x[before]:g} breaks the order of the rows"
        )
    return rows[::direction]


def merged(x: Array, values: Array, place: Place) -> tuple[Array, Array, list[str]]:
    """With the mean for rows that all but coincide, as where two surveys meet, and their names.

    The small difference between them would be a cliff. A large one is taken to be one.
    """
    spacing, changes = np.diff(x), np.abs(np.diff(values))
    if len(x) < 5:
        return x, values, []
    wide = np.lib.stride_tricks.sliding_window_view(np.pad(spacing, 3, "edge"), 7).max(axis=1)
    edges = np.flatnonzero(np.diff(spacing < _COINCIDENT * wide, prepend=False, append=False))
    is_first, names, slight = np.ones(len(x), dtype=bool), [], 0.02 * np.ptp(values)
    for first, last in edges.reshape(-1, 2):
        beside = [k for k in (first - 1, last) if 0 <= k < len(spacing)]
        is_near = x[last] - x[first] < _COINCIDENT * spacing[beside].min()
        change, span = np.ptp(values[first : last + 1]), x[last] - x[first]
        is_steeper = change > 2 * span * (changes / spacing)[beside].max()
        if is_near and is_steeper and change <= max(slight, changes[beside].max()):
            is_first[first + 1 : last + 1] = False
            names.append(f"{place(first)} and {place(last)}")
    group = np.cumsum(is_first) - 1
    x, values = (np.bincount(group, v) / np.bincount(group) for v in (x, values))
    return x, values, names
