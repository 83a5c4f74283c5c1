"""A file of any kind that is read, as the table that holds a quantity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from icefold.readers.geography import Flowline, Places
from icefold.readers.grids import arrays, curvilinear, rasters, regular
from icefold.readers.options import FieldSpec
from icefold.readers.outlines import vectors
from icefold.readers.table import DataTable, Wanted
from icefold.readers.tables import calendars, cells, columns, distance, headers, workbooks
from icefold.readers.tables.cells import Row
from icefold.readers.tables.text import read_text
from marine_ice.errors import InputError, TooLargeError

OUTLINE = "domain"
_SHAPES = ("line", OUTLINE)


@contextmanager
def opened(spec: FieldSpec, wanted: Wanted) -> Iterator[DataTable]:
    if spec.data is not None:
        yield _of_arrays(arrays.as_dataset(spec.data, wanted.quantity), spec, wanted)
        return
    path = Path(spec.file or "")
    head = head_of(path)
    if head.startswith((*arrays.MARKS, *rasters.MARKS)):
        is_raster = head.startswith(rasters.MARKS)
        with rasters.opened(path) if is_raster else arrays.opened(path, head) as dataset:
            yield _of_arrays(dataset, spec, wanted)
    elif vectors.is_one(path, head):
        yield vectors.table_of(path, spec.sheet)
    elif head.startswith(b"PK\x03\x04"):
        yield _of_workbook(workbooks.worksheets(path, spec.sheet), spec, wanted)
    else:
        yield _of_text(read_text(path, spec.encoding), spec, wanted)


def holds(spec: FieldSpec, wanted: Wanted) -> bool:
    """Whether the file gives the quantity, under a name that says so."""
    try:
        with opened(spec, wanted) as table:
            fits = _named(table, spec, wanted)
            has_values = not all(table.is_empty(fit.index) for fit in fits)
            return has_values and bool(distance.candidates(table, spec, wanted))
    except arrays.Undecided:
        return True  # reading it will ask
    except TooLargeError as error:
        raise TooLargeError(f"{spec.file}: {error}") from None
    except InputError:
        return False


def has_components(spec: FieldSpec) -> bool:
    """Whether a file of arrays has a velocity as a vector, or several."""
    if spec.data is not None:
        dataset = arrays.as_dataset(spec.data, "bed")
        return bool(columns.find(arrays.catalogue(dataset)[1], "vx", "m/yr"))
    if not (head := head_of(path := Path(spec.file or ""))).startswith(arrays.MARKS):
        return False
    with suppress(InputError), arrays.opened(path, head) as dataset:
        return bool(columns.find(arrays.catalogue(dataset)[1], "vx", "m/yr"))
    return False


def is_table(path: Path) -> bool:
    """Whether the file has arrays, or rows of numbers below a header."""
    if head_of(path).startswith((*arrays.MARKS, *rasters.MARKS, b"PK\x03\x04")):
        return True
    with suppress(InputError):
        rows = cells.split(read_text(path))[0]
        return sum(not any("=" in cell for cell in row) for _, row in rows) > 0.9 * len(rows)
    return False


def fitting(table: DataTable, spec: FieldSpec, wanted: Wanted) -> list[columns.Column]:
    """The columns that may be the quantity."""
    fits = _named(table, spec, wanted)
    if fits or spec.column is not None:
        return [fit for fit in fits if not table.is_empty(fit.index)] or fits
    if wanted.against == "x" and not (table.crs or table.places):
        return []
    # The one map in a file, or the one column of numbers beside a time, need not be named.
    ways = [*distance.candidates(table, spec, wanted), *distance.coordinates(table)]
    rest = set(range(len(table.titles))) - {index for way in ways for index in way.indices}
    rest = {k for k in rest if "since" not in table.attribute(k, "units") and table.has_numbers(k)}
    if len(rest) != 1 or columns.resemblance(table, *rest) not in ("", wanted.quantity):
        return []
    return columns.find(table, wanted.quantity, wanted.unit, table.titles[rest.pop()])


def line_of(wanted: Wanted) -> Flowline:
    """The line that the key `line` names."""
    try:
        places = places_in(wanted.line or "", replace(wanted, quantity="line"))
        if not (x := places.distances())[-1] > 0:
            raise InputError("it has no length")
        if wanted.line_offset:
            x = (places := places.to_the_left(wanted.line_offset)).distances()
        return Flowline(Path(wanted.line or "").name, places, x)
    except InputError as error:
        raise InputError(f"the line {wanted.line}: {error}") from None


def places_in(file: str, wanted: Wanted, x_unit: str | None = None) -> Places:
    """The corners of a line or of an outline."""
    wanted = replace(wanted, unit="m", flowline=lambda: None)
    with opened(FieldSpec.model_validate({"file": file}), wanted) as table:
        if not (pairs := distance.coordinates(table)):
            raise InputError("it needs columns for longitude and latitude, or for x and y")
        stated = replace(wanted, crs=None) if table.crs else wanted
        places = distance.places(table, pairs[0], table.numbers(pairs[0].indices), x_unit, stated)
        if (gaps := np.flatnonzero(~places.is_known)).size:
            raise InputError(f"{table.place(gaps[0])} has no value; fill it in or delete it")
        if wanted.quantity == OUTLINE and table.notes:  # any row that is lost changes its shape
            raise InputError(f"{table.notes[0]}; mend or delete that")
        return places


def _named(table: DataTable, spec: FieldSpec, wanted: Wanted) -> list[columns.Column]:
    """A speed may also be there as its x component."""
    if wanted.quantity in _SHAPES:
        return [pair.columns[0] for pair in distance.coordinates(table)[:1]]
    fits = columns.find(table, wanted.quantity, wanted.unit, spec.column)
    if wanted.quantity == "speed" and spec.column is None and (wanted.window or not fits):
        return columns.find(table, "vx", wanted.unit) or fits
    return fits


def head_of(path: Path) -> bytes:
    try:
        if not path.is_file():  # a pipe can be read but once, and is text
            path.stat()
            return b""
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from None


def _merit(table: DataTable, spec: FieldSpec, wanted: Wanted) -> int:
    return bool(distance.candidates(table, spec, wanted)) + bool(fitting(table, spec, wanted))


def _of_text(text: str, spec: FieldSpec, wanted: Wanted) -> DataTable:
    lines = text.split("\n", cells.MAX_ROWS + 1)

    def remarks(above: int, below: int) -> str:
        return "\n".join([*lines[: above - 1], *lines[below:]])

    if wanted.against == "time":
        text = "\n".join(calendars.dates_as_years(lines, spec.day_first))
    merit = partial(_merit, spec=spec, wanted=wanted)
    return headers.table_of(*cells.split(text), spec.decimal, merit, remarks)


def _of_workbook(worksheets: dict[str, list[Row]], spec: FieldSpec, wanted: Wanted) -> DataTable:
    merit, sheets = partial(_merit, spec=spec, wanted=wanted), {}
    failure = InputError("it has no sheet with a table")
    for name, rows in worksheets.items():
        try:
            table = _with_years(rows, spec) if wanted.against == "time" else rows
            sheets[name] = headers.table_of(table, "\t", spec.decimal, merit, partial(_aside, rows))
        except InputError as error:
            failure = InputError(f"sheet {name!r}: {error}")
    if not sheets:
        raise failure
    most = max(map(merit, sheets.values()))
    best = [name for name, table in sheets.items() if merit(table) == most]
    if len(best) > 1:
        names = ", ".join(map(repr, best))
        raise InputError(f"the sheets {names} may hold it; choose with {wanted.option('sheet')}=")
    # A sheet without a table is where a workbook explains itself.
    notes = [_aside(rows, 0, 0) for name, rows in worksheets.items() if name not in sheets]
    return replace(sheets[best[0]], remarks="\n".join([sheets[best[0]].remarks, *notes]))


def _with_years(rows: Sequence[Row], spec: FieldSpec) -> list[Row]:
    texts = calendars.dates_as_years(["\0".join(row) for _, row in rows], spec.day_first)
    return [(line, text.split("\0")) for (line, _), text in zip(rows, texts, strict=True)]


def _aside(rows: Sequence[Row], above: int, below: int) -> str:
    return "\n".join(" ".join(row) for line, row in rows if not above <= line <= below)


def _of_arrays(dataset: xr.Dataset, spec: FieldSpec, wanted: Wanted) -> DataTable:
    names, listed = arrays.catalogue(dataset)
    fits = fitting(listed, spec, wanted)
    if wanted.window and spec.column is None and wanted.quantity == "speed":
        _refuse_an_unnamed_pair(listed, fits)
    name = names[
        columns.one(listed, fits, spec.column or wanted.quantity, wanted.option("column")).index
    ]
    if spec.fills:
        is_vector = wanted.quantity == "speed"
        alike = [str(k) for k, v in dataset.data_vars.items() if v.dims == dataset[name].dims]
        dataset = arrays.with_fills(dataset, alike if is_vector else [name], spec.fills)
    if wanted.against == "x" and spec.row is None:
        dataset = regular.unstaggered(arrays.at_time(dataset, name, spec.time, wanted), name)
        if wanted.window and (table := _over_the_window(dataset, name, wanted.window, wanted)):
            return table
        if regular.axes_of(dataset, name):
            return regular.table_along(dataset, name, _line_across(name, wanted), wanted)
    return arrays.table_along(dataset, name, spec.row, wanted)


def _refuse_an_unnamed_pair(listed: DataTable, fits: Sequence[columns.Column]) -> None:
    if len(fits) != 1:
        found = ", ".join(repr(title) for title in [fit.title for fit in fits] or listed.titles)
        raise InputError(
            "it does not settle which are the two components of the velocity; name them with "
            f"speed.column= and speed.y_column=. It has {found:.300}"
        )


def _over_the_window(
    dataset: xr.Dataset, name: str, window: Places, wanted: Wanted
) -> DataTable | None:
    """None for an array along x alone."""
    axes, stated = regular.axes_of(dataset, name), arrays.catalogue(dataset)[1].crs
    is_rotated = isinstance(stated, dict) and "rotated" in str(stated.get("grid_mapping_name"))
    is_on_a_map = axes and not is_rotated and (stated or wanted.crs or axes.in_degrees)
    if not is_on_a_map and window.crs and (curved := curvilinear.nodes_of(dataset, name)):
        return curvilinear.table_over(dataset, name, *curved, window)
    if axes and not is_rotated:
        return regular.table_over(dataset, name, window, wanted)
    sizes = [
        n for axis, n in dataset[name].sizes.items() if axis != arrays.time_axis(dataset, name)
    ]
    if sum(size > 8 for size in sizes) > 1:
        raise InputError(
            f"{name} has the axes {', '.join(map(str, dataset[name].dims))}, which do not place it "
            "on the bed's map; it needs x and y, or longitudes and latitudes and a bed with a crs"
        )
    return None


def _line_across(name: str, wanted: Wanted) -> Places:
    if wanted.line is not None and wanted.quantity not in _SHAPES:
        return line_of(wanted).places
    if flowline := wanted.flowline():
        rows = np.flatnonzero(flowline.places.is_known & ~np.isnan(flowline.x))
        return flowline.places[rows[np.argsort(flowline.x[rows])]]
    raise arrays.Undecided(f"{name} is a grid; say where to sample it with line=FILE")
