"""One quantity all over a domain, from a grid as people publish it or from a mesh."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from icefold.readers import cleaning, columns, geography, series, ugrid
from icefold.readers.columns import Column
from icefold.readers.geography import Places
from icefold.readers.layers import Field, Grid
from icefold.readers.options import FieldSpec
from icefold.readers.table import DataTable, Reading, Wanted
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_X_TO_Y = str.maketrans("xXuU", "yYvV")
_PACE = 100.0  # m: a step along a vector, to see which way it points on another map
_DEGREE = 111e3  # m


def read_field(spec: FieldSpec, wanted: Wanted, *, leads: bool) -> tuple[Field, Reading] | None:
    """On the map of `wanted.window`, or if it `leads`, on its own. None for a table along x.

    A speed has three parts: its components, and their error, which may be NaN.
    """
    if spec.file and ugrid.is_mesh(Path(spec.file)):
        return ugrid.read_field(Path(spec.file), spec, wanted)
    with series.opened(spec, wanted) as (table, spec, reading):
        if table.shape is None or table.places is None or wanted.window is None:
            return None
        column = series.chosen(table, spec, wanted, reading)
        found = series.quantity(
            table, column, table.numbers([column.index])[0], spec, wanted, reading
        )
        if np.isnan(found).all():
            raise InputError(f"{column.title!r} has no values in the domain")
        if wanted.quantity == "speed":
            across = _y_component(table, column, spec, wanted, reading)
            found = np.column_stack([found, across, _error(table, wanted, reading)])
        grid, own = _as_grid(table.places, table.shape, found), table.places.crs
        if leads and own is not None and geography.projection(own).is_geographic:
            raise InputError("it is in degrees; warp it to a map in metres, such as EPSG:3031")
        target = own if leads else wanted.window.crs
        if own is not None and target is not None and not _is_same_map(wanted.window, own, target):
            reading.assumed.append("it is carried to the bed's map")
            grid = _carried(grid, own, wanted.window)
        return replace(grid, crs=geography.projection(target).to_wkt() if target else ""), reading


def _y_component(
    table: DataTable, column: Column, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    """From the same file, or from one whose name has vy for vx."""
    name = column.title.partition(" (")[0]
    twin = name.translate(_X_TO_Y)
    fits = columns.find(table, "", wanted.unit, twin) if spec.column and twin != name else []
    if spec.column or column in columns.find(table, "vx", wanted.unit):
        fits = fits or columns.find(table, "vy", wanted.unit)
    if len(fits) == 1 and fits[0] != column:
        reading.use(fits[0].title)
        reading.variable += f" and {fits[0].title}"
        return series.quantity(
            table, fits[0], table.numbers([fits[0].index])[0], spec, wanted, Reading("")
        )
    path = Path(spec.file or "-")
    beside = path.with_name(re.sub("(?i)(?<=v)x", lambda x: x[0].translate(_X_TO_Y), path.name))
    if beside != path and beside.is_file() and len(table.titles) == 1:
        its = spec.model_copy(update={"file": str(beside), "column": None})
        with series.opened(its, replace(wanted, quantity="vy")) as (other, _, unused):
            if other.shape == table.shape:
                only = series.chosen(other, its, replace(wanted, quantity="vy"), unused)
                reading.variable += f" and {beside.name}"
                return series.quantity(
                    other, only, other.numbers([only.index])[0], its, wanted, unused
                )
    raise InputError("a plan view needs both components of the velocity, as vx and vy")


def _error(table: DataTable, wanted: Wanted, reading: Reading) -> Array:
    assert table.shape
    parts = [columns.only(table, f"{name} error", wanted.unit) for name in ("vx", "vy")]
    errors = [
        cleaning.without_fill(table.numbers([part.index])[0])
        * wanted.factor(part.unit or reading.unit or wanted.unit)
        for part in parts
        if part
    ]
    reading.use(*(part.title for part in parts if part))
    return np.linalg.norm(errors, axis=0) if errors else np.full(np.prod(table.shape), np.nan)


def _as_grid(nodes: Places, shape: tuple[int, int], values: Array) -> Grid:
    x, y = nodes.east[:: shape[1]], nodes.north[: shape[1]]
    i, j = np.argsort(x), np.argsort(y)
    return Grid(x[i], y[j], values.reshape(*shape, *values.shape[1:])[i][:, j].astype("float32"))


def _is_same_map(window: Places, own: Any, target: Any) -> bool:
    here, there = window.to(target), window.to(own)
    return bool(np.hypot(here.east - there.east, here.north - there.north).max() < 1)


def _carried(grid: Grid, own: Any, window: Places) -> Grid:
    """To as many nodes on the map of the `window`. Vectors turn with the map."""
    in_degrees = geography.projection(own).is_geographic
    spacing = (np.ptp(window.east) * np.ptp(window.north) / grid.nodes[..., 0].size) ** 0.5
    x, y = (
        np.arange(along.min() - 2 * spacing, along.max() + 3 * spacing, spacing)
        for along in (window.east, window.north)
    )
    nodes = Grid(x, y, np.empty(0)).nodes.reshape(-1, 2)
    there = Places(nodes[:, 0], nodes[:, 1], window.crs).to(own)
    east = (there.east - grid.x[0]) % 360 + grid.x[0] if in_degrees else there.east
    values = grid.at(np.column_stack([east, there.north]))
    if values.ndim > 1:
        angle = np.nan_to_num(np.arctan2(values[:, 1], values[:, 0]))
        step = _PACE * np.array([np.cos(angle), np.sin(angle)])
        if in_degrees:
            step = step / _DEGREE / [np.cos(np.radians(there.north)), np.ones(len(nodes))]
        ahead = Places(there.east + step[0], there.north + step[1], own).to(window.crs)
        way = np.column_stack([ahead.east, ahead.north]) - nodes
        values[:, :2] = way * (np.hypot(*values[:, :2].T) / np.hypot(*way.T))[:, None]
    return Grid(x, y, values.reshape(len(x), len(y), *values.shape[1:]).astype("float32"))
