"""A glacier's catchment: all the ice that flows to the same shelf as some point does."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from icefold.readers.layers import Grid
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_MOST_NODES = 30_000  # from which streamlines set out
_SLOWEST = 3.0  # m/yr: slower ice is taken to flow down its surface
_SLOPE_OVER = 10e3  # m
_FRINGE = 4e3  # m: floating ice no wider than twice this does not join two shelves


def area_where(grid: Grid, is_inside: Array) -> Any:
    """The cells around those nodes, as polygons with their corners cut."""
    import contourpy
    import shapely

    x, y = (np.pad(axis, 1, "reflect", reflect_type="odd") for axis in (grid.x, grid.y))
    tracer = contourpy.contour_generator(x, y, np.pad(is_inside, 1).T.astype(float))
    rings = [shapely.Polygon(ring) for ring in tracer.lines(0.5) if len(ring) > 3]
    return shapely.union_all(shapely.make_valid(np.array(rings, dtype=object)))


def downhill(grid: Grid, surface: Array, is_ice: Array) -> Array:
    """At each node, minus the gradient of a smoothed surface."""
    sigma = _SLOPE_OVER / grid.spacing
    total, weight = (ndimage.gaussian_filter(v * is_ice, sigma) for v in (surface, 1.0))
    return -np.stack(np.gradient(total / np.maximum(weight, 1e-9), grid.x, grid.y), axis=-1)


def trace(thickness: Grid, bed: Grid, speed: Grid, point: Array, draft: float) -> Any:
    """As a polygon, or None if the ice at `point` leaves the grid before it floats.

    `draft` is the share of floating ice that is under water.
    """
    import shapely

    stride = int(np.ceil((thickness.values.size / _MOST_NODES) ** 0.5))
    grid = Grid(thickness.x[::stride], thickness.y[::stride], thickness.values[::stride, ::stride])
    h, b = np.nan_to_num(grid.values), np.nan_to_num(bed.at(grid.nodes))
    is_ice, is_afloat = ndimage.binary_fill_holes(h > 0), (h > 0) & (draft * h < -b)
    if not (grid.covers(point) and is_ice[_nearest(grid, point[None])][0]):
        raise InputError("the grid has no ice at that point; it is LON,LAT, in degrees")
    flow = speed.at(grid.nodes)[..., :2]
    is_known = np.hypot(flow[..., 0], flow[..., 1]) > _SLOWEST
    flow = np.where(
        is_known[..., None], flow, downhill(grid, np.maximum(b + h, (1 - draft) * h), is_ice)
    )
    flow /= np.maximum(np.linalg.norm(flow, axis=-1, keepdims=True), 1e-30)
    starts = np.vstack([point, grid.nodes[is_ice]])
    reached = _ends(replace(grid, values=flow), starts, _shelves(grid, is_afloat), is_ice)
    if reached[0] <= 0:
        if reached[0] == 0:
            return None
        raise InputError("the ice at that point reaches no floating shelf")
    is_inside = np.zeros_like(is_ice)
    is_inside[is_ice] = reached[1:] == reached[0]
    parts = shapely.get_parts(area_where(grid, ndimage.median_filter(is_inside, 3)))
    return max(parts, key=lambda part: part.area).simplify(grid.spacing.max())


def _shelves(grid: Grid, is_afloat: Array) -> Array:
    """The number of the shelf at each node that floats, or 0."""
    is_wide = ndimage.distance_transform_edt(is_afloat, grid.spacing) > _FRINGE
    numbers = ndimage.label(is_wide, np.ones((3, 3)))[0]
    distance, nearest = ndimage.distance_transform_edt(~is_wide, grid.spacing, return_indices=True)
    return numbers[tuple(nearest)] * (is_afloat & (distance <= 2 * _FRINGE))


def _ends(flow: Grid, points: Array, shelves: Array, is_ice: Array) -> Array:
    """For each streamline, the shelf that it ends in; 0 if it leaves the grid, and else −1."""
    ends, moving, step = np.full(len(points), -1), np.arange(len(points)), flow.spacing.min()

    def heading(points: Array) -> Array:
        index = ((points - [flow.x[0], flow.y[0]]) / flow.spacing).T
        parts = np.moveaxis(flow.values, -1, 0)
        return np.transpose(
            [ndimage.map_coordinates(v, index, order=1, mode="nearest") for v in parts]
        )

    last = ends.copy()  # the shelf that it was in last, since it may pass over a lake
    for _ in range(2 * sum(is_ice.shape)):
        cell, is_on_grid = _nearest(flow, points), flow.covers(points)
        last[moving] = np.where(shelves[cell] > 0, shelves[cell], last[moving])
        stops = ~(is_on_grid & is_ice[cell])
        ends[moving] = np.maximum(last[moving], np.where(is_on_grid, -1, 0))
        if not len(moving := moving[~stops]):
            break
        points = points[~stops]
        points = points + step * heading(points + step / 2 * heading(points))
    return ends


def _nearest(grid: Grid, points: Array) -> tuple[Array, Array]:
    i, j = (
        np.rint(np.interp(points[:, k], axis, np.arange(len(axis)))).astype(int)
        for k, axis in enumerate((grid.x, grid.y))
    )
    return i, j
