"""One quantity against distance or time, from a table as people publish it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from icefold.inputs.data import (
    calendars,
    cleaning,
    columns,
    distance,
    files,
    firn,
    rounding,
    values,
)
from icefold.inputs.data.distance import Positions
from icefold.inputs.data.geography import Flowline
from icefold.inputs.data.sheet import EMPTY, Reading, Sheet, Wanted
from icefold.inputs.settings import FieldSpec
from marine_ice.errors import InputError
from marine_ice.profiles import ROUNDING, Array

PARTIAL = ("surface", "thickness", "speed", "melt")
"""These need not reach the divide."""


def read_table(spec: FieldSpec, wanted: Wanted) -> tuple[Array, Array, Reading]:
    """Increasing abscissae and their values, in the wanted units. A bed is an elevation."""
    with _opened(spec, wanted) as (sheet, spec, reading):
        return *_read(sheet, spec, wanted, reading), reading


def flowline_of(spec: FieldSpec, wanted: Wanted) -> Flowline | None:
    """The places of a table's rows with their distances, if it gives places."""
    with _opened(spec, wanted) as (sheet, spec, reading):
        way = _way(sheet, spec, wanted)
        try:
            located = distance.places_of(sheet, spec, wanted)
        except InputError:  # it has a distance then, or reading it will say what is wrong
            return None
        if located is None:
            return None
        x = distance.along(sheet, way, sheet.numbers(way.indices), spec, wanted, reading)
        return Flowline(reading.file, located, x)


@contextmanager
def _opened(spec: FieldSpec, wanted: Wanted) -> Iterator[tuple[Sheet, FieldSpec, Reading]]:
    reading = Reading(Path(spec.file).name if spec.file else "an xarray object")
    try:
        with files.opened(spec, wanted) as sheet:
            if len(sheet.titles) == 2 and not any(sheet.titles):
                numbered = {"x_column": spec.x_column or 1, "column": spec.column or 2}
                spec = spec.model_copy(update=numbered)
            yield sheet, spec, reading
    except InputError as error:
        raise InputError(f"{spec.file or reading.file} (for {wanted.quantity}): {error}") from None


def _way(sheet: Sheet, spec: FieldSpec, wanted: Wanted) -> Positions:
    ways, name = distance.candidates(sheet, spec, wanted), spec.x_column or wanted.against
    columns.one(sheet, [way.columns[0] for way in ways], name, wanted.option("x_column"))
    return ways[0]


def _read(sheet: Sheet, spec: FieldSpec, wanted: Wanted, reading: Reading) -> tuple[Array, Array]:
    name, way = wanted.quantity, _way(sheet, spec, wanted)
    fits = files.fitting(sheet, spec, wanted)
    column = columns.one(sheet, fits, spec.column or name, wanted.option("column"))
    reading.variable, reading.unused = column.title, _resemblances(sheet)
    for positions in (way, *distance.coordinates(sheet)):
        reading.use(column.title, *(one.title for one in positions.columns))
    *coordinates, numbers = sheet.numbers([*way.indices, column.index])
    x, order = _abscissae(sheet, way, coordinates, spec, wanted, reading)
    y = values.converted(sheet, column, numbers, spec, wanted, reading)
    if name in ("surface", "thickness"):
        y = y - firn.air_in(sheet, column, spec, wanted, reading)
    if name == "melt" and wanted.against == "x":  # it has gaps wherever the ice is aground
        y = cleaning.bridged(x, y)
    if sheet.attribute(column.index, "averaged"):
        reading.notes.append(
            f"it is the mean over {sheet.attribute(column.index, 'averaged')}; "
            f"choose one with {wanted.option('time')}="
        )

    # The order is judged in the file's own numbers, which a message can quote.
    quoted = coordinates[0] + 0 * x if len(coordinates) == 1 and order is None else x
    order = np.arange(len(x)) if order is None else order
    rows = order[cleaning.usable_rows(quoted[order], y[order], lambda k: sheet.place(order[k]))]
    rows = rows if x[rows[-1]] > x[rows[0]] else rows[::-1]
    unplaced = np.flatnonzero(np.isnan(x) & ~np.isnan(y))
    unread = [*sheet.notes, *(f"{sheet.place(k)} has no {wanted.against}" for k in unplaced[:1])]
    reading.notes += unread
    slack = ROUNDING * np.ptp(x[rows])
    is_lost = spec.divide is None and not x[rows[0]] - slack <= 0 <= x[rows[-1]] + slack
    if is_lost and (name not in PARTIAL or wanted.against == "time"):
        start = "the divide" if wanted.against == "x" else "the start"
        if abs(x[origin := int(np.nanargmin(np.abs(x)))]) <= slack:
            raise InputError(f"{sheet.place(origin)}, {start}, has no value; fill in the gap")
        if unread and wanted.against == "x":
            raise InputError(f"it leaves out the divide, and {unread[0]}; mend or delete that")
    if wanted.against == "time":
        return x[rows], y[rows]
    reading.rounding = rounding.step_of(x[rows], y[rows], reading.rounding)
    x, y, joined = cleaning.merged(x[rows], y[rows], lambda k: sheet.place(rows[k]))
    if joined:
        more = f", and {len(joined) - 1} more such," if len(joined) > 1 else ""
        reading.notes.append(f"{joined[0]}{more} all but coincide, so their mean is used")
    return x, y


def _abscissae(
    sheet: Sheet,
    way: Positions,
    numbers: list[Array],
    spec: FieldSpec,
    wanted: Wanted,
    reading: Reading,
) -> tuple[Array, Array | None]:
    """For each row; and, if their places put them on a flowline, the rows to use in order."""
    if wanted.against == "time":
        reading.along, times = way.titles, cleaning.without_fill(numbers[0])
        return calendars.years_in(sheet, way.columns[0], times, spec, wanted, reading), None
    is_free = spec.divide is None and spec.x_column is None
    if is_free and (sheet.places or distance.coordinates(sheet)) and (line := wanted.flowline()):
        try:
            if located := distance.places_of(sheet, spec, wanted):
                return distance.on_flowline(line, located, reading)
        except InputError as error:
            if len(way.columns) == 2 or sheet.places:
                raise
            reading.notes.append(f"{error}, so {way.titles} places its rows")
    return distance.along(sheet, way, numbers, spec, wanted, reading), None


def _resemblances(sheet: Sheet) -> dict[str, str]:
    found = {
        title: EMPTY if sheet.is_empty(index) else columns.resemblance(sheet, index)
        for index, title in enumerate(sheet.titles)
        if title
    }
    return found | {title: columns.resembled_by(title) for title in sheet.others}
