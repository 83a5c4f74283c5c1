"""The forcings of a case as what drives a cycle, at their own size and period or at others."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from continuation.dynamics.locking import Drive, strongest_period
from icefold.case.forcing import Forcing, values_at
from icefold.running.subject import Subject
from marine_ice.errors import InputError

PERIOD, AMPLITUDE = "period", "amplitude"
_SAMPLES = 2**14
_RESOLVED = 50  # waves in one cycle: the time steps pass over any that are shorter


def is_sine(forcing: Forcing) -> bool:
    return math.isfinite(forcing.period) and not forcing.noise


def amplitude_of(forcing: Forcing) -> float:
    """Return that of a sine, and of any other forcing its standard deviation."""
    noise = forcing.noise.size if forcing.noise else 0.0
    return abs(forcing.amplitude) or math.hypot(forcing.moments()[1], noise)


def means_of(case: Subject) -> dict[str, float]:
    """Return the values at which the cycle is free."""
    return {name: forcing.moments()[0] for name, forcing in case.forcings.items()}


def varied(case: Subject, change: Mapping[str, float]) -> dict[str, Forcing]:
    """Return the forcings, with another period or amplitude of the first. Raises `InputError`."""
    (name, first), *others = case.forcings.items()
    if change and not is_sine(first) and (PERIOD in change or math.isinf(first.end)):
        raise InputError("a sine can vary in period and amplitude, and a table in amplitude alone")
    if is_sine(first):
        period, size = change.get(PERIOD, first.period), change.get(AMPLITUDE, first.amplitude)
        first = replace(first, period=period, amplitude=size)
    elif change:
        first = first.with_moments(first.moments()[0], change[AMPLITUDE])
    for extreme in first.extremes():
        case.value(name, extreme)
    return {name: first, **dict(others)}


def drive_of(forcings: Mapping[str, Forcing], years: float, cycle: float, unit: float) -> Drive:
    """Return them for so many `years`, in that `unit` of time. The free `cycle` is in years too."""
    noises = {name: f.noise.path(years, 0, 0) for name, f in forcings.items() if f.noise}

    @lru_cache(maxsize=256)  # each step asks several times, and each run at the same times
    def values(time: float) -> dict[str, float]:
        return values_at(forcings, noises, time * unit, time * unit)

    periods = {forcing.period for forcing in forcings.values()}
    if len(periods) == 1 and all(map(is_sine, forcings.values())):
        return Drive(values, years / unit, period := periods.pop() / unit, period, repeats=True)
    step = years / unit / _SAMPLES
    courses = np.array([list(values(k * step).values()) for k in range(_SAMPLES)]).T
    changing = [course for course in courses if np.ptp(course)]
    waves = [2 * np.pi * step * course.std() / np.diff(course).std() for course in changing]
    period = strongest_period(changing[0], step) if changing else math.inf
    quickest = max(min(waves, default=math.inf), cycle / unit / _RESOLVED)
    has_period = period < years / unit / 3
    return Drive(values, years / unit, period if has_period else math.nan, quickest, repeats=False)
