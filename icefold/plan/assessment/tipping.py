"""The verdict on one fitted glacier: quickly for a member, and in full for the case itself."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from continuation.dynamics.large_jumps import Turn, fold_of, hopf_of
from continuation.dynamics.settling import Rest
from continuation.dynamics.staircase import Stair, regain
from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.problem import SolverError, TimeOptions, Vector
from continuation.steady.arclength import StepOptions
from continuation.steady.branch import Point
from continuation.steady.curves import SteadyStates
from continuation.steady.stability import Spectrum, spectrum
from icefold.case.axes import axis_for
from icefold.case.case import Case
from icefold.plan.assessment import findings
from icefold.plan.assessment.retreat import KEY, Retreat
from icefold.plan.discretised import STABILITY
from icefold.results.kinds import Branch
from icefold.running.budget import bound_notes
from icefold.running.journal import Journal
from icefold.running.rows import point_row
from icefold.running.run import Run
from marine_ice import scales

_SHARPNESS = 0.05  # of a bracket, as a share of the warming
_PATIENCE = 40  # steps in which a collapse may yet come to rest
_ARCS = StepOptions(0.01, 0.3, 1e-4, 0.9, max_steps=100)
_DRAWN = 6  # states of an unstable branch
_REGAINED = 0.8  # of the ground that a retreat gave up
_BELOW_FREEZING = 1.0  # K: with this much less than none at sea level, no forcing is left at depth
_IN_TIME = TimeOptions(2e-3, 2, resolution=1.0, first_step=1 / scales.TIME)
_MOST_TIME_STEPS, _LONGEST = 300, 1e6 / scales.TIME


def of_member(fitted: Case, probes: Any, sharpness: float) -> dict[str, Any]:
    """The same staircase and the same tests as the case's own, with no search for folds."""
    retreat = Retreat(fitted, probes, sharpness, 0, Journal(None))
    for _ in retreat.follow():
        pass
    sizes = (retreat.model.problem.total("cell_size", s.rest.x, {}) for s in retreat.stairs)
    strays = retreat.model.strays([{"cell_size": size} for size in sizes])
    return findings.of(retreat) | {"notes": list(strays)}


def of_case(run: Run[Branch], journal: Journal) -> Iterator[str]:
    """Its rows are the diagram, and the attribute `found` has the numbers."""
    retreat = Retreat(run.case, run.arguments["probes"], _SHARPNESS, _PATIENCE, journal)
    yield from retreat.follow()
    found, stairs = findings.of(retreat), retreat.stairs
    staircase = found["staircases"][KEY]
    jumps = [k for k, stair in enumerate(stairs) if stair.is_large]
    steps = dict(zip(jumps, staircase["steps"], strict=True))
    onsets = [k for k, stair in enumerate(stairs) if stair.is_onset]
    for k, onset in zip(onsets, staircase["hopf_points"], strict=True):
        yield f"the Hopf point near {onset['value']:.3g} K"
        onset |= _hopf(retreat, stairs[k - 1], stairs[k])
        for step in steps.values():
            if step["kind"] == "hopf" and step["bracket"] == onset["bracket"]:
                step["value"] = onset["value"]
    turns: dict[int, Turn] = {}
    for k, step in steps.items():
        if step["kind"] == "bracket" and stairs[k].value != stairs[k - 1].value:
            yield f"the fold of the retreat near {step['value']:.3g} K"
            if turn := _fold(retreat, stairs[k - 1], stairs[k]):
                turns[k] = turn
                step |= {"value": turn.fold.value, "kind": "fold", "is_fold": True}
            else:
                found["fallbacks"].append(
                    f"continuation found no single fold for the retreat near {step['value']:.3g} "
                    "K, so the middle of its bracket is given"
                )
        if stairs[k].rest.is_stable and step["ground"]:
            yield f"the cooling that undoes the retreat near {step['value']:.3g} K"
            step |= _back(retreat, stairs[k], step["ground"])
    yield "runs in time, just short of the first large retreat and just past it"
    today = [k for k in jumps if stairs[k].value == retreat.today]
    first_forced = next((k for k in jumps if k not in today), None)
    found["in_time"] = [_kicked_in_time(retreat)] if today else []
    found["in_time"] += [] if first_forced is None else _in_time(retreat, first_forced)
    _Diagram(run, retreat).draw(turns, steps)
    found["fine_at"] = retreat.places_passed()
    found["budget_error"] = float(np.nanmax([row["budget_error"] for row in run.rows]))
    run.shared.attrs["found"], run.ending = json.dumps(found), staircase["ends"]


def _fold(retreat: Retreat, before: Stair, after: Stair) -> Turn | None:
    curve = SteadyStates(retreat.model.problem, [axis_for(KEY)])
    bracket, has_jumped = (before, after.value), retreat.has_jumped_from(before)
    search = partial(fold_of, retreat.settler, curve, bracket, _ARCS, has_jumped)
    return retreat.journal.step(f"the fold before {after.value}", search)


def _hopf(retreat: Retreat, before: Stair, after: Stair) -> dict[str, Any]:
    curve = SteadyStates(retreat.model.problem, [axis_for(KEY)])
    search = partial(hopf_of, retreat.settler, curve, (before, after.value), _ARCS)
    if not (point := retreat.journal.step(f"the Hopf point before {after.value}", search)):
        return {}
    period = 2 * np.pi * scales.TIME / abs(point.frequency)
    return {"value": point.value, "is_located": True, "period_yr": float(period)}


def _back(retreat: Retreat, after: Stair, ground: list[int]) -> dict[str, Any]:
    coldest = -retreat.model.glacier.values["thermal_forcing"] - _BELOW_FREEZING
    first = max(retreat.options.first, (after.value - retreat.today) / 4)
    options = replace(retreat.options, first=first, last=coldest, least=_REGAINED, sharpness=0.2)

    def regained(x: Vector) -> float:
        return float(retreat.is_aground(x)[ground].mean())

    try:
        held, undone = regain(retreat.settler, KEY, after, regained, options)
    except SolverError as error:
        return {"back_unknown": str(error)}
    return {"back": None if undone is None else (held + undone) / 2, "back_bracket": [undone, held]}


def _in_time(retreat: Retreat, k: int) -> list[dict[str, Any]]:
    """Each begins with a step of the warming, from the last stable state short of both."""
    before, after = retreat.stairs[k - 1 : k + 1]
    width = after.value - before.value
    short, past = max(before.value - width / 2, retreat.today), after.value + width / 2
    start = [stair for stair in retreat.stairs[:k] if stair.value <= short][-1]
    return [_run(retreat, start, value, after) for value in (short, past)]


def _kicked_in_time(retreat: Retreat) -> dict[str, Any]:
    """The way that lost more."""
    (today, after), (thinner, thicker) = retreat.stairs[:2], retreat.kicks
    x = retreat.settler.kicked(today.rest, 1 if thinner.size <= thicker.size else -1)[0]
    return _run(retreat, replace(today, rest=Rest(x)), today.value, after) | {"is_kicked": True}


def _run(retreat: Retreat, start: Stair, value: float, after: Stair) -> dict[str, Any]:
    integrated = partial(_integrated, retreat, start, value, after)
    return retreat.journal.step(f"a run in time at {value}", integrated)


def _integrated(retreat: Retreat, start: Stair, value: float, after: Stair) -> dict[str, Any]:
    """It has `stayed` only if Newton's method finds a stable state where it has slowed down.

    The duration is that of the middle 80 % of the loss up to `after`, or of a first part of it.
    """
    whole = start.size - after.size
    whole = whole if after.rest.modes else min(whole, 3 * retreat.large)
    problem, values = retreat.model.problem, {KEY: value}
    first, legs = Instant(0.0, start.rest.x, values), [Leg(lambda _: values, [_LONGEST])]
    years, lost, now, stayed, failure = [0.0], [0.0], first, False, None
    try:
        for now in islice(integrate(problem, first, legs, _IN_TIME), 1, _MOST_TIME_STEPS):
            retreat.model.check_physical(now.x)
            years.append(now.time * scales.TIME)
            lost.append(max(lost[-1], start.size - retreat.size(now.x)))
            if lost[-1] > max(0.9 * whole, retreat.large):
                break
        if now.time >= _LONGEST and lost[-1] <= retreat.large:
            stayed = retreat.settler.settle(now.x, values, retreat.has_jumped_from(start)).is_stable
    except SolverError as error:
        failure = str(error)
    has_tipped = lost[-1] > retreat.large

    def when(loss: float) -> float | None:
        return float(np.interp(loss, lost, years)) if lost[-1] >= loss and has_tipped else None

    begins, ends = when(0.1 * whole), when(0.9 * whole)
    return {
        "value": value,
        "from": start.value,
        "outcome": "tips" if has_tipped else "stays" if stayed else "not known",
        "failure": failure,
        "years": years[-1],
        "lost": lost[-1],
        "years_until_large": when(retreat.large),
        "duration_yr": None if begins is None or ends is None else ends - begins,
        "duration_from_to": [0.1 * whole, 0.9 * whole],
    }


class _Diagram:
    """A piece ends at each large retreat: with its fold and some unstable states, if it has any."""

    def __init__(self, run: Run[Branch], retreat: Retreat) -> None:
        self._run, self._retreat, self._model = run, retreat, retreat.model
        self._pieces = [{"beginning": "today", "ending": ""}]
        run.shared = self._model.surroundings()
        run.describe(KEY, "parameter")

    def draw(self, turns: dict[int, Turn], steps: dict[int, dict[str, Any]]) -> None:
        """Each step gets the numbers of its rows."""
        stairs = self._retreat.stairs
        self._add("at", stairs[0].value, stairs[0].rest.x, stairs[0].rest.modes)
        for k, (before, stair) in enumerate(pairwise(stairs), 1):
            is_untested = bool(stair.returned and stair.returned.outcome == "unknown")
            if k in steps:
                steps[k]["point_before"] = len(self._run.rows) - 1
                self._pieces[-1]["ending"] = "a large retreat"
                if k in turns:
                    steps[k]["point_before"] += self._add_turn(turns[k])
            if k in steps or is_untested or stair.value == before.value:
                self._pieces.append({"beginning": "where the ice goes", "ending": ""})
            kind = "at" if k in steps or k + 1 in steps or k == len(stairs) - 1 else "step"
            self._add(
                kind if stair.rest.modes else "transient",
                stair.value,
                stair.rest.x,
                stair.rest.modes,
            )
            steps.get(k, {})["point_after"] = len(self._run.rows) - 1
        self._run.shared.attrs["pieces"] = json.dumps(self._pieces)
        self._run.note(*self._model.strays(self._run.rows), *bound_notes(self._run.rows))

    def _add_turn(self, turn: Turn) -> bool:
        """Whether its fold has a row. Those of which the stability is unknown have none."""
        spaced = np.linspace(0, len(turn.beyond) - 1, min(_DRAWN, len(turn.beyond))).round()
        self._pieces[-1]["ending"], before = turn.ending, len(self._run.rows)
        try:
            for point in (turn.fold, *(turn.beyond[int(k)] for k in spaced)):
                modes = spectrum(self._model.problem, point.x, {KEY: point.value}, STABILITY)
                self._add("fold" if point is turn.fold else "step", point.value, point.x, modes)
        except SolverError as error:
            self._run.note(f"the unstable states at {turn.fold.value:.3g} K are not drawn: {error}")
        return len(self._run.rows) > before

    def _add(self, kind: str, value: float, x: Vector, modes: Spectrum | None) -> None:
        point = Point(x, value, kind, mode=np.full_like(x, np.nan))
        if modes and not modes.eigenvalues.size:  # all the ice is at its least thickness
            point = replace(point, unstable=0)
        elif modes:
            k = int(np.abs(modes.eigenvalues.real).argmin()) if kind == "fold" else 0
            unstable = modes.unstable - (kind == "fold" and k < modes.unstable)
            point = Point(x, value, kind, int(unstable), modes.eigenvalues[k], modes.modes[k])
        with np.errstate(invalid="ignore"):
            row = point_row(self._model, KEY, point, {})
        self._run.rows.append(row | {"piece": len(self._pieces)})
