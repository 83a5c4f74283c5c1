"""The verdict on one fitted glacier: quickly for a member, and in full for the case itself."""

from __future__ import annotations

import json
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from continuation.dynamics.large_jumps import Turn, fold_of, hopf_of
from continuation.dynamics.staircase import Stair, regain
from continuation.problem import SolverError, Vector
from continuation.steady.arclength import StepOptions
from continuation.steady.curves import SteadyStates
from icefold.case.axes import axis_for
from icefold.case.case import Case
from icefold.datasets.staircases import COLDEST
from icefold.plan.assessment import advice, findings, glaciers, in_time, thinning
from icefold.plan.assessment.diagram import Diagram
from icefold.plan.assessment.findings import Found
from icefold.plan.assessment.retreat import KEY, Retreat, Thoroughness
from icefold.results.kinds import Branch
from icefold.running.journal import Journal
from icefold.running.run import Run
from marine_ice import scales

_IN_FULL = Thoroughness(0.05, is_whole=True)
_ARCS = StepOptions(0.01, 0.3, 1e-4, 0.9, max_steps=100)
_REGAINED = 0.8  # of the ground that a retreat gave up
_BELOW_FREEZING = 1.0  # K: with this much less than none at sea level, no forcing is left at depth


def of_member(fitted: Case, probes: Any, sharpness: float) -> Found:
    """The same staircase and the same tests as the case's own, with no search for folds."""
    retreat = Retreat(fitted, probes, Thoroughness(sharpness), Journal(None))
    for _ in retreat.follow():
        pass
    sizes = (retreat.model.problem.total("cell_size", s.rest.x, {}) for s in retreat.stairs)
    strays = retreat.model.strays([{"cell_size": size} for size in sizes])
    modes = retreat.now.rest.modes
    growth = modes and modes.eigenvalues[0].real / scales.TIME
    stability = {"unstable": modes and modes.unstable, "growth_per_yr": growth}
    return findings.of(retreat) | stability | {"notes": list(strays)}


def of_case(run: Run[Branch], journal: Journal) -> Iterator[str]:
    """Its rows are the diagram, and the attribute `found` has the numbers."""
    retreat = Retreat(run.case, run.arguments["probes"], _IN_FULL, journal)
    yield from retreat.follow()
    found = findings.of(retreat)
    staircase = found["staircases"][KEY]
    jumps = [k for k, stair in enumerate(retreat.stairs) if stair.is_large]
    steps, turns = dict(zip(jumps, staircase["steps"], strict=True)), dict[int, Turn]()
    yield from _locate_hopf_points(retreat, staircase)
    for k, step in steps.items():
        if turn := (yield from _examined(retreat, k, step, found["fallbacks"])):
            turns[k] = turn
    found["thinning_that_tips"] = None
    if "thinning_scale" in retreat.at_rest:
        yield "the share of today's thinning that tips it"
        found["thinning_that_tips"] = thinning.share_that_tips(retreat)
    yield "runs in time from today's state"
    found["from_today"] = in_time.from_today(retreat)
    found["on_a_fixed_bed"] = in_time.on_a_fixed_bed(retreat)
    yield "runs in time, just short of the first large retreat and just past it"
    found["in_time"] = in_time.checks(retreat)
    yield "how long the first threshold may be overshot"
    found["overshoot"] = advice.overshoots(retreat)
    (diagram := Diagram(run, retreat)).draw(turns, steps)
    yield "what decides the first threshold"
    try:
        found["sensitivity"] = _sensitivity(run, retreat, diagram, steps, turns)
    except SolverError as error:
        why = f"the sensitivity of the first threshold was not found: {error}"
        found |= {"sensitivity": None, "sensitivity_unknown": why}
        found["fallbacks"].append(why)
    runs = found["from_today"], found["in_time"]
    runs = runs if retreat.has_large_committed_loss else runs[::-1]
    films = [
        (one.pop("frames"), one.get(KEY, one.get("value")))
        for one in (*runs[0], *runs[1])
        if "frames" in one
    ]
    if films:
        diagram.animate(*films[0])
    found["fine_at"] = retreat.places_passed()
    errors = [row["budget_error"] for row in run.rows if not np.isnan(row["budget_error"])]
    found["budget_error"] = float(max(errors)) if errors else None
    run.shared.attrs["found"], run.ending = json.dumps(found), staircase["ends"]


def _sensitivity(
    run: Run[Branch],
    retreat: Retreat,
    diagram: Diagram,
    steps: dict[int, Found],
    turns: dict[int, Turn],
) -> Found | None:
    """Of the first threshold at which a branch of steady states ends, if there is one."""
    stairs = retreat.stairs
    ending = (
        k
        for k, step in steps.items()
        if step["depends_on_start"] is False and step["kind"] != "hopf"
    )
    if (k := next(ending, None)) is None:
        return None
    fold = turns[k].fold if k in turns else None
    jump = stairs[k - 1], stairs[k]
    found = advice.of_threshold(retreat, jump, fold, run.arguments["bed_error"])
    diagram.add_maps(found.pop("maps"), point := steps[k]["point_before"], found["survey_places"])
    return found | {"is_fold": fold is not None, "point": point}


def _locate_hopf_points(retreat: Retreat, staircase: Found) -> Iterator[str]:
    stairs = retreat.stairs
    onsets = [k for k, stair in enumerate(stairs) if stair.is_onset]
    for k, onset in zip(onsets, staircase["hopf_points"], strict=True):
        yield f"the Hopf point near {onset['value']:.3g} K"
        onset |= _hopf(retreat, stairs[k - 1], stairs[k])
        for step in staircase["steps"]:
            if step["kind"] == "hopf" and step["bracket"] == onset["bracket"]:
                step["value"] = onset["value"]


def _examined(
    retreat: Retreat, k: int, step: Found, fallbacks: list[str]
) -> Generator[str, None, Turn | None]:
    """Add to the `step` of a large retreat where it begins, why, and what undoes it."""
    (before, after), turn = retreat.stairs[k - 1 : k + 1], None
    near, has_bracket = f"the retreat near {step['value']:.3g} K", before.value < after.value
    yield f"where {near} begins"
    step |= glaciers.of_retreat(retreat, before, after)
    step["depends_on_start"] = _depends_on_start(retreat, before, after) if has_bracket else None
    if step["kind"] == "bracket" and has_bracket and not step["depends_on_start"]:
        yield f"the fold of {near}"
        if turn := _fold(retreat, before, after):
            step |= {"value": turn.fold.value, "kind": "fold", "is_fold": True}
        else:
            fallbacks.append(
                f"continuation found no single fold for {near}, so the middle of its bracket is "
                "given"
            )
    if after.rest.stays and step["ground"]:
        yield f"the cooling that undoes {near}"
        step |= _back(retreat, after, step["ground"])
    return turn


def _depends_on_start(retreat: Retreat, before: Stair, after: Stair) -> bool | None:
    """Whether the ice would stay, if it came to that warming slowly and not from today's state."""
    if not retreat.is_from_today(after):
        return False
    try:
        has_jumped = retreat.has_jumped_from(before)
        return bool(retreat.settler.move(before.rest, {KEY: after.value}, has_jumped).modes)
    except SolverError:
        return None


def _fold(retreat: Retreat, before: Stair, after: Stair) -> Turn | None:
    curve = SteadyStates(retreat.model.problem, [axis_for(KEY)])
    bracket, has_jumped = (before, after.value), retreat.has_jumped_from(before)
    search = partial(fold_of, retreat.settler, curve, bracket, _ARCS, has_jumped)
    return retreat.journal.step(f"the fold before {after.value}", search)


def _hopf(retreat: Retreat, before: Stair, after: Stair) -> Found:
    curve = SteadyStates(retreat.model.problem, [axis_for(KEY)])
    search = partial(hopf_of, retreat.settler, curve, (before, after.value), _ARCS)
    if not (point := retreat.journal.step(f"the Hopf point before {after.value}", search)):
        return {}
    period = 2 * np.pi * scales.TIME / abs(point.frequency)
    return {"value": point.value, "is_located": True, "period_yr": float(period)}


def _back(retreat: Retreat, after: Stair, ground: list[int]) -> Found:
    frozen = -retreat.model.glacier.values["thermal_forcing"] - _BELOW_FREEZING
    coldest = min(frozen, retreat.today + COLDEST)
    first = max(retreat.options.first, abs(after.value - retreat.today) / 4)
    options = replace(retreat.options, first=first, last=coldest, least=_REGAINED, sharpness=0.2)

    def regained(x: Vector) -> float:
        return float(retreat.is_aground(x)[ground].mean())

    try:
        held, undone = regain(retreat.settler, KEY, after, regained, options)
    except SolverError as error:
        return {"back_unknown": str(error)}
    return {"back": None if undone is None else (held + undone) / 2, "back_bracket": [undone, held]}
