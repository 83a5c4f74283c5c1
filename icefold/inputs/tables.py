"""One quantity against distance or time, from a table as people save it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from icefold.inputs import cells, columns
from icefold.inputs.cells import Row
from icefold.inputs.columns import Column
from icefold.inputs.settings import FieldSpec
from icefold.inputs.text import read_text
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_MAX_TITLE_ROWS = 200
_LONGEST_IN_KM = 20_000  # larger numbers can only be metres


@dataclass(frozen=True)
class Wanted:
    """A quantity and its unit, against "x" in metres or "time" in years."""

    quantity: str
    unit: str
    year: float
    against: str = "x"

    @property
    def against_unit(self) -> str:
        return "m" if self.against == "x" else "yr"


def read_table(spec: FieldSpec, wanted: Wanted) -> tuple[Array, Array]:
    """Increasing abscissae and their values, in the wanted units. A bed is an elevation."""
    path = Path(spec.file or "")
    text = read_text(path, spec.encoding)
    try:
        rows, delimiter = cells.split(text)
        along, column, rows = _find_columns(rows, spec, wanted)
        used = (c[k] for _, c in rows for k in (along.index, column.index) if k < len(c))
        decimal = spec.decimal or cells.decimal_mark(used, delimiter)
        x, values = (cells.numbers(rows, c.index, decimal) for c in (along, column))
        x, values = _usable(np.array([line for line, _ in rows]), x, values)
        x = x * _factor(
            spec.x_unit or along.unit or _bare_unit(x, wanted), wanted.against_unit, wanted
        )
        if wanted.quantity == "bed" and not (spec.unit or column.unit) and abs(values).max() < 10:
            raise InputError("the bed has no unit and could be in km; add unit=km or unit=m")
        values = values * _factor(spec.unit or column.unit or wanted.unit, wanted.unit, wanted)
    except InputError as error:
        raise InputError(f"{path} (for {wanted.quantity}): {error}") from None
    is_depth = column.is_depth if spec.depth is None else spec.depth
    return x, -values if wanted.quantity == "bed" and is_depth else values


def _factor(unit: str, target: str, wanted: Wanted) -> float:
    return units.conversion(unit, target, wanted.year)


def _bare_unit(x: Array, wanted: Wanted) -> str:
    if wanted.against == "x" and np.abs(x).max() <= _LONGEST_IN_KM:
        raise InputError(
            f"the distance, up to {np.abs(x).max():g}, has no unit; write it in the header, "
            f"as in 'x (km)', or set {wanted.quantity}.x_unit=km or m"
        )
    return wanted.against_unit


def _find_columns(
    rows: Sequence[Row], spec: FieldSpec, wanted: Wanted
) -> tuple[Column, Column, list[Row]]:
    """The two columns, and the rows of data below their header."""
    start = _first_data_row(rows)
    data = list(rows[start:])
    width = len(data[0][1])
    above = [c for _, c in rows[:start] if sum(map(bool, c)) >= 2]
    headers = list(reversed(above))
    if len(above) >= 2:  # a row of units may stand under the names
        names, beneath = above[-2], [*above[-1], *[""] * width]
        headers[1] = [_with_unit(*pair) for pair in zip(names, beneath, strict=False)]
    roles = (
        (wanted.against, wanted.against_unit, spec.x_column),
        (wanted.quantity, wanted.unit, spec.column),
    )
    if not headers:
        headers = [[""] * width]
        if width == 2:
            roles = (*roles[0][:2], spec.x_column or 1), (*roles[1][:2], spec.column or 2)
    found = [[columns.find(header, *role) for role in roles] for header in headers]
    best = max(range(len(headers)), key=lambda k: sum(map(bool, found[k])))
    header = headers[best]
    for (name, _, named), fits, option in zip(
        roles, found[best], ("x_column", "column"), strict=True
    ):
        if len(fits) != 1:
            titles = ", ".join(repr(c.title) for c in fits) or ", ".join(map(repr, header[:20]))
            problem = "several columns" if fits else "no column"
            raise InputError(
                f"{problem} for {named or name} among {titles}; choose by name or number with "
                f"{wanted.quantity}.{option}="
            )
    (along,), (column,) = found[best]
    while not cells.is_number([*data[-1][1], *[""] * len(header)][along.index]) and len(data) > 1:
        data.pop()  # notes under the table
    for line, row in data:
        if any(row[len(header) :]):
            raise InputError(f"line {line} has {len(row)} cells, but the header has {len(header)}")
    if len(header) > width and not any(len(row) == len(header) for _, row in data) and header[-1]:
        raise InputError(f"the header has {len(header)} cells, but the rows have {width}")
    return along, column, data


def _with_unit(name: str, beneath: str) -> str:
    unit = beneath.strip("()[]")
    return name if not unit or name.endswith((f"({unit})", f"[{unit}]")) else f"{name} ({unit})"


def _first_data_row(rows: Sequence[Row]) -> int:
    """The first of two rows in succession that hold numbers: a title may hold a few as well."""

    def numeric(row: Row) -> int:
        return sum(map(cells.is_number, row[1]))

    def is_gappy_data(row: Row) -> bool:
        return numeric(row) > 0 and all(cells.is_number(c) or cells.is_missing(c) for c in row[1])

    counts = [numeric(row) for row in rows[:_MAX_TITLE_ROWS]]
    for k in range(len(counts) - 1):
        if min(counts[k : k + 2]) >= 2 or (is_gappy_data(rows[k]) and is_gappy_data(rows[k + 1])):
            return k
    raise InputError(f"there are no rows of numbers within its first {_MAX_TITLE_ROWS} lines")


def _usable(lines: Array, x: Array, values: Array) -> tuple[Array, Array]:
    """Without the gaps at either end, and in increasing order."""
    known = np.flatnonzero(~np.isnan(x + values))
    if len(known) < 2:
        raise InputError("it has fewer than two rows with values")
    if (gaps := np.flatnonzero(np.diff(known) > 1)).size:
        raise InputError(f"line {lines[known[gaps[0]] + 1]} has no value; fill it in or delete it")
    lines, x, values = lines[known], x[known], values[known]
    is_new = np.append(True, (np.diff(x) != 0) | (np.diff(values) != 0))
    lines, x, values = lines[is_new], x[is_new], values[is_new]
    direction = 1 if x[-1] > x[0] else -1
    if (wrong := np.flatnonzero(direction * np.diff(x) <= 0)).size:
        k = wrong[0] + 1
        raise InputError(
            f"line {lines[k]}: {x[k]:g} after {x[k - 1]:g} breaks the order of the rows"
        )
    return x[::direction], values[::direction]
