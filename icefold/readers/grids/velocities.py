"""The second component of a velocity on a grid, its error, and the axes along which it is given."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from icefold.readers import geography, series
from icefold.readers.geography import DEGREES, Places
from icefold.readers.options import FieldSpec
from icefold.readers.table import DataTable, Reading, Wanted
from icefold.readers.tables import cleaning, columns, statements
from icefold.readers.tables.columns import Column
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_X_TO_Y = str.maketrans("xXuU", "yYvV")
_EASTWARD = re.compile(r"(?i)eastward|true east|geographic east|\b(ve|v ?east|u ?east)\b")
_PACE = 100.0  # m: a step along a vector, to see which way it points on another map
_DEGREE = 111e3  # m


def completed(
    table: DataTable, column: Column, x: Array, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    """A row for each node: the components along the axes of its grid, and the error or NaN."""
    assert table.places
    velocity = np.column_stack([x, _y_component(table, column, spec, wanted, reading)])
    if spec.flip:
        velocity *= [-1 if spec.flip in (axis, "both") else 1 for axis in "xy"]
    said = f"{statements.own_text(table, column)} {table.attribute(column.index, 'standard_name')}"
    is_said = spec.axes is None and bool(_EASTWARD.search(said.replace("_", " ")))
    crs = table.places.crs and geography.projection(table.places.crs)
    if is_said or spec.axes == "east-north":
        if not crs:
            raise InputError("it points east and north, so its map must be known; set crs")
        if crs.is_projected:
            velocity = turned(velocity, table.places.to(DEGREES), crs)
            reading.assumed.append("it points to true east and north, and is turned to the map")
    elif table.is_curved:
        raise InputError(
            "its grid is curved, and it does not say which way its components point; if to true "
            "east and north, set speed.axes=east-north"
        )
    return np.column_stack([velocity, _error(table, wanted, reading)])


def turned(vectors: Array, places: Places, crs: object) -> Array:
    """From along the axes of the map of their `places`, to along those of `crs`."""
    angle = np.nan_to_num(np.arctan2(vectors[:, 1], vectors[:, 0]))
    step = _PACE * np.array([np.cos(angle), np.sin(angle)])
    if geography.projection(places.crs).is_geographic:
        step = step / _DEGREE / [np.cos(np.radians(places.north)), np.ones(len(angle))]
    here = places.to(crs)
    ahead = Places(places.east + step[0], places.north + step[1], places.crs).to(crs)
    with np.errstate(invalid="ignore"):  # at a pole
        way = np.column_stack([ahead.east - here.east, ahead.north - here.north])
        return way * (np.hypot(*vectors.T) / np.hypot(*way.T))[:, None]


def _y_component(
    table: DataTable, column: Column, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    """From the same file, or from one whose name has vy for vx."""
    fits = _partners(table, column, spec, wanted)
    if len(fits) == 1 and fits[0] != column:
        reading.use(fits[0].title)
        reading.variable += f" and {fits[0].title}"
        return _like_x(table, fits[0], spec, wanted, reading.unit)
    path = Path(spec.file or "-")
    beside = path.with_name(re.sub("(?i)(?<=v)x", lambda x: x[0].translate(_X_TO_Y), path.name))
    if beside != path and beside.is_file() and len(table.titles) == 1:
        its = spec.model_copy(update={"file": str(beside), "column": None})
        with series.opened(its, replace(wanted, quantity="vy")) as (other, _, unused):
            if other.shape == table.shape:
                only = series.chosen(other, its, replace(wanted, quantity="vy"), unused)
                reading.variable += f" and {beside.name}"
                return _like_x(other, only, its, wanted, reading.unit)
    raise InputError(
        "a plan view needs both components of the velocity, as vx and vy; or name them with "
        "speed.column= and speed.y_column="
    )


def _like_x(
    table: DataTable, column: Column, spec: FieldSpec, wanted: Wanted, unit: str | None
) -> Array:
    """Return a y component, which has the `unit` of the x component unless it has its own."""
    if not column.unit:
        spec = spec.model_copy(update={"unit": unit})
    numbers = table.numbers([column.index])[0]
    return series.quantity(table, column, numbers, spec, wanted, Reading(""))


def _partners(table: DataTable, column: Column, spec: FieldSpec, wanted: Wanted) -> list[Column]:
    """The columns that may be the y component to this x component."""
    if spec.y_column is not None:
        fits = columns.find(table, "", wanted.unit, spec.y_column)
        return [columns.one(table, fits, spec.y_column, "speed.y_column")]
    is_x = column in columns.find(table, "vx", wanted.unit)
    name = column.title.partition(" (")[0]
    twins = {name[:k] + name[k].translate(_X_TO_Y) + name[k + 1 :] for k in range(len(name))}
    titles = {title.partition(" (")[0] for title in table.titles}
    for twin in sorted(twins & titles - {name}) if spec.column or is_x else ():
        return columns.find(table, "", wanted.unit, twin)
    return columns.find(table, "vy", wanted.unit) if spec.column or is_x else []


def _error(table: DataTable, wanted: Wanted, reading: Reading) -> Array:
    """Of the vector: from those of its components, or else from that of the speed."""
    assert table.shape
    found = [columns.only(table, f"{name} error", wanted.unit) for name in ("vx", "vy", "speed")]
    parts = [part for part in (found[:2] if any(found[:2]) else found[2:]) if part]
    errors = [
        cleaning.without_fill(table.numbers([part.index])[0])
        * wanted.factor(part.unit or reading.unit or wanted.unit)
        for part in parts
    ]
    reading.use(*(part.title for part in parts))
    return np.linalg.norm(errors, axis=0) if errors else np.full(np.prod(table.shape), np.nan)
