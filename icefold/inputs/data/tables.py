"""One quantity against distance or time, from a table as people publish it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from icefold.inputs.data import cleaning, columns, distance, files
from icefold.inputs.data.columns import Column
from icefold.inputs.data.sheet import Sheet, Wanted
from icefold.inputs.settings import FieldSpec
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_NEVER_JUMP = ("bed", "width", "C", "A", "surface", "thickness", "speed")
_HEIGHTS = ("bed", "surface")
_ELLIPSOID = re.compile(r"ellipsoid|\bhae\b|(above|relative to|wrt) (the )?wgs", re.IGNORECASE)
_GEOID = re.compile(r"sea level|[ab]\.?s\.?l\b|(above|to|wrt) (the )?(\S+ )?geoid", re.IGNORECASE)


@dataclass
class Reading:
    """What was taken from a file. `unit` is None if none was given, and `notes` are warnings."""

    file: str
    variable: str = ""
    unit: str | None = None
    along: str = ""
    assumed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_table(spec: FieldSpec, wanted: Wanted) -> tuple[Array, Array, Reading]:
    """Increasing abscissae and their values, in the wanted units. A bed is an elevation."""
    reading = Reading(Path(spec.file).name if spec.file else "an xarray object")
    try:
        with files.opened(spec, wanted) as sheet:
            if len(sheet.titles) == 2 and not any(sheet.titles):
                numbered = {"x_column": spec.x_column or 1, "column": spec.column or 2}
                spec = spec.model_copy(update=numbered)
            return *_read(sheet, spec, wanted, reading), reading
    except InputError as error:
        raise InputError(f"{spec.file or reading.file} (for {wanted.quantity}): {error}") from None


def _read(sheet: Sheet, spec: FieldSpec, wanted: Wanted, reading: Reading) -> tuple[Array, Array]:
    ways = distance.candidates(sheet, spec, wanted)
    name = spec.x_column or wanted.against
    columns.one(sheet, [way.columns[0] for way in ways], name, wanted.option("x_column"))
    fits = files.fitting(sheet, spec, wanted)
    column = columns.one(sheet, fits, spec.column or wanted.quantity, wanted.option("column"))
    reading.variable, reading.unit = column.title, spec.unit or column.unit
    *coordinates, values = sheet.numbers([*ways[0].indices, column.index])
    x, reading.along = distance.along(sheet, ways[0], coordinates, spec, wanted)
    values = _in_wanted_unit(
        sheet, column, _with_gaps(sheet, values, spec, wanted, reading), spec, wanted, reading
    )

    # The order is judged in the file's own numbers, which a message can quote.
    rows = cleaning.usable_rows(
        coordinates[0] + 0 * x if len(coordinates) == 1 else x, values, sheet.place
    )
    rows = rows if x[rows[-1]] > x[rows[0]] else rows[::-1]
    unplaced = np.flatnonzero(np.isnan(x) & ~np.isnan(values))
    unread = [*sheet.notes, *(f"{sheet.place(k)} has no {wanted.against}" for k in unplaced[:1])]
    reading.notes += unread
    is_lost = spec.divide is None and not x[rows[0]] <= 0 <= x[rows[-1]]
    if is_lost and wanted.quantity not in ("surface", "thickness", "speed"):
        start = "the divide" if wanted.against == "x" else "the start"
        if x[origin := int(np.nanargmin(np.abs(x)))] == 0:
            raise InputError(f"{sheet.place(origin)}, {start}, has no value; fill in the gap")
        if unread and wanted.against == "x":
            raise InputError(f"it leaves out the divide, and {unread[0]}; mend or delete that")
    if wanted.against == "time":
        return x[rows], values[rows]
    x, values, joined = cleaning.merged(x[rows], values[rows], lambda k: sheet.place(rows[k]))
    if joined:
        more = f", and {len(joined) - 1} more such," if len(joined) > 1 else ""
        reading.notes.append(f"{joined[0]}{more} all but coincide, so their mean is used")
    return x, values


def _with_gaps(
    sheet: Sheet, values: Array, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    values = cleaning.without_fill(values, None if spec.missing == "none" else spec.missing)
    is_judged = spec.missing is None and wanted.against == "x" and wanted.quantity in _NEVER_JUMP
    for run in cleaning.doubtful_runs(values) if is_judged else ():
        fill = "zeros" if values[run.start] == 0 else f"{values[run.start]:g}"
        where = f"the run of {fill} from {sheet.place(run.start)} to {sheet.place(run.stop - 1)}"
        cure = f"if it is true, set {wanted.option('missing')}=none"
        if not (np.isnan(values[: run.start]).all() or np.isnan(values[run.stop :]).all()):
            raise InputError(f"{where} looks like missing data; fill it in or delete it, or {cure}")
        values[run] = np.nan
        reading.notes.append(f"{where} is taken for missing data, and cut off; {cure}")
    return values


def _in_wanted_unit(
    sheet: Sheet, column: Column, values: Array, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    name, unit = wanted.quantity, reading.unit or wanted.unit
    meaning = f"{column.title} {sheet.standard_names.get(column.index, '')}".replace("_", " ")
    if reading.unit is None and wanted.unit:
        if name == "bed" and np.nan_to_num(np.abs(values)).max() < 10:
            raise InputError("the bed has no unit and could be in km; add unit=km or unit=m")
        reading.assumed.append(f"the unit is {wanted.unit}")
    is_balance = wanted.unit == "m/yr" and name != "speed"
    is_marked = (
        spec.unit or units.ICE_EQUIVALENT.search(unit) or units.WATER_EQUIVALENT.search(unit)
    )
    if (
        is_balance
        and not is_marked
        and re.search(r"(?i)water[ _-]eq|\bw\.e\b", meaning + sheet.remarks)
    ):
        unit += " w.e."
        reading.assumed.append("it is water equivalent, as the file says")
    try:
        values = values * wanted.factor(unit)
    except InputError as error:
        raise InputError(f"{error}; give the unit with {wanted.option('unit')}=") from None
    if name == "speed" and column in columns.find(sheet, "vx", wanted.unit):
        other = columns.one(sheet, columns.find(sheet, "vy", wanted.unit), "vy", "speed.column")
        values = np.hypot(values, _column(sheet, other, wanted))
    if name == "melt" and re.search(r"(?i)balance|massbf|\bbmb\b", meaning):
        reading.assumed.append("it is a mass balance, so melt is negative")
        return -values
    is_depth = column.is_depth or "depth" in meaning if spec.depth is None else spec.depth
    values = -values if name == "bed" and is_depth else values
    return values - _geoid(sheet, column, spec, wanted, reading) if name in _HEIGHTS else values


def _geoid(
    sheet: Sheet, column: Column, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    """What to take off heights, to measure them from sea level."""
    datum, cure = spec.datum, f"set {wanted.option('datum')}=geoid if they are above sea level"
    for text in (column.title.replace("_", " "), sheet.remarks):
        says = [bool(pattern.search(text)) for pattern in (_ELLIPSOID, _GEOID)]
        if datum is None and all(says):
            raise InputError(
                f"it names both the ellipsoid and sea level as datum; {cure}, else ellipsoid"
            )
        datum = datum or ("ellipsoid" if says[0] else "geoid" if says[1] else None)
    if datum != "ellipsoid":
        return np.zeros(1)
    fits = [fit for fit in columns.find(sheet, "geoid", "m") if fit.index != column.index]
    if len(fits) != 1:
        raise InputError(
            f"its datum is the ellipsoid, and no one column gives the geoid; add it, or {cure}"
        )
    reading.notes.append(f"heights are above the ellipsoid, so {fits[0].title!r} is taken off")
    return _column(sheet, fits[0], wanted)


def _column(sheet: Sheet, column: Column, wanted: Wanted) -> Array:
    values = cleaning.without_fill(sheet.numbers([column.index])[0])
    return values * wanted.factor(column.unit or wanted.unit)
