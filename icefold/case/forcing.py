"""How a parameter changes in time: steps, a ramp, a sinusoid or a table."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from icefold.case.data.fields import located
from icefold.case.noise import Noise
from icefold.readers.options import FieldSpec, checked
from icefold.readers.series import read_table
from icefold.readers.table import Reading, Wanted
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import ROUNDING, Array

FORMS = (
    "'step VALUE at YEAR, ...', 'ramp VALUE over YEARS [after YEARS]', "
    "'sine AMPLITUDE period YEARS', 'table FILE [mean VALUE] [std SIZE]' or "
    "'noise SIZE memory YEARS', which can follow a +"
)


@dataclass(frozen=True)
class Forcing:
    """Straight lines through (times, values), plus a sinusoid. A repeated time is a jump."""

    times: Array
    values: Array
    amplitude: float = 0.0
    period: float = np.inf
    end: float = np.inf
    noise: Noise | None = None
    """What a run adds to it, from its own seed."""

    def __call__(self, year: float, since: float) -> float:
        """The value at `year`, on the piece without jumps that holds the year `since`."""
        starts, pieces = self._pieces
        wave = self.amplitude * math.sin(2 * math.pi * year / self.period)
        return float(np.interp(year, *pieces[bisect_right(starts, since)])) + wave

    @cached_property
    def _pieces(self) -> tuple[list[float], list[tuple[Array, Array]]]:
        """The years of its jumps, and the times and the values between them."""
        cuts = np.flatnonzero(np.diff(self.times) == 0) + 1
        pieces = zip(np.split(self.times, cuts), np.split(self.values, cuts), strict=True)
        return self.times[cuts].tolist(), list(pieces)

    def jumps(self) -> Array:
        return np.asarray(self.times[1:][np.diff(self.times) == 0])

    def kinks(self) -> Array:
        """The years in which its slope changes."""
        with np.errstate(all="ignore"):
            rates = np.pad(np.diff(self.values) / np.diff(self.times), 1)
            return self.times[~np.isclose(rates[1:], rates[:-1], rtol=1e-9, atol=0)]

    def landmarks(self, years: float) -> Array:
        """Years that no time step may pass over."""
        waves = np.arange(0, years, self.period / 8) if self.amplitude else np.empty(0)
        return np.append(self.kinks(), waves)

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation in time of its straight lines, from first to last."""
        widths, (a, b) = np.diff(self.times), (self.values[:-1], self.values[1:])
        if not widths.any():
            return float(self.values[-1]), 0.0
        mean = np.average((a + b) / 2, weights=widths)
        squares = ((a + b) / 2 - mean) ** 2 + (b - a) ** 2 / 12
        return float(mean), float(np.average(squares, weights=widths) ** 0.5)

    def with_moments(self, mean: float, spread: float) -> Forcing:
        """Return it with its straight lines shifted and stretched to those."""
        own, scale = self.moments()
        return replace(self, values=mean + spread / (scale or 1) * (self.values - own))

    def extremes(self) -> tuple[float, float]:
        swing = abs(self.amplitude)
        ends = np.array([self.values.min() - swing, self.values.max() + swing])
        low, high = np.where(np.abs(ends) < ROUNDING * np.abs(ends).max(), 0.0, ends)
        return float(low), float(high)


def values_at(
    forcings: Mapping[str, Forcing], noises: Mapping[str, Any], year: float, since: float
) -> dict[str, float]:
    """Return each one's value, plus any of the paths of `noises`. See `Forcing.__call__`."""
    found = {name: forcing(year, since) for name, forcing in forcings.items()}
    return found | {name: found[name] + float(noise(year)) for name, noise in noises.items()}


def as_spec(given: Any, folder: Path) -> Any:
    """`given`, with a table's file found from `folder`."""
    if isinstance(given, str) and (table := re.fullmatch(r"\s*table\s+(.+)", given, re.IGNORECASE)):
        name, *options = re.split(r"(?i)\s+(mean|std)[\s=]+(?=[-+.\d])", whole := table[1].strip())
        scaling = zip(map(str.lower, options[::2]), options[1::2], strict=True)
        given = {"file": whole} if (folder / whole).is_file() else {"file": name, **dict(scaling)}
    if isinstance(given, Mapping) and "file" in given:
        return {**given, "file": located(given["file"], folder)}
    return given


def table_rows(given: Mapping[str, Any], wanted: Wanted) -> tuple[Array, Array, Reading]:
    return read_table(checked(FieldSpec, given, f"forcing.{wanted.quantity}."), wanted)


def scaled(table: Forcing, given: Mapping[str, Any], wanted: Wanted, base: float) -> Forcing:
    """Return it with any `mean` and `std` that are `given`. A std alone keeps the mean `base`."""
    mean, spread = table.moments()
    new_mean, new_spread = (
        units.quantity(wanted.option(key), given[key], wanted.unit, wanted.year, wanted.ice_density)
        if given.get(key) is not None
        else usual
        for key, usual in (("mean", mean if given.get("std") is None else base), ("std", spread))
    )
    if (new_mean, new_spread) == (mean, spread):
        return table
    if not (np.isfinite(new_mean) and 0 <= new_spread < np.inf):
        raise InputError(f"{wanted.option('std')} must be 0 or more, and it and the mean finite")
    if new_spread and spread <= ROUNDING * abs(mean):
        raise InputError(f"the table that forces {wanted.quantity} is constant, so it has no std")
    return table.with_moments(new_mean, new_spread)


def tabulated(
    name: str, rows: tuple[Array, Array], reading: Reading, base: float, start_year: float | None
) -> Forcing:
    """An anomaly counts from `base`, and calendar years from `start_year`."""
    times, values = rows
    values = {"absolute": base + values, "relative": base * (1 + values)}.get(
        reading.anomaly, values
    )
    start = (start_year or 0.0) if reading.in_calendar else 0.0
    if times[0] > start + ROUNDING * np.abs(times).max():
        cure = "set start_year" if reading.in_calendar else f"set forcing.{name}.clock=calendar"
        raise InputError(
            f"the table that forces {name} begins in year {times[0]:g}, after year {start:g}; "
            f"to begin with it, {cure}"
        )
    return Forcing(times - start, values, end=float(times[-1] - start))


def parse(text: object, wanted: Wanted, base: float, shortest: float = 1e-6) -> Forcing:
    """One of `FORMS` other than a table. `base` is the value until it begins."""
    name = f"forcing.{wanted.quantity}"

    def value(part: str) -> float:
        return units.quantity(
            name, part.removeprefix("to "), wanted.unit, wanted.year, wanted.ice_density
        )

    def years(part: str | None, least: float = 0.0) -> float:
        if not least <= (number := units.quantity(name, part or 0, "yr", wanted.year)) < np.inf:
            raise InputError(f"{name}: {part!r} is too short a time, or not a finite one")
        return number

    if noisy := re.fullmatch(
        r"(?is)\s*(?:(.+?)\s*(?:\+|\bplus|\band|\bwith|,)\s*)?noise\s+(.+)", str(text)
    ):
        calm = parse(noisy[1], wanted, base) if noisy[1] else Forcing(np.zeros(1), np.array([base]))
        return replace(calm, noise=Noise.parse(noisy[2], wanted))
    kind, _, rest = " ".join(str(text).split()).partition(" ")
    steps = [re.fullmatch(r" ?(.+) at (.+)", part) for part in rest.rstrip(",").split(",")]
    if kind.lower() == "step" and all(steps):
        times = [years(step[2]) for step in steps if step]
        if (np.diff(times) <= 0).any():
            raise InputError(f"{name}: the steps must be in order of time")
        levels = [base, *(value(step[1]) for step in steps if step)]
        return Forcing(np.repeat(times, 2), np.repeat(levels, 2)[1:-1])
    if kind.lower() == "ramp" and (ramp := re.fullmatch(r"(.+) over (.+?)(?: after (.+))?", rest)):
        times_ = years(ramp[3]) + np.array([0, years(ramp[2], shortest)])
        return Forcing(times_, np.array([base, value(ramp[1])]))
    if kind.lower() == "sine" and (sine := re.fullmatch(r"(.+) period (.+)", rest)):
        return Forcing(
            np.zeros(1), np.array([base]), value(sine[1]), years(sine[2], 1e4 * shortest)
        )
    raise InputError(f"{name} = {text!r:.60} is none of {FORMS}")
