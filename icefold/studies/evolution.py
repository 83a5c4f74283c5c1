"""The study behind `icefold evolve`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.problem import SolverError, TimeOptions, Values
from continuation.steady.branch import BranchOptions, branch
from continuation.steady.stability import spectrum
from continuation.steady.tracks import SteadyStates
from icefold.datasets import states
from icefold.datasets.variables import to_rows
from icefold.inputs.case import Case
from icefold.inputs.keys import canonical
from icefold.results.kinds import Evolution
from icefold.solving import steady
from icefold.solving.model import Model, axis_for
from icefold.solving.rows import state_row
from icefold.solving.run import CaseLike, Run, split_options
from icefold.solving.tracing import bounds
from marine_ice import parameters, scales
from marine_ice.errors import InputError

_MOST_WAVES = 10_000


def evolve(
    case: CaseLike,
    *,
    start: Mapping[str, float | str] | None = None,
    kick: float | str | None = None,
    at: Iterable[float | str] = (),
    **options: Any,
) -> Evolution:
    """Integrate in time from the steady state at the `start` values, with the case's own values.

    `kick` first moves the grounding line that far along the leading mode. `at` lists years to
    land on exactly. `options` are keys of the case (`years`, `forcing`, `state`, `A`, …) and
    those of `RunOptions`.
    """
    start = {canonical(key): value for key, value in (start or {}).items()}
    options |= {"state": start.pop("state")} if "state" in start else {}
    case, run_options = split_options(case, options)
    years = _duration(case)
    asked = sorted({case.measure("at", year, "yr") for year in at})
    if outside := [year for year in asked if not 0 <= year <= years]:
        raise InputError(f"year {outside[0]:g} is outside the run, from 0 to {years:g}")
    arguments = {
        "years": years,
        "start": {case.scalar(key): case.value(case.scalar(key), v) for key, v in start.items()},
        "kick": case.measure("kick", kick or 0, "m"),
        "at": asked,
    }
    varied = [*start, *case.forcings]
    return Run.prepare(Evolution, case, arguments, run_options, varied).execute(compute)


def _duration(case: Case) -> float:
    if case.settings.years is None:
        raise InputError("say how long to run, with --years")
    years = case.measure("years", case.settings.years, "yr")
    if years <= 0:
        raise InputError(f"years must be positive, not {years:g}")
    for name, forcing in case.forcings.items():
        if forcing.end < years:
            raise InputError(
                f"the table that forces {name} ends in year {forcing.end:g}, before the run"
            )
        if years / forcing.period > _MOST_WAVES:
            raise InputError(f"{name} would go through more than {_MOST_WAVES:,} periods")
    return years


def compute(run: Run[Evolution]) -> Iterator[str]:
    case, arguments, model = run.case, run.arguments, run.model()
    names = list(dict.fromkeys([*case.forcings, *arguments["start"]]))
    for name in names:
        run.describe(name, f"forcing_{name}")
    at_first = {name: forcing(0.0, -1.0) for name, forcing in case.forcings.items()}
    before = at_first | arguments["start"]
    now = _resumed(run, model, names) or _initial(model, before, arguments["kick"])
    asked = {year / scales.TIME: year for year in arguments["at"]}

    def record(instant: Instant) -> None:
        is_repeat = bool(run.rows) and run.rows[-1]["year"] == instant.time * scales.TIME
        year = asked.get(instant.time, instant.time * scales.TIME)
        kind = "at" if instant.time in asked and not is_repeat else "step"
        forced = {f"forcing_{name}": instant.values[name] for name in names}
        state = state_row(model, instant.x, instant.values)
        run.rows.append({"kind": kind, "year": year, "x_g": state["x_g"], **forced, **state})
        asked.pop(instant.time, None)

    legs = _legs(case, names, now.time, arguments["years"], arguments["at"])
    if run.rows:
        asked = {time: year for time, year in asked.items() if time > now.time}
    else:
        record(now)
    options = TimeOptions(case.settings.time_tol, case.settings.time_order)
    run.ending = f"reached year {arguments['years']:g}"
    for instant in integrate(model.problem, now, legs, options, model.limits()):
        record(instant)
        run.ending = instant.ending or run.ending
        yield f"year {instant.time * scales.TIME:.6g}, {model.describe(instant.x, instant.values)}"
    if missed := sorted(asked.values()):
        run.note(f"the run ended before year {missed[0]:g}")
    if names:
        yield "tracing the steady states to plot the path over"
        _add_diagram(run, model, names)


def _initial(model: Model, values: Values, kick: float) -> Instant:
    x = steady.steady_state(model, values, model.case.settings.state)
    if kick:
        _, mode = model.moving_mode(spectrum(model.problem, x, values))
        x = x + kick / scales.LENGTH * (mode / mode[-1]).real
    return Instant(0.0, x, values)


def _resumed(run: Run[Evolution], model: Model, names: list[str]) -> Instant | None:
    """The last state stored but one, which cannot lie on a limit."""
    run.rows = [] if run.stored is None else to_rows(run.stored)[:-1]
    if len(run.rows) < 2:
        run.rows = []
        return None
    row = run.rows[-1]
    values = {name: float(row[f"forcing_{name}"]) for name in names}
    return Instant(float(row["year"]) / scales.TIME, states.state_of(model.layout, row), values)


def _legs(case: Case, names: list[str], now: float, years: float, at: list[float]) -> list[Leg]:
    """The time from `now`, cut where a forcing jumps."""

    def values(since: float, time: float) -> Values:
        forced = {name: f(time * scales.TIME, since) for name, f in case.forcings.items()}
        return {name: case.values[name] for name in names} | forced

    forcings = case.forcings.values()
    jumps = {float(year) for forcing in forcings for year in forcing.jumps() if 0 < year < years}
    landmarks = np.unique(np.concatenate([[years], at, *(f.landmarks(years) for f in forcings)]))
    # Marks that differ by rounding alone would ask for a step of no length.
    landmarks = landmarks[
        np.isin(landmarks, [*at, *jumps]) | (np.diff(landmarks, append=np.inf) > 1e-6)
    ]
    return [
        Leg(
            partial(values, begin),
            list(landmarks[(begin < landmarks) & (landmarks <= end)] / scales.TIME),
        )
        for begin, end in pairwise(sorted({0.0, *jumps, years}))
        if end / scales.TIME > now
    ]


def _add_diagram(run: Run[Evolution], model: Model, names: list[str]) -> None:
    """The steady states in the first parameter that changes, the others at their last values."""
    met = {name: np.array([row[f"forcing_{name}"] for row in run.rows]) for name in names}
    name = next((name for name in names if np.ptp(met[name]) > 0), names[0])
    low, high, first = met[name].min(), met[name].max(), float(met[name][0])
    axis, values = axis_for(name, low, high), {other: float(met[other][-1]) for other in names}
    curve = SteadyStates(model.problem, [axis], values)
    margin = 2.0 if parameters.describe(name).positive else 1.0
    options = BranchOptions(
        bounds(run.case, axis, low, high, margin), (), model.limits(), model.steps()
    )
    halves: list[list[Any]] = [[], []]
    try:
        x = steady.steady_state(model, values | {name: first}, run.case.settings.state)
        start = curve.station_holding(curve.pack(x, first), -1)
        for half, station in zip(halves, (start.reversed(), start), strict=True):
            half.extend(branch(curve, station, options))
    except SolverError as error:
        run.note(f"the steady states in the figure are incomplete: {error}")
    if points := halves[0][::-1] + halves[1][1:]:
        columns = {
            "steady_parameter": (
                [p.value for p in points],
                {"symbol": name, "units": run.case.unit(name) or "1"},
            ),
            "steady_x_g": ([model.layout.length(p.x) for p in points], {"units": "m"}),
            "steady_unstable": ([p.unstable for p in points], {"units": "1"}),
        }
        run.shared.update({key: xr.Variable("steady", *column) for key, column in columns.items()})
