"""Sampling a grid along a line, a tile at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from icefold.inputs.data import arrays, distance, geography
from icefold.inputs.data.cells import MAX_ROWS
from icefold.inputs.data.cleaning import without_fill
from icefold.inputs.data.sheet import Sheet, Wanted
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_TILE = 256


def axes_of(dataset: xr.Dataset, name: str) -> distance.Positions | None:
    """The two axes of the array `name`, among those of `arrays.catalogue`, if it is a map."""
    names, listed = arrays.catalogue(dataset)
    dimensions = {str(d) for d, size in dataset[name].sizes.items() if size >= 4}
    pairs = distance.coordinates(listed)
    return next((p for p in pairs if {names[k] for k in p.indices} == dimensions), None)


def table_along(
    dataset: xr.Dataset, name: str, line: tuple[Array, Array, Any], wanted: Wanted
) -> Sheet:
    """Every array on the grid of `name`, along a `line` of places and their projection."""
    names, listed = arrays.catalogue(dataset)
    axes = axes_of(dataset, name)
    assert axes
    dimensions = [names[k] for k in axes.indices]
    nodes = [dataset[dimension].values.astype(float) for dimension in dimensions]
    scaled = [distance.places(listed, axes, [v, v], None, wanted)[k] for k, v in enumerate(nodes)]
    crs = distance.places(listed, axes, [nodes[0], nodes[0]], None, wanted)[2]
    x, points = _points(line, crs, scaled, axes.in_degrees)
    positions = [_fractional_index(*pair) for pair in zip(scaled, points, strict=True)]
    if np.isnan(positions[0] + positions[1]).all():
        raise InputError("the line lies outside the grid; check its columns, and crs")
    kept = [k for k, n in enumerate(names) if set(dataset[n].squeeze().dims) == set(dimensions)]
    if name not in [names[k] for k in kept]:
        raise InputError(f"{name} has more than one map, along {dataset[name].dims}; cut one out")

    def numbers(indices: Sequence[int]) -> list[Array]:
        grids = (dataset[names[kept[k - 1]]].squeeze().transpose(*dimensions) for k in indices if k)
        return [_sampled(next(grids), *positions) if k else x for k in indices]

    return Sheet(
        ["distance along flowline (m)", *(listed.titles[k] for k in kept)],
        numbers,
        lambda k: f"the line at {x[k] / 1e3:.1f} km",
        arrays.remarks_on(dataset[name]),
        {place: listed.standard_names[k] for place, k in enumerate(kept, 1)},
    )


def _points(
    line: tuple[Array, Array, Any], crs: Any, axes: list[Array], in_degrees: bool
) -> tuple[Array, list[Array]]:
    """Distances, and places in the grid's coordinates, about as close together as its nodes."""
    east, north, own = line
    if own is not None and crs is None:
        raise InputError("the grid does not state its projection; set crs, as in crs=EPSG:3031")
    if own is not None:
        east, north = geography.transformed(east, north, own, crs)
    east = np.unwrap(east, period=360) if in_degrees else east
    cells = np.hypot(
        *(np.diff(v) / abs(a[1] - a[0]) for v, a in zip((east, north), axes, strict=True))
    )
    if not cells.sum() < MAX_ROWS:
        raise InputError("the line lies outside the grid; check its columns, and crs")
    parts = np.append(0, np.cumsum(np.ceil(cells / 1.25)))
    east, north = (np.interp(np.arange(parts[-1] + 1), parts, v) for v in (east, north))
    x = geography.distances(east, north, crs)
    return x, [(east - axes[0].min()) % 360 + axes[0].min() if in_degrees else east, north]


def _fractional_index(axis: Array, at: Array) -> Array:
    order = np.argsort(axis)
    return np.interp(at, axis[order], order, left=np.nan, right=np.nan)


def _sampled(grid: xr.DataArray, i: Array, j: Array) -> Array:
    values, inside = np.full(len(i), np.nan), np.flatnonzero(~np.isnan(i + j))
    at = np.array([i[inside], j[inside]]).T
    corners = np.clip(at.astype(int) - 1, 0, np.array(grid.shape) - 4)
    tiles, tile_of = np.unique(corners // _TILE, axis=0, return_inverse=True)
    for number in range(len(tiles)):
        here = tile_of.ravel() == number
        low, high = corners[here].min(axis=0), corners[here].max(axis=0) + 4
        block = without_fill(grid[low[0] : high[0], low[1] : high[1]].values.astype(float))
        rows, columns = (corners[here] - low).T[..., None] + np.arange(4)
        offsets = (at - corners)[here]
        across = _cubic(block[rows[:, :, None], columns[:, None, :]], offsets[:, 1:])
        values[inside[here]] = _cubic(across, offsets[:, 0])
    return values


def _cubic(samples: Array, t: Array) -> Array:
    """Between four samples at 0 to 3. It passes them only at a crest, and is linear at a gap."""
    t = np.broadcast_to(t, samples.shape[:-1])
    left = np.minimum(t.astype(int), 2)
    a, b = (np.take_along_axis(samples, (left + k)[..., None], -1)[..., 0] for k in (0, 1))
    first, second = np.moveaxis(np.diff(samples, 2), -1, 0)
    slope = samples[..., 1] - samples[..., 0]
    cubic = samples[..., 0] + t * (slope + (t - 1) / 2 * (first + (t - 2) / 3 * (second - first)))
    bends_evenly = (first * second > 0) & (np.abs(first - second) < 0.5 * np.abs(first + second))
    cubic = np.where(bends_evenly, cubic, np.clip(cubic, np.minimum(a, b), np.maximum(a, b)))
    return np.where(np.isnan(cubic), a + (t - left) * (b - a), cubic)
