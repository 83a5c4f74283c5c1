"""A file of any kind that is read, as the sheet that holds a quantity."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from icefold.inputs.data import arrays, cells, columns, distance, grids, headers, workbooks
from icefold.inputs.data.cells import Row
from icefold.inputs.data.cleaning import without_fill
from icefold.inputs.data.sheet import Sheet, Wanted
from icefold.inputs.settings import FieldSpec
from icefold.inputs.text import read_text
from marine_ice.errors import InputError, unknown
from marine_ice.profiles import Array


@contextmanager
def opened(spec: FieldSpec, wanted: Wanted) -> Iterator[Sheet]:
    if spec.data is not None:
        yield _of_arrays(arrays.as_dataset(spec.data, wanted.quantity), spec, wanted)
        return
    path = Path(spec.file or "")
    head = _head(path)
    if head.startswith(arrays.MARKS):
        with arrays.opened(path, head) as dataset:
            yield _of_arrays(dataset, spec, wanted)
    elif head.startswith(b"PK\x03\x04"):
        yield _of_workbook(workbooks.worksheets(path), spec, wanted)
    else:
        text = read_text(path, spec.encoding)

        def remarks(line: int) -> str:
            return " ".join(text.split("\n", line)[: line - 1])

        merit = partial(_merit, spec=spec, wanted=wanted)
        yield headers.sheet_of(*cells.split(text), spec.decimal, merit, remarks)


def quantities(spec: FieldSpec, bed: Wanted, units: Mapping[str, str]) -> list[str]:
    """Which of the quantities that have these `units` the file holds beside its `bed`."""
    any_column = spec.model_copy(update={"column": None})
    with opened(spec, bed) as sheet:
        wanted = (replace(bed, quantity=name, unit=unit) for name, unit in units.items())
        return [one.quantity for one in wanted if fitting(sheet, any_column, one)]


def fitting(sheet: Sheet, spec: FieldSpec, wanted: Wanted) -> list[columns.Column]:
    """The columns that may be the quantity. A speed may also be there as its x component."""
    if wanted.quantity == "line":
        return [pair.columns[0] for pair in distance.coordinates(sheet)[:1]]
    fits = columns.find(sheet, wanted.quantity, wanted.unit, spec.column)
    if not fits and wanted.quantity == "speed" and spec.column is None:
        return columns.find(sheet, "vx", wanted.unit)
    return fits


def _head(path: Path) -> bytes:
    try:
        if not path.is_file():  # a pipe can be read but once, and is text
            path.stat()
            return b""
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from None


def _merit(sheet: Sheet, spec: FieldSpec, wanted: Wanted) -> int:
    return bool(distance.candidates(sheet, spec, wanted)) + bool(fitting(sheet, spec, wanted))


def _of_workbook(worksheets: dict[str, list[Row]], spec: FieldSpec, wanted: Wanted) -> Sheet:
    if spec.sheet is not None and spec.sheet not in worksheets:
        raise unknown("sheet", spec.sheet, worksheets)
    merit, sheets = partial(_merit, spec=spec, wanted=wanted), {}
    failure = InputError("it has no sheet with a table")
    for name, rows in worksheets.items():
        if spec.sheet in (None, name):
            try:
                sheets[name] = headers.sheet_of(
                    rows, "\t", spec.decimal, merit, partial(_above, rows)
                )
            except InputError as error:
                failure = InputError(f"sheet {name!r}: {error}")
    if not sheets:
        raise failure
    most = max(map(merit, sheets.values()))
    best = [name for name, sheet in sheets.items() if merit(sheet) == most]
    if len(best) > 1:
        names = ", ".join(map(repr, best))
        raise InputError(f"the sheets {names} may hold it; choose with {wanted.option('sheet')}=")
    return sheets[best[0]]


def _above(rows: list[Row], line: int) -> str:
    return " ".join(cell for number, row in rows if number < line for cell in row)


def _of_arrays(dataset: xr.Dataset, spec: FieldSpec, wanted: Wanted) -> Sheet:
    names, listed = arrays.catalogue(dataset)
    fits = fitting(listed, spec, wanted)
    name = names[
        columns.one(listed, fits, spec.column or wanted.quantity, wanted.option("column")).index
    ]
    if spec.row is None and grids.axes_of(dataset, name):
        if wanted.line is None or wanted.quantity == "line":
            raise InputError(f"{name} is a grid; say where to sample it with line=FILE")
        return grids.table_along(dataset, name, _line(wanted), wanted)
    return arrays.table_along(dataset, name, spec.row, wanted.option("row"))


def _line(wanted: Wanted) -> tuple[Array, Array, Any]:
    wanted = replace(wanted, quantity="line", unit="m")
    try:
        with opened(FieldSpec.model_validate({"file": wanted.line}), wanted) as sheet:
            if not (pairs := distance.coordinates(sheet)):
                raise InputError("it needs columns for longitude and latitude, or for x and y")
            pair = [without_fill(values) for values in sheet.numbers(pairs[0].indices)]
            if (gaps := np.flatnonzero(np.isnan(pair[0] + pair[1]))).size:
                raise InputError(f"{sheet.place(gaps[0])} has no value; fill it in or delete it")
            return distance.places(sheet, pairs[0], pair, None, wanted)
    except InputError as error:
        raise InputError(f"the line {wanted.line}: {error}") from None
