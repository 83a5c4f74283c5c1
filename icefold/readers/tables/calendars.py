"""Time as people write it: years of a run, calendar years, dates, CF time and ages."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from icefold.readers.options import FieldSpec
from icefold.readers.table import DataTable, Reading, Wanted
from icefold.readers.tables import cells, statements, values
from icefold.readers.tables.columns import Column
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_RECENT = (1000, 2500)  # a table that begins within these years is in the calendar
_PRESENT, _B2K = 1950.0, 2000.0
_CLOCKS = {
    "before-present": r"before (the )?present|before (1950|2000)|bp\b|\bb2k\b|\bago\b|\bages?\b",
    "calendar": r"calendar year|\bdate\b|years?\W*(ce|ad)\b|decimal year",
}
_CLOCKS_IN_PROSE = {
    # Not after a number, as in "begins 20 kyr BP".
    "before-present": r"(?<!\d )\b(times?|ages?|k?years|k?yrs?|ka)\b\D{0,30}"
    r"(before (the )?present|before (1950|2000)|\bbp\b|\bb2k\b)",
    "calendar": r"calendar years?|decimal years?",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = re.compile(
    r"(?<![\w.:/+-])(?:"
    r"(?P<year_first>\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-(?:0[1-9]|1[0-2]))|"
    r"(?P<year_last>\d\d?[-/.]\d\d?[-/.]\d{4})|"
    rf"(?P<named>(?:\d\d?[ -])?{_MONTH}[ -](?:\d\d?,? )?\d{{4}})"
    r")(?:[T ](?P<hour>\d\d?):(?P<minute>\d\d)(?::[\d.]+)?(?:Z|[+-]00:?00)?)?(?![\w.:/-])",
    re.IGNORECASE,
)
_SINCE = re.compile(r"(?i)([a-z]+)\s+since\s+(-?\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?([T ][\d:]+)?")


def year_of(date: Any) -> float:
    """The decimal year of a date of cftime's, in its own calendar."""
    start = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return float(date.year + (date - start) / (start.replace(year=date.year + 1) - start))


def dates_as_years(texts: Sequence[str], day_first: bool | None) -> list[str]:
    """`texts`, with a decimal year for each date in them."""
    import cftime

    found = [match for text in texts for match in _DATE.finditer(text)]
    if day_first is None:
        day_first = _is_day_first([match["year_last"] for match in found if match["year_last"]])

    def decimal(match: re.Match[str]) -> str:
        text = match["year_first"] or match["year_last"] or match["named"]
        numbers = [int(part) for part in re.findall(r"\d+", text)]
        if match["named"]:
            month = next(k for k, name in enumerate(_MONTHS, 1) if name in text.lower())
            numbers = [numbers[-1], month, *numbers[:-1]]
        elif match["year_last"]:
            numbers = numbers[::-1] if day_first else [numbers[2], *numbers[:2]]
        time = [*numbers, 1][:3] + [int(match[part] or 0) for part in ("hour", "minute")]
        try:
            date = cftime.datetime(*time, calendar="proleptic_gregorian")
        except ValueError:
            raise InputError(f"{match[0]!r} is no date") from None
        return cells.exact(year_of(date))

    return [_DATE.sub(decimal, text) for text in texts]


def _is_day_first(dates: list[str]) -> bool:
    firsts, seconds = ([int(re.split(r"\D", date)[k]) for date in dates] for k in (0, 1))
    if firsts == seconds or max(firsts) > 12 or max(seconds) > 12 or "." in dates[0]:
        return max(seconds, default=0) <= 12
    doubtful = next(date for date, a, b in zip(dates, firsts, seconds, strict=True) if a != b)
    raise InputError(
        f"the date {doubtful!r} may begin with its day or its month; write dates as 2015-01-31, "
        "or set the option day_first, as in forcing.a.day_first=true"
    )


def cf_years(numbers: Array, unit: str, calendar: str) -> Array | None:
    """Decimal years, if `unit` is like "days since 2015-01-01"."""
    import cftime

    if not (since := _SINCE.search(unit)):
        return None
    step, year, month, day = since[1].lower(), *(int(since[k] or 1) for k in (2, 3, 4))
    calendar = "standard" if calendar.lower() in ("", "none") else calendar.lower()
    if per_year := {"year": 1, "yr": 1, "a": 1, "month": 12}.get(step.removesuffix("s")):
        return year + (month - 1) / 12 + (day - 1) / 365 + numbers / per_year
    years, is_known = np.full(len(numbers), np.nan), ~np.isnan(numbers)
    origin = f"{step} since {year:04}-{month:02}-{day:02}{(since[5] or '').replace('T', ' ')}"
    try:
        dates = cftime.num2date(numbers[is_known], origin, calendar, has_year_zero=year < 1 or None)
        years[is_known] = [year_of(date) for date in dates]
    except (ValueError, OverflowError) as error:
        raise InputError(f"cannot read the time in {unit!r:.60}: {error!s:.80}") from None
    return years


def years_in(
    table: DataTable,
    column: Column,
    numbers: Array,
    spec: FieldSpec,
    wanted: Wanted,
    reading: Reading,
) -> Array:
    """Years of the run, or calendar years if `reading` then says so."""
    unit = spec.x_unit or table.attribute(column.index, "units") or column.title
    years = cf_years(numbers, unit, table.attribute(column.index, "calendar"))
    said = statements.stated(table, column, "time", _CLOCKS, _CLOCKS_IN_PROSE)[:1]
    if years is not None:
        said = [statements.Statement("calendar", unit)]
    elif "date" in column.title.lower() and 1e4 < np.nanmin(numbers) < 1e5:
        reading.assumed.append("its dates are a spreadsheet's serial numbers")
        years = cf_years(numbers, "days since 1899-12-30", "")
        assert years is not None
    elif "date" in column.title.lower() and np.nanmin(numbers) > 1e7:
        written = [f"{n // 1e4:.0f}-{n // 100 % 100:02.0f}-{n % 100:02.0f}" for n in numbers]
        years = cells.numbers([(0, [text]) for text in dates_as_years(written, None)], 0, ".")
    else:
        unit = values.unit_of(table, column, spec.x_unit, wanted, reading, is_axis=True) or "yr"
        is_date = "date" in column.title.lower()  # its "unit" may be yyyy-mm-dd
        years = numbers if is_date else numbers * units.conversion(unit, "yr", wanted.year)
    if spec.clock and said and spec.clock != said[0].meaning:
        raise wanted.conflict("clock", spec.clock, said[0].text)
    first = np.nanmin(years, initial=np.inf)
    by_size = "calendar" if _RECENT[0] <= first <= _RECENT[1] else "elapsed"
    clock = spec.clock or (said[0].meaning if said else by_size)
    reading.in_calendar = clock != "elapsed"
    if clock == "before-present":
        present = _B2K if said and re.search(r"(?i)b2k|before 2000", said[0].text) else _PRESENT
        reading.assumed.append(f"its times are ages before {present:g}")
        return present - years
    return years
