"""The study behind `icefold lock`."""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from continuation.dynamics import locking, shooting
from continuation.dynamics.free_cycle import FreeCycle, free_cycle
from continuation.dynamics.locking import Locking, Oscillator
from continuation.dynamics.relaxation import held, steady_state_near
from continuation.problem import SolverError, Values
from continuation.steady.branch import Point
from continuation.steady.curves import SteadyStates
from continuation.steady.pieces import GAVE_UP
from continuation.steady.stability import spectrum
from icefold.case.keys import Several, several
from icefold.datasets.variables import Row, to_rows
from icefold.results.kinds import Lock
from icefold.running import drives, parallel, pool
from icefold.running.drives import AMPLITUDE, PERIOD
from icefold.running.model import Model, Visit
from icefold.running.run import Run
from icefold.running.states import initial_condition
from icefold.running.subject import Subject
from icefold.studies.runs import CaseLike, family_of, prepare, split_options
from marine_ice.errors import InputError

_MOST_POINTS, _MOST_WAVES = 10_000, 10_000
_USUAL_CYCLES, _FEWEST_CYCLES, _FEWEST_PERIODS = 40, 4, 12
_KICK, _STEADY = 2e-3, 1e-6  # of the scaled unknowns
_DRAWN, _TONGUES = 2000, (1, 2, 3, 4)


def lock(
    case: CaseLike,
    *,
    vary: Mapping[str, Several] | None = None,
    kick: float | str | None = None,
    **options: Any,
) -> Lock:
    """Find whether a model's own cycle locks to a forcing.

    The *free cycle* is the stable one at the forcing's mean. Forced runs start from five of its
    phases, and go on until they have locked or have shown that they will not.

    Args:
        case: A built-in name, a path, a `Case`, or a `FormProblem`.
        vary: Values of the forcing's `period` and `amplitude`, to try in every combination. Text
            such as "30kyr:250kyr:20" stands for 20 even steps. A table's amplitude is its std.
        kick: How far to move the steady state along its leading mode, if it is stable but has a
            cycle around it. As for `evolve`.
        **options: Keys of the case, such as `forcing`, and those of `RunOptions`. `years` is the
            longest that a run may take: by default 40 cycles, or all of a table.

    Returns:
        The result. Its summary has `locked`, `ratio` and `lyapunov_per_yr`, or with `vary` a row
        in `points` for each combination.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If there is no free cycle, or a solver fails. A map is finished first.
    """
    case, run_options = split_options(case, options, takes_form=True)
    if not case.forcings:
        raise InputError("lock needs a forcing, as in --force 'E=sine 5 m period 41 kyr'")
    for name in case.forcings:
        case.check_used(name)
    lists = {key: _values(case, key, given) for key, given in (vary or {}).items()}
    if not 0 < math.prod(map(len, lists.values())) <= _MOST_POINTS:
        raise InputError(f"lock takes from 1 to {_MOST_POINTS:,} points")
    changes = [dict(zip(lists, one, strict=True)) for one in itertools.product(*lists.values())]
    for change in changes:
        drives.varied(case, change)
    years, end = case.settings.years, min(forcing.end for forcing in case.forcings.values())
    years = end if years is None else case.measure("years", years, "yr")
    if not 0 < years <= end:
        raise InputError(f"years must be positive, and within the table's {end:g}, not {years:g}")
    arguments = {
        "changes": changes,
        "years": None if math.isinf(years) else years,
        "kick": case.measure("kick", kick or 0, "m"),
    }
    return prepare(Lock, case, arguments, run_options, list(case.forcings)).execute(compute)


def _values(case: Subject, key: str, given: Several) -> list[float]:
    if key not in (PERIOD, AMPLITUDE):
        raise InputError(f"lock varies the forcing's period and amplitude, and not {key!r:.40}")
    unit = "yr" if key == PERIOD else case.attributes(next(iter(case.forcings)))["units"]
    found: list[float] = []
    for item in several(given):
        parts = item.split(":") if isinstance(item, str) else [item]
        ends = [case.measure(key, part, "" if unit == "1" else unit) for part in parts[:2]]
        is_range = len(parts) == 3 and parts[2].strip().isdecimal()
        if len(parts) > 1 and not (is_range and 2 <= int(parts[2]) <= _MOST_POINTS):
            raise InputError(f"a range of {key} is FIRST:LAST:COUNT, which {item!r:.60} is not")
        found += np.linspace(ends[0], ends[1], int(parts[2])).tolist() if is_range else ends
    if min(found, default=1) < (case.shortest_time if key == PERIOD else 0):
        raise InputError(f"the {key} cannot be {min(found):g}")
    return list(dict.fromkeys(found))


def compute(run: Run[Lock]) -> Iterator[str]:
    case, changes, means = run.case, run.arguments["changes"], drives.means_of(run.case)
    name, is_map = next(iter(means)), any(changes)
    model = run.model(visits=_visits(case, means), alone=is_map and not case.has_own_state)
    run.describe(name, "forcing_amplitude")
    run.rows = [] if run.stored is None else to_rows(run.stored)
    yield "the free cycle"
    cycle = _free_cycle(model, means, run.arguments["kick"])
    own = Oscillator(model.problem, cycle, means, model.limits()).resolved()
    _describe(run, model, cycle, is_sine=drives.is_sine(case.forcings[name]))
    task = _Task(
        case,
        getattr(model, "mesh", None),
        cycle,
        (own.steps, own.allowed),
        _years(run, model, cycle),
    )
    task.kept()[:] = model, own
    done = {row["number"] for row in run.rows}
    waiting = [(k, change) for k, change in enumerate(changes) if k not in done]
    try:
        if not is_map:
            yield "the forced runs"
            run.rows = [_single(run, model, task)]
        # A form's mesh is shared by all the ranks, and its Functions cannot be sent to a process.
        elif case.has_own_state:
            yield from _collected(run, map(task, waiting))
        else:
            yield from _collected(run, pool.spread(task, waiting, run.comm))
    finally:
        task.kept().clear()
    run.rows.sort(key=lambda row: row["number"])
    _conclude(run, is_map)


def _conclude(run: Run[Lock], is_map: bool) -> None:
    """Say how it ended, and which points are in doubt. Raises `SolverError` if any failed."""
    locked = [row["locked"] for row in run.rows]
    if is_map:
        run.ending = f"locked at {locked.count(1)} of {len(locked)} points"
    else:
        run.ending = {1: "locked", 0: "not locked"}.get(locked[0], "not known")
    if doubtful := sum(row["evidence"] == locking.NEAR_AN_EDGE for row in run.rows):
        run.note(
            f"{doubtful} point(s) lie so near a tongue's edge that they may be on its other side"
        )
    unknown = [row["evidence"] for row in run.rows if math.isnan(row["locked"])]
    for why in dict.fromkeys(unknown):
        where = f" at {unknown.count(why)} point(s)" * is_map
        run.note(f"whether it locks is not known{where}: {why}")
    if failures := [why for why in unknown if why.startswith(GAVE_UP)]:
        raise SolverError(f"{len(failures)} of {len(locked)} point(s) failed; {failures[0]}")


def _visits(case: Subject, means: Values) -> list[Visit]:
    """A form starts from its `z` as it is. Ice starts at rest, and goes to the forcing's ends."""
    name, forcing = next(iter(case.forcings.items()))
    ends = [{**means, name: value} for value in forcing.extremes()]
    if not case.has_own_state:
        return [Visit(values) for values in (means, *ends)]
    duration = min(forcing.period, (forcing.times[-1] or math.inf) / _USUAL_CYCLES)
    duration = 1.0 if math.isinf(duration) else duration  # it only sets the form's scales
    return [Visit(means, 0.0), *(Visit(values, duration) for values in ends)]


def _free_cycle(model: Any, means: Values, kick: float) -> FreeCycle:
    """It is sought from a form's own state if that moves, and else from the steady state."""
    problem, (name, mean), limits = model.problem, next(iter(means.items())), model.limits()
    curve = SteadyStates(problem, [model.case.axis(name, mean)], means)
    if model.case.has_own_state:
        x, distance = held(problem, model.own_state(), means), math.inf
        with suppress(SolverError):
            distance = problem.backend.max_norm(steady_state_near(problem, x, means) - x)
        if distance > _STEADY:
            return free_cycle(curve, x, mean, limits)
    else:
        x = initial_condition(model, means, 0.0).x
    modes, where = spectrum(problem, x, means, model.stability), model.describe(x, means)
    if not (modes.unstable or kick):
        raise SolverError(
            f"there is no free cycle: the steady state at {where} is stable; try a mean past a "
            "Hopf point, or --kick if a cycle surrounds that state"
        )
    rate, mode = model.moving_mode(modes)
    if model.ripple_length:
        if not (rate.real > 0 and rate.imag):
            raise SolverError(
                "in plan view a free cycle is sought only about a state whose oscillation grows, "
                f"and that at {where} has none; try a mean past a Hopf point"
            )
        centre = Point(x, mean, eigenvalue=rate, mode=mode)
        return shooting.free_cycle(curve, centre, limits, model.ripple_length)
    mode = model.per_metre(x, mode, means)
    size = kick or _KICK / problem.backend.max_norm(mode * (problem.weights > 0))
    return free_cycle(curve, x + size * mode, mean, limits)


def _years(run: Run[Lock], model: Model, cycle: FreeCycle) -> float | None:
    period, years = cycle.period * model.time_unit, run.arguments["years"]
    if years is not None and years < _FEWEST_CYCLES * period:
        raise SolverError(
            f"the runs would last {years:g}, and the free cycle takes {period:.4g}; try more "
            f"--years or a longer table, for at least {_FEWEST_CYCLES} cycles"
        )
    periods = [drives.varied(run.case, change).values() for change in run.arguments["changes"]]
    shortest = min(forcing.period for forcings in periods for forcing in forcings)
    if (years or _USUAL_CYCLES * period) / shortest > _MOST_WAVES:
        raise SolverError(
            f"a period of {shortest:g} is too short beside the free cycle's {period:.4g}; try a "
            "longer one, or fewer --years"
        )
    return years


def _describe(run: Run[Lock], model: Model, cycle: FreeCycle, *, is_sine: bool) -> None:
    means = drives.means_of(run.case)
    run.shared.attrs |= {
        "free_period": cycle.period * model.time_unit,
        "free_amplitude": np.ptp([model.extent(x, means) for x in cycle.states]) / 2,
        "free_multiplier": cycle.multiplier,
        "mean": next(iter(means.values())),
        "is_sine": int(is_sine),
        "is_map": int(any(run.arguments["changes"])),
    }
    about = {"long_name": "half width in ln(period) for a unit amplitude, by the phase response"}
    run.shared.coords["tongue"] = "tongue", list(_TONGUES), {"long_name": "periods in one cycle"}
    run.shared["tongue_width"] = "tongue", [cycle.tongue(ratio) for ratio in _TONGUES], about


def _collected(run: Run[Lock], rows: Iterator[Row]) -> Iterator[str]:
    for row in rows:
        run.rows.append(row)
        yield f"point {len(run.rows)} of {len(run.arguments['changes'])}"


def _single(run: Run[Lock], model: Model, task: _Task) -> Row:
    """Return the row of the case's own forcing, and store the course of each run."""
    row, found, drive = task.tried({}, model.extent)
    if found.times is not None and found.courses is not None:
        some = slice(None, None, 1 + len(found.times) // _DRAWN)
        name, times = next(iter(run.case.forcings)), found.times[some]
        run.shared.coords["time"] = "time", times * model.time_unit, {"long_name": "time"}
        run.shared["course"] = ("run", "time"), found.courses[:, some], {"long_name": "extent"}
        forced = [drive.values(time)[name] for time in times]
        run.shared["forcing"] = "time", forced, run.case.attributes(name)
    return {"number": 0, **row}


_KEPT: dict[str, list[Any]] = {}


@dataclass(frozen=True)
class _Task:
    """One point of a map. A process that is sent it builds the model once, and keeps it."""

    case: Any
    mesh: Any
    cycle: FreeCycle
    resolution: tuple[int, float]
    years: float | None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def kept(self) -> list[Any]:
        """The model and its oscillator, once this process has them."""
        return _KEPT.setdefault(self.token, [])

    def __call__(self, job: tuple[int, Mapping[str, float]]) -> Row:
        return {"number": job[0], **self.tried(job[1], None)[0]}

    def tried(self, change: Mapping[str, float], observe: Any) -> tuple[Row, Locking, Any]:
        if not self.kept():
            model = family_of(self.case).build(self.case, parallel.Alone(), self.mesh)
            about = drives.means_of(self.case), model.limits()
            self.kept()[:] = model, Oscillator(model.problem, self.cycle, *about, *self.resolution)
        (model, oscillator), forcings = self.kept(), drives.varied(self.case, change)
        unit, first = model.time_unit, next(iter(forcings.values()))
        periods = _FEWEST_PERIODS * first.period if drives.is_sine(first) else 0.0
        years = self.years or max(_USUAL_CYCLES * self.cycle.period * unit, periods)
        drive = drives.drive_of(forcings, years, self.cycle.period * unit, unit)
        found = locking.lock(oscillator, drive, observe)
        row = {
            "forcing_period": first.period if drive.repeats else drive.period * unit,
            "forcing_amplitude": change.get(AMPLITUDE, drives.amplitude_of(first)),
            "locked": math.nan if found.locked is None else float(found.locked),
            "lock_ratio": found.ratio,
            "responses": found.responses,
            "exponent": found.lyapunov / unit,
            "exponent_error": found.error / unit,
            "evidence": found.evidence,
        }
        return row, found, drive
