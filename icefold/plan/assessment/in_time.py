"""The runs in time of an assessment: from today's state, and to either side of a threshold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from continuation.dynamics.staircase import Stair
from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.problem import SolverError, Values, Vector
from icefold.datasets.staircases import COLDEST
from icefold.plan.assessment.retreat import KEY, Retreat
from icefold.plan.discretised import ROUGH_STEPS
from icefold.plan.fit.decade import DECADE
from marine_ice import scales, sea_level

Found = dict[str, Any]
YEARS = (100.0, 300.0, 1000.0)
FAST = 3.0
"""Times today's rate of loss: the *fast phase* begins when the rate first stays above that."""
_FAST_OVER, _LATEST = 50.0, 1e4  # yr
_STEPS_OF_A_CHECK, _STEPS_FROM_TODAY, _LONGEST = 300, 1500, 1e6
_FRAMES = 24
_FIXED = {"tau_a_scale": 1e6}  # a bed that is so slow does not move


@dataclass
class _Course:
    """The `states` of a run with their `years` and `sizes`, and the `failure` of any solver."""

    years: list[float] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    states: list[Vector] = field(default_factory=list)
    failure: str | None = None

    def follow(
        self, retreat: Retreat, x: Vector, values: Values, stops: tuple[float, ...]
    ) -> Iterator[None]:
        """Take in each step of a run at those `values`, which lands on the years of all `stops`."""
        times = [year / scales.TIME for year in stops]
        legs, exact = [Leg(lambda _: values, times)], dict(zip(times, stops, strict=True))
        try:
            for now in integrate(retreat.model.problem, Instant(0.0, x, values), legs, ROUGH_STEPS):
                retreat.model.check_physical(now.x)
                self.years.append(exact.get(now.time, now.time * scales.TIME))
                self.sizes.append(retreat.size(now.x))
                self.states.append(now.x)
                yield
        except SolverError as error:
            self.failure = str(error)

    def frames(self, retreat: Retreat) -> Found:
        """Return a few of its states, spread evenly over both the time and the loss."""
        years, lost = np.array(self.years), np.maximum.accumulate(-np.array(self.sizes))
        progress = years / (np.ptp(years) or 1) + (lost - lost[0]) / (np.ptp(lost) or 1)
        chosen = np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], _FRAMES)))
        states = [retreat.model.snapshot(self.states[k], {}) for k in chosen]
        return {
            "year": years[chosen],
            "sea_level": _rises(retreat, self)[chosen],
            **{
                k: np.array([getattr(s, k) for s in states])
                for k in ("thickness", "above_flotation")
            },
        }


def _rises(retreat: Retreat, course: _Course) -> Vector:
    whole = sea_level.rise(retreat.volume, retreat.model.glacier.values["rho_i"])
    return whole * (1 - np.array(course.sizes))


def from_today(retreat: Retreat) -> list[Found]:
    """Return the sea level to come with no warming, and if that is large, in the coldest ocean."""
    values = [retreat.today, *[retreat.today + COLDEST] * retreat.has_large_committed_loss]
    return [
        retreat.journal.step(f"from today at {value}", partial(_projected, retreat, value, {}))
        for value in values * retreat.drifts
    ]


def on_a_fixed_bed(retreat: Retreat) -> Found | None:
    """Return the sea level to come with no warming, if a bed that moves did not."""
    if not (retreat.drifts and retreat.model.glacier.moving_bed):
        return None
    run = retreat.journal.step(
        "on a fixed bed", partial(_projected, retreat, retreat.today, _FIXED)
    )
    return {key: value for key, value in run.items() if key != "frames"}


def _projected(retreat: Retreat, value: float, others: Values) -> Found:
    """With no warming, a large loss is followed until its fast phase, or half of it, has come."""
    seeks_fast_phase = value == retreat.today and retreat.has_large_committed_loss
    stops, course = (DECADE, *YEARS, *[_LATEST] * seeks_fast_phase), _Course()
    steps = course.follow(retreat, retreat.now.rest.x, {KEY: value, **others}, stops)
    for _ in islice(steps, _STEPS_FROM_TODAY):
        is_half_done = course.sizes[-1] < (1 + retreat.committed.size) / 2
        if course.years[-1] >= YEARS[-1] and (is_half_done or _fast_phase(course) is not None):
            break
    about = {KEY: value, "is_today": value == retreat.today, "failure": course.failure}
    if len(course.years) < 2:
        return about | {"at": [], "fast_phase_year": None, "path": []}
    years, rises = np.array(course.years), _rises(retreat, course)
    edge = next(
        (y for y, x in zip(years, course.states, strict=True) if retreat.is_at_the_edge(x)), np.inf
    )
    return about | {
        "at": [
            {
                "year": year,
                "sea_level_m": float(np.interp(year, years, rises)),
                "is_lower_bound": bool(year > min(years[-1], edge)),
            }
            for year in YEARS
        ],
        "first_rate_m_per_yr": float(np.interp(DECADE, years, rises)) / DECADE,
        "fast_phase_year": _fast_phase(course),
        "years": course.years[-1],
        "path": np.column_stack([years, rises]).tolist(),
        "frames": course.frames(retreat),
    }


def _fast_phase(course: _Course) -> float | None:
    years, lost = np.array(course.years), 1 - np.array(course.sizes)
    starts = years[years <= years[-1] - _FAST_OVER]
    rates = (np.interp(starts + _FAST_OVER, years, lost) - lost[: len(starts)]) / _FAST_OVER
    first = np.interp(DECADE, years, lost) / DECADE
    is_fast = rates > FAST * first
    return float(starts[is_fast.argmax()] + _FAST_OVER / 2) if first > 0 and is_fast.any() else None


def checks(retreat: Retreat) -> list[Found]:
    """Return a run from any kick that tips, and one to either side of the first threshold."""
    found = []
    if retreat.kicks and retreat.committed.is_large:
        kicked = retreat.kicked_to_less(), retreat.today
        found.append(_check(retreat, kicked, retreat.today, (retreat.now, retreat.committed)))
        found[0]["is_kicked"] = True
    has_bracket = ((a, b) for a, b in retreat.jumps() if a.value < b.value)
    if first := next(has_bracket, None):
        before, after = first
        width = after.value - before.value
        short, past, start = before.value - width / 2, after.value + width / 2, retreat.now
        if not retreat.is_from_today(after):
            short = max(short, retreat.today)
            before = start = [stair for stair in retreat.stairs if stair.value <= short][-1]
        origin = start.rest.x, start.value
        found += [_check(retreat, origin, value, (before, after)) for value in (short, past)]
    return found


def _check(
    retreat: Retreat, origin: tuple[Vector, float], value: float, jump: tuple[Stair, Stair]
) -> Found:
    checked = partial(_checked, retreat, origin, value, jump)
    return retreat.journal.step(f"a run in time at {value}", checked)


def _checked(
    retreat: Retreat, origin: tuple[Vector, float], value: float, jump: tuple[Stair, Stair]
) -> Found:
    """It has `stayed` only if Newton's method finds a stable state where it has slowed down.

    The duration is that of the middle 80 % of the loss in the `jump`, or of a first part of it.
    """
    (before, after), course, stayed = jump, _Course(), False
    whole = min(before.size - after.size, 3 * retreat.large)
    for _ in islice(
        course.follow(retreat, origin[0], {KEY: value}, (_LONGEST,)), _STEPS_OF_A_CHECK
    ):
        if before.size - course.sizes[-1] > max(0.9 * whole, retreat.large):
            break
    years = course.years or [0.0]
    lost = np.maximum.accumulate(np.maximum(before.size - np.array(course.sizes or [1.0]), 0))
    has_tipped = lost[-1] > retreat.large
    if years[-1] >= _LONGEST and not has_tipped:
        try:
            has_jumped = retreat.has_jumped_from(before)
            stayed = retreat.settler.settle(course.states[-1], {KEY: value}, has_jumped).stays
        except SolverError as error:
            course.failure = str(error)

    def when(loss: float) -> float | None:
        return float(np.interp(loss, lost, years)) if lost[-1] >= loss and has_tipped else None

    begins, ends = when(0.1 * whole), when(0.9 * whole)
    return {
        "value": value,
        "from": origin[1],
        "outcome": "tips" if has_tipped else "stays" if stayed else "not known",
        "failure": course.failure,
        "years": years[-1],
        "lost": float(lost[-1]),
        "years_until_large": when(retreat.large),
        "duration_yr": None if begins is None or ends is None else ends - begins,
        "duration_from_to": [0.1 * whole, 0.9 * whole],
        **({"frames": course.frames(retreat)} if has_tipped else {}),
    }
