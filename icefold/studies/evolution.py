"""The study behind `icefold evolve`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from continuation.dynamics.timestepping import Instant, integrate
from continuation.problem import TimeOptions
from icefold.case.keys import Several, several
from icefold.datasets.variables import to_dataset, to_rows
from icefold.results.kinds import Ensemble, Evolution
from icefold.running.backdrop import steady_states_along
from icefold.running.members import MOST_MEMBERS
from icefold.running.model import Model, Visit
from icefold.running.rows import sizes_in
from icefold.running.run import Run
from icefold.running.schedule import Schedule
from icefold.running.states import initial_condition
from icefold.running.subject import Subject
from icefold.studies import ensemble
from icefold.studies.runs import (
    CaseLike,
    prepare,
    split_options,
)
from marine_ice.errors import InputError
from marine_ice.profiles import ROUNDING

_MOST_WAVES = 10_000


def evolve(
    case: CaseLike,
    *,
    start: Mapping[str, float | str] | None = None,
    kick: float | str | None = None,
    at: Several = (),
    members: int = 0,
    seed: int = 0,
    **options: Any,
) -> Evolution | Ensemble:
    """Integrate in time, with the case's own values and any forcing.

    An ice sheet starts from a steady state, and a fitted one that thins from today's state. A
    `FormProblem` starts from its `z` as it is, unless `start` or `kick` asks for a steady state.

    Args:
        case: A built-in name, a path, an xarray dataset, a `Case`, or a `FormProblem`.
        start: The values of parameters at which the first state is steady, by name.
        kick: How far to move the grounding line along the leading mode first, in m. For a
            `FormProblem`, the largest change of its first field.
        at: Times to land on exactly, in years from the start or in a form's own unit.
        members: The size of an ensemble with different draws of the noise; 0 for a single run.
        seed: The seed of the noise in a forcing.
        **options: Keys of the case, such as `years` and `forcing`, and those of `RunOptions`.

    Returns:
        The run, or with `members` the ensemble.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    start = dict(start or {})
    options |= {"state": start.pop("state")} if "state" in start else {}
    case, run_options = split_options(case, options, takes_form=True)
    years, start = _duration(case), case.today | start
    asked = sorted({case.measure("at", year, "yr") for year in several(at)})
    if outside := [year for year in asked if not 0 <= year <= years * (1 + ROUNDING)]:
        since = "" if case.start_year is None else f", as years count from {case.start_year:g}"
        raise InputError(f"year {outside[0]:g} is outside the run, from 0 to {years:g}{since}")
    arguments: dict[str, Any] = {
        "years": years,
        "start": {case.scalar(key): case.value(case.scalar(key), v) for key, v in start.items()},
        "kick": case.measure("kick", kick or 0, "m"),
        "at": asked,
    }
    varied, arguments["seed"] = [*start, *case.forcings], seed
    has_noise = any(forcing.noise for forcing in case.forcings.values())
    if seed < 0 or (members and not (has_noise and 2 <= members <= MOST_MEMBERS)):
        raise InputError(
            f"members needs noise in a forcing, a count from 2 to {MOST_MEMBERS:,}, "
            "and a seed from 0"
        )
    for member in range(max(members, 1) if has_noise else 0):
        Schedule(case, [], years, (), seed, member).check_noise()
    if members:
        arguments["members"] = members
        return prepare(Ensemble, case, arguments, run_options, varied).execute(ensemble.compute)
    return prepare(Evolution, case, arguments, run_options, varied).execute(compute)


def _duration(case: Subject) -> float:
    if case.settings.years is None:
        raise InputError("say how long to run, with --years")
    years = case.measure("years", case.settings.years, "yr")
    if years < case.shortest_time:
        raise InputError(f"years must be {case.shortest_time:g} or more, not {years:g}")
    for name, forcing in case.forcings.items():
        if forcing.end < years * (1 - ROUNDING):
            end = f"year {forcing.end:g}"
            end += "" if case.start_year is None else f" ({case.start_year + forcing.end:g})"
            raise InputError(f"the table that forces {name} ends in {end}, before the run")
        if years / forcing.period > _MOST_WAVES:
            raise InputError(f"{name} would go through more than {_MOST_WAVES:,} periods")
    return years


def compute(run: Run[Evolution]) -> Iterator[str]:
    case, arguments = run.case, run.arguments
    names = list(dict.fromkeys([*case.forcings, *arguments["start"]]))
    for name in names:
        run.describe(name, f"forcing_{name}")
    at_first = {name: forcing(0.0, -1.0) for name, forcing in case.forcings.items()}
    before = at_first | arguments["start"]
    schedule = Schedule(case, names, arguments["years"], arguments["at"], arguments.get("seed", 0))
    is_at_rest = bool(arguments["start"] or arguments["kick"] or not case.has_own_state)
    model = run.model(visits=[Visit(before, math.inf if is_at_rest else 0.0), *schedule.visits()])
    unit, now = model.time_unit, _resumed(run, model, names, schedule)
    if now is None and is_at_rest:
        now = initial_condition(model, before, arguments["kick"])
    now = now or Instant(0.0, cast(Any, model).own_state(), before)
    asked = {schedule.time_of(year, unit): year for year in arguments["at"]}
    run.note(*(f"this case does not use {name}" for name in names if not case.uses(name)))
    accounts = run.family.accounts(model, run.rows)

    def record(instant: Instant) -> None:
        is_repeat = bool(run.rows) and run.rows[-1]["year"] == instant.time * unit
        year = asked.get(instant.time, instant.time * unit)
        kind = "at" if instant.time in asked and not is_repeat else "step"
        forced = {f"forcing_{name}": instant.values[name] for name in names}
        state = model.state_row(instant.x, instant.values)
        when = {"year": year}
        when |= {} if case.start_year is None else {"calendar_year": case.start_year + year}
        row = {"kind": kind, **when, **sizes_in(state), **forced, **state}
        run.rows.append(row | accounts(row, instant.x))
        asked.pop(instant.time, None)

    if run.rows:
        asked = {time: year for time, year in asked.items() if time > now.time}
    else:
        record(now)
    options = TimeOptions(case.settings.time_tol, case.settings.time_order)
    run.ending = f"reached {case.time_name} {arguments['years']:g}"
    while now:
        legs, start, last, now = schedule.legs(now.time, unit), now, now.time, None
        for instant in integrate(model.problem, start, legs, options, model.limits()):
            record(instant)
            run.ending = instant.ending or run.ending
            is_under_way = not instant.ending and instant.time < legs[-1].stops[-1]
            run.shared.attrs["under_way"] = int(is_under_way)
            place = model.describe(instant.x, instant.values)
            yield f"{case.time_name} {instant.time * unit:.6g}, {place}"
            step, last = instant.time - last, instant.time
            if step and is_under_way and (moved := run.family.followed(run, model, instant)):
                model, now = run.go_on_with(moved[0]), moved[1]
                options = replace(options, first_step=step / 10)
                break
    if missed := sorted(asked.values()):
        run.note(f"the run ended before {case.time_name} {missed[0]:g}")
    if case.settings.settled_below is not None:
        _note_unsettled(run, schedule)
    if names and model.has_search:
        yield "tracing the steady states to plot the path over"
        _add_diagram(run, model, names)


def _resumed(
    run: Run[Evolution], model: Model, names: list[str], schedule: Schedule
) -> Instant | None:
    """The last state stored, or the one before if that may be the run's end."""
    if run.stored is not None:
        run.rows = to_rows(run.stored)[: None if run.stored.attrs.get("under_way") else -1]
    if len(run.rows) < 2:
        run.rows = []
        return None
    row = run.rows[-1]
    values = {name: float(row[f"forcing_{name}"]) for name in names}
    return Instant(
        schedule.time_of(float(row["year"]), model.time_unit), model.state_of(row), values
    )


def _note_unsettled(run: Run[Evolution], schedule: Schedule) -> None:
    """Of the steps of the forcing at whose end the grounding line still moves."""
    limit = run.case.measure("settled_below", run.case.settings.settled_below, "m/yr")
    years, x_g = (np.array([row[name] for row in run.rows]) for name in ("year", "x_g"))
    ends = [
        k for k in np.searchsorted(years, schedule.step_ends() * (1 - ROUNDING)) if k < len(x_g)
    ]
    speeds = {years[k]: abs(x_g[k] - x_g[k - 1]) / (years[k] - years[k - 1]) for k in ends}
    if moving := [f"{v:.2g} m/yr in year {year:g}" for year, v in speeds.items() if v > limit]:
        run.note(
            f"{len(moving)} of {len(speeds)} steps end unsteady, with x_g moving faster than "
            f"{limit:g} m/yr: {', '.join(moving)}; continue gives the steady states"
        )


def _add_diagram(run: Run[Evolution], model: Model, names: list[str]) -> None:
    met = {name: np.array([row[f"forcing_{name}"] for row in run.rows]) for name in names}
    name, rows, failures, unsearched = steady_states_along(model, met)
    for reason in [*map(str, failures), *(gap.reason for gap in unsearched)][:1]:
        run.note(f"the steady states in the figure are incomplete: {reason}")
    described = {"parameter": {"symbol": name, "units": run.case.unit(name) or "1"}}
    for key, column in to_dataset(rows, described).items():
        attributes = column.attrs | {"long_name": f"steady states: {column.attrs['long_name']}"}
        run.shared[f"steady_{key}"] = "steady", column.values, attributes
