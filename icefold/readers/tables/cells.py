"""Splitting a table's text into cells, and reading cells as numbers."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from icefold.readers.tables.cleaning import FILL_VALUES
from icefold.readers.tables.text import with_plain_spaces
from marine_ice.errors import InputError, TooLargeError
from marine_ice.profiles import Array

MAX_ROWS, MAX_CELLS = 500_000, 5_000_000
Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

_MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "#na",
    "inf",
    "-inf",
    "null",
    "none",
    "-",
    "--",
    "–",
    "—",
}
_PLAIN = str.maketrans({"−": "-", "–": "-", "'": None, "’": None, "D": "e", "d": "e"})
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian keyboards
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_LEDGER_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_WITH_UNIT = re.compile(r"([^a-zA-Z%°]*\d(?:[eE][-+]?\d+)?) ?([a-zA-Z%°][a-zA-Z/^ .\d-]{0,15})")
_SPACED_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]")
_MARRED_NUMBER = re.compile(r"(?!.*[^\W\d]{4})\W*\d.*")  # "~40" or "12 km", but not "1) by radar"
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{decimal}]\d*)?")
    for mark, decimal in (".,", ",.")
}
_WORD = re.compile(r'"[^"]*"|\S+(?: ?[(\[][^)\]]*[)\]])?')


def ascii_forms(text: str) -> str:
    """With the spaces, digits and brackets of other keyboards made those of ASCII."""
    return with_plain_spaces(text).translate(_FULL_WIDTH)


@lru_cache(1)  # each field of a file asks again
def split(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter found."""
    if text.count("\n") > MAX_ROWS:
        raise TooLargeError(f"it has more than the limit of {MAX_ROWS:,} rows; thin it out")
    if not (text := text.translate(_FULL_WIDTH)).strip():
        raise InputError("it is empty")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    filled = [line for line in lines if any(character.isdigit() for character in line[1][:200])]
    sample = [(n, line[:10_000]) for n, line in filled[:: max(1, len(filled) // 50)]]
    scores = {delimiter: _score(_split(sample, delimiter)) for delimiter in "\t;|, "}
    # Commas and spaces also occur within cells, so they have to earn their place.
    delimiter = next((d for d in "\t;|" if scores[d]), max(", ", key=scores.__getitem__))
    if len(lines) == 1:
        raise InputError("it has one line, and no rows of numbers below that")
    if not scores[delimiter]:
        raise InputError("it has no two columns of numbers")
    count = len(_split(sample[-1:], " ")[0][1]) * len(lines) if delimiter == " " else 0
    if (count or text.count(delimiter) + len(lines)) > MAX_CELLS:
        raise TooLargeError(f"it has more than the limit of {MAX_CELLS:,} cells; drop some columns")
    return [row for row in _split(lines, delimiter) if any(row[1])], delimiter


def _split(lines: Iterable[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for number, line in lines:
        if delimiter == " ":
            cells = _WORD.findall(line.lstrip("#% "))
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"line {number}: {error}") from None
        else:
            cells = line.split(delimiter)
        cells = [cell.strip(' \t"') for cell in cells]
        is_remark = line.lstrip().startswith("#") and any(map(is_number, cells))
        is_remark = is_remark and not (is_missing(cells[0]) or _FAILED_FORMULA.fullmatch(cells[0]))
        rows.append((number, [] if is_remark else cells))
    return rows


def _score(rows: Sequence[Row]) -> float:
    """The share of cells that are numbers or gaps, if rows have two numbers often enough."""
    bare = ([split_unit(cell)[0] for cell in cells] for _, cells in rows)
    good = [cells for cells in bare if sum(map(is_number, cells)) >= 2]
    if len(good) < max(1, len(rows) / 10):
        return 0.0
    return sum(sum(is_number(c) or is_missing(c) for c in cells) / len(cells) for cells in good)


def _plain(cell: str) -> str:
    plain = _SPACED_THOUSANDS.sub("", cell.translate(_PLAIN))
    negative = _LEDGER_NEGATIVE.fullmatch(plain) if plain.endswith((")", "-")) else None
    return f"-{negative[1] or negative[2]}" if negative else plain


def split_unit(cell: str) -> tuple[str, str]:
    """A number and the unit that follows it, as in "12 km"; or else the cell and nothing."""
    parts = _WITH_UNIT.fullmatch(cell) if len(cell) < 60 and not is_number(cell) else None
    return (parts[1], parts[2]) if parts and is_number(parts[1]) else (cell, "")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell)) is not None


def is_datum(cell: str) -> bool:
    """A number, or a formula that stands for one."""
    return is_number(cell) or cell.startswith("=")


def is_meant_as_datum(cell: str) -> bool:
    """A datum, or one that a slip or a remark has made unreadable."""
    return is_datum(cell) or any(p.fullmatch(cell[:200]) for p in (_MARRED_NUMBER, _FAILED_FORMULA))


def exact(number: float) -> str:
    """As a cell that means the same whichever mark starts the decimals."""
    if not math.isfinite(number):
        return ""
    mantissa, _, exponent = repr(number).removesuffix(".0").partition("e")
    whole, _, decimals = mantissa.partition(".")
    power = int(exponent or 0) - len(decimals)
    return f"{whole}{decimals}e{power}" if power else whole + decimals


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_gap(cell: str) -> bool:
    """Missing, or a number that stands for that."""
    return is_missing(cell) or cell.removesuffix(".0") in map(str, FILL_VALUES)


def decimal_marks(columns: Sequence[Sequence[str]], delimiter: str) -> list[str]:
    """Whether a point or a comma starts the decimals of each: by its own cells, or the others'."""
    found = [_decimal_mark(cells, delimiter) for cells in columns]
    sure = {mark for mark, _ in found if mark}
    for mark, doubtful in found:
        if doubtful and not mark and len(sure) != 1:
            raise InputError(
                f"{doubtful!r} may have decimals or a thousands separator; "
                "say which mark starts the decimals with the option decimal, as in bed.decimal=,"
            )
    return [mark or (min(sure) if len(sure) == 1 else ".") for mark, _ in found]


def _decimal_mark(cells: Iterable[str], delimiter: str) -> tuple[str | None, str | None]:
    """From a cell that can only be read one way. Failing that, a cell that can be read in two."""
    doubtful = None
    for cell in map(_plain, filter(is_number, cells)):
        marks = [character for character in cell if character in ".,"]
        if len(set(marks)) == 2 or (len(marks) == 1 and not _GROUPED[marks[0]].fullmatch(cell)):
            return marks[-1], None
        if len(marks) > 1:
            return "." if marks[0] == "," else ",", None
        if marks and (marks[0] == "," or delimiter == ";"):
            doubtful = cell
    return None, doubtful


def numbers(rows: Sequence[Row], column: int, decimal: str) -> Array:
    """One column, with NaN for its gaps."""
    thousands = "," if decimal == "." else "."
    values = np.full(len(rows), np.nan)
    for k, (line, cells) in enumerate(rows):
        cell = cells[column] if column < len(cells) else ""
        if is_missing(cell):
            continue
        if cell.startswith("="):
            raise InputError(
                f"line {line}: the formula {cell!r:.40} has no stored result; calculate and save "
                "the workbook, or choose another column"
            )
        plain = _plain(cell)
        if _GROUPED[thousands].fullmatch(plain):
            plain = plain.replace(thousands, "")
        if not _NUMBER.fullmatch(plain) or thousands in plain or plain.count(decimal) > 1:
            raise InputError(f"line {line}: {cell!r} is not a number with {decimal!r} for decimals")
        values[k] = float(plain.replace(decimal, "."))
    return values
