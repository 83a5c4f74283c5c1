"""What follows from a threshold: how long it may be overshot, and what decides it where."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from continuation.dynamics.overshoot import Overshoots
from continuation.dynamics.staircase import Stair
from continuation.dynamics.watersheds import RoughBranch
from continuation.problem import SolverError, Vector
from continuation.steady.branch import Point
from continuation.steady.stability import spectrum
from icefold.case.axes import axis_for
from icefold.datasets.staircases import COLDEST
from icefold.plan.assessment.retreat import KEY, Retreat
from icefold.plan.discretised import ROUGH_STEPS
from icefold.plan.errors import sensitivity, surveys
from icefold.running.sensitivities import influence_at
from marine_ice import scales

Found = dict[str, Any]
_PAST = 0.5, 2.0  # K beyond the threshold
_SHARPNESS = 0.2
_SHIFTS, _LINEAR = (4, 12), 0.25
"""How far the threshold is moved, in widths of its bracket, and the share by which it may miss."""


def overshoots(retreat: Retreat) -> list[Found]:
    """Return the longest safe stays past the first threshold ahead.

    For a glacier that has tipped, return the latest year in which the coldest ocean saves it.
    """
    today, committed = retreat.today, retreat.committed
    if retreat.drifts and any(after.value <= today for _, after in retreat.jumps()):
        asked = [(today, today + COLDEST)]
    elif not committed.is_large and (jumps := retreat.jumps()):
        asked = [(jumps[0][1].value + past, today) for past in _PAST]
    else:
        return []
    return [
        retreat.journal.step(f"an overshoot to {peak}", partial(_overshoot, retreat, peak, back))
        for peak, back in asked
    ]


def _overshoot(retreat: Retreat, peak: float, back: float) -> Found:
    model, settler = retreat.model, retreat.settler
    x = (retreat.now if retreat.drifts else retreat.committed).rest.x
    separation = model.separation(retreat.now.rest.x)
    landscape = RoughBranch(settler, KEY, x, separation)
    trials = Overshoots(
        settler, KEY, x, retreat.today, landscape, separation, ROUGH_STEPS, {}, _SHARPNESS
    )
    about = {"parameter": peak, "back": back}
    try:
        found = (
            trials.from_a_drift(peak, back, retreat.at_rest)
            if retreat.drifts
            else trials.longest(peak, back)
        )
    except SolverError as error:
        return about | {"failure": str(error)}
    times = {"longest_yr": found.duration, "safe_yr": found.safe, "tips_yr": found.tips}
    return about | {key: None if math.isinf(v) else v * scales.TIME for key, v in times.items()}


def of_threshold(
    retreat: Retreat, jump: tuple[Stair, Stair], fold: Point | None, bed_error: str
) -> Found:
    """Return the derivatives of the threshold, and under "maps" their densities.

    Without its `fold`, they are those of the last stable state before the `jump`.
    """
    model, before = retreat.model, jump[0]
    fold = fold or Point(before.rest.x, before.value)
    modes = spectrum(model.problem, fold.x, {KEY: fold.value}, retreat.settler.stability)
    fold = replace(fold, mode=modes.modes[abs(modes.eigenvalues).argmin()])
    row = sensitivity.row(model, *influence_at(model, axis_for(KEY), fold))
    maps = {key: row.pop(key) for key in list(row) if key.startswith("sensitivity_map_")}
    derivatives = {key.removeprefix("sensitivity_"): value for key, value in row.items()}
    shares = maps["sensitivity_map_bed"] * model.at_vertices(model.space.areas)
    survey = surveys.of_field(model.case, "bed", bed_error, model.case.domain.samples(), shares)
    return {
        "key": KEY,
        "value": fold.value,
        "is_partial": True,
        "derivatives": derivatives,
        "bed_error": bed_error,
        "parameter_std": survey.deviation,
        "survey_places": survey.places,
        "linear_range": list(_finite_changes(retreat, jump, derivatives["bed"])),
        "maps": maps | {"survey_gain": survey.gain},
    }


def _finite_changes(
    retreat: Retreat, jump: tuple[Stair, Stair], per_metre: float
) -> Iterator[Found]:
    """Yield for some uniform changes of the bed whether the threshold moves as predicted."""
    before, after = jump
    half_gone = (before.size + max(after.size, before.size - 3 * retreat.large)) / 2

    def tips(value: float) -> bool:
        with_bed = retreat.size(before.rest.x) - before.size
        rest = retreat.settler.settle(
            before.rest.x, {KEY: value}, lambda x: retreat.size(x) - with_bed < half_gone
        )
        return not rest.modes

    for shift in (widths * (after.value - before.value) for widths in _SHIFTS if per_metre):
        ends = before.value + (1 - _LINEAR) * shift, after.value + (1 + _LINEAR) * shift
        try:
            with _bed_raised(retreat, shift / per_metre):
                holds = not tips(ends[0]) and tips(ends[1])
        except SolverError:
            return
        yield {"bed_change_m": shift / per_metre, "shift": shift, "holds": holds}
        if not holds:
            return


@contextmanager
def _bed_raised(retreat: Retreat, metres: float) -> Iterator[None]:
    problem = retreat.model.problem
    bed: Vector = problem.field("bed")
    problem.assign({"bed": bed + metres})
    try:
        yield
    finally:
        problem.assign({"bed": bed})
