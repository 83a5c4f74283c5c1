"""Finding the header and the data among rows of text cells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from icefold.readers.table import DataTable
from icefold.readers.tables import cells
from icefold.readers.tables.cells import Row
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_MAX_TITLE_ROWS = 200


def table_of(
    rows: Sequence[Row],
    delimiter: str,
    decimal: str | None,
    merit: Callable[[DataTable], int],
    remarks: Callable[[int, int], str],
) -> DataTable:
    """Of the rows that may be the header, take the one of most `merit`.

    `remarks` gives the text above one line and below another.
    """
    rows, units = _without_units(rows)
    start, stop = _extent(rows)
    data = rows[start:stop]
    width = len(data[0][1])

    def numbers(indices: Sequence[int]) -> list[Array]:
        used = [[row[k] for _, row in data if k < len(row)] for k in indices]
        marks = [decimal] * len(used) if decimal else cells.decimal_marks(used, delimiter)
        return [cells.numbers(data, k, mark) for k, mark in zip(indices, marks, strict=True)]

    def is_empty(index: int) -> bool:
        return all(cells.is_gap(row[index]) for _, row in data if index < len(row))

    def has_numbers(index: int) -> bool:
        return any(cells.is_meant_as_datum(row[index]) for _, row in data if index < len(row))

    above = [(line, row) for line, row in rows[:start] if sum(map(bool, row)) >= 2]
    headers = above[::-1] or [(data[0][0], [""] * width)]
    if len(above) >= 2 and _may_be_units(above[-1][1]):
        (line, names), beneath = above[-2], [*above[-1][1], *[""] * width]
        headers[1] = line, [_with_unit(*pair) for pair in zip(names, beneath, strict=False)]
    blank = DataTable(
        [], numbers, lambda k: f"line {data[k][0]}", is_empty=is_empty, has_numbers=has_numbers
    )
    in_cells = {index: {"unit in cells": unit} for index, unit in units.items()}
    top, header = max(headers, key=lambda pair: merit(replace(blank, titles=pair[1])))
    aside = [row for row in (*rows[:start], *rows[stop:]) if row[0] > top]
    aside = [row for row in aside if not _may_be_units(row[1])]
    said = remarks(top, data[-1][0])
    table = replace(
        blank, titles=header, remarks=said, attributes=in_cells, notes=_passed_over(aside)
    )
    if merit(table) >= 2 or not above:
        _check_widths(header, data)
    return table


def _without_units(rows: Sequence[Row]) -> tuple[Sequence[Row], dict[int, str]]:
    """A unit that follows the numbers all down a column is taken off them."""
    sample = [row for _, row in rows[:: max(1, len(rows) // 50)]]
    found = Counter((k, cells.split_unit(c)[1]) for row in sample for k, c in enumerate(row[:200]))
    units = {k: unit for (k, unit), count in found.items() if unit and count > len(sample) / 2}

    def bare(index: int, cell: str) -> str:
        number, unit = cells.split_unit(cell)
        return number if unit == units.get(index) else cell

    if units:
        rows = [(line, [bare(*pair) for pair in enumerate(row)]) for line, row in rows]
    return rows, units


def _check_widths(header: Sequence[str], data: Sequence[Row]) -> None:
    for line, row in data:
        if any(row[len(header) :]):
            raise InputError(f"line {line} has {len(row)} cells, but the header has {len(header)}")
    width = len(data[0][1])
    if len(header) > width and not any(len(row) == len(header) for _, row in data) and header[-1]:
        raise InputError(f"the header has {len(header)} cells, but the rows have {width}")


def _with_unit(name: str, beneath: str) -> str:
    unit = beneath[1:-1] if beneath[:1] + beneath[-1:] in ("()", "[]") else beneath
    is_known = cells.is_missing(unit) or name.endswith((f"({unit})", f"[{unit}]"))
    return name if is_known else f"{name} ({unit})"


def _may_be_units(row: Sequence[str]) -> bool:
    return not any(cells.is_datum(cell) and cell != "1" for cell in row)


def _passed_over(rows: Sequence[Row]) -> list[str]:
    if not rows:
        return []
    more = f", and {len(rows) - 1} more such," if len(rows) > 1 else ""
    return [f"line {rows[0][0]}{more} holds a number, but is taken for a remark and not read"]


def _extent(rows: Sequence[Row]) -> tuple[int, int]:
    """Of the data among titles and notes. A marred row at either end counts, so as to be named."""
    start, stop = _first_data_row(rows), len(rows)
    first = next(k for k, cell in enumerate(rows[start][1]) if cells.is_datum(cell))

    def is_marred(row: Sequence[str]) -> bool:
        return sum(map(cells.is_meant_as_datum, row)) >= 2

    def is_note(row: Sequence[str]) -> bool:
        return not (any(map(cells.is_datum, row[first : first + 1])) or is_marred(row))

    while stop > start + 2 and is_note(rows[stop - 1][1]):
        stop -= 1
    # The first row of all may be a header such as "1 km, 2019".
    while start > 1 and is_marred(rows[start - 1][1]) and not _may_be_units(rows[start - 1][1]):
        start -= 1
    return start, stop


def _is_gappy_data(row: Row) -> bool:
    has_number = any(map(cells.is_datum, row[1]))
    return has_number and all(cells.is_datum(c) or cells.is_missing(c) for c in row[1])


def _first_data_row(rows: Sequence[Row]) -> int:
    """The first of two rows in succession that hold numbers: a title may hold a few as well."""
    counts = [sum(map(cells.is_datum, row)) for _, row in rows[:_MAX_TITLE_ROWS]]
    for k in range(len(counts) - 1):
        if min(counts[k : k + 2]) >= 2 or all(map(_is_gappy_data, rows[k : k + 2])):
            return k
    within = f" within its first {_MAX_TITLE_ROWS} lines" * (len(rows) > _MAX_TITLE_ROWS)
    raise InputError(f"it has no two rows of numbers{within}")
