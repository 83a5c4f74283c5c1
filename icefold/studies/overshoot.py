"""The study behind `icefold overshoot`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.dynamics.overshoot import Longest, Overshoots, normal_form
from continuation.dynamics.settling import Settler
from continuation.dynamics.watersheds import Landscape, RoughBranch, Separation, SmoothBranch
from continuation.problem import SolverError, TimeOptions, Vector
from continuation.steady.branch import Point
from continuation.steady.curves import SteadyStates
from continuation.steady.stability import spectrum
from icefold.case.keys import Several, several
from icefold.datasets.variables import Row, to_rows
from icefold.results.kinds import Overshoot
from icefold.running.model import Model, Visit
from icefold.running.run import Run
from icefold.running.states import initial_condition
from icefold.studies.runs import CaseLike, prepare, split_options
from marine_ice.errors import InputError

_MOST_PEAKS = 200
_FARTHER = 2.0  # times the way to the farthest peak: so much beyond it, a threshold is sought too
_KICK = 1e-3  # of the scaled unknowns


def overshoot(
    case: CaseLike, *, back: float | str | None = None, at: Several = (), **options: Any
) -> Overshoot:
    """Find how long a parameter may stay past its threshold before the state tips.

    The parameter `param` steps from `from_` to a peak, stays there, and steps to `back`. The run
    starts from the stable state at `from_`, or for a fitted glacier that thins, from today's state.

    Args:
        case: A built-in name, a path, an xarray dataset, a `Case`, or a `FormProblem`.
        back: The value that the parameter goes to in the end; by default `from_`.
        at: Further peaks, beside `to`.
        **options: Keys of the case, such as `param`, `from_` and `to`, and those of `RunOptions`.

    Returns:
        The result. Its `at` has a row for each peak, with the `longest_yr` that is safe.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    case, run_options = split_options(case, options, takes_form=True)
    name, settings = case.scalar(case.settings.param), case.settings
    case.check_used(name)
    start = case.value(name, case.values[name] if settings.from_ is None else settings.from_)
    end = start if back is None else case.value(name, back)
    peaks = {case.value(name, v) for v in (settings.to, *several(at)) if v is not None}
    if not 0 < len(peaks) <= _MOST_PEAKS:
        raise InputError(f"give from 1 to {_MOST_PEAKS} peaks of {name}, with --to and --at")
    origins = {end} if case.today else {start, end}
    if (
        len(ways := {np.sign(peak - origin) for peak in peaks for origin in origins}) > 1
        or 0 in ways
    ):
        sides = " and of ".join(f"{value:g}" for value in sorted(origins))
        cure = "; for a glacier that is thinning, give a cooling with --back" * bool(case.today)
        raise InputError(f"the peaks of {name} must all lie to one side of {sides}{cure}")
    arguments = {"from": start, "back": end, "at": sorted(peaks, key=lambda v: abs(v - end))}
    return prepare(Overshoot, case, arguments, run_options, [name]).execute(compute)


def compute(run: Run[Overshoot]) -> Iterator[str]:
    case, name = run.case, run.case.scalar(run.case.settings.param)
    start, back, peaks = (run.arguments[key] for key in ("from", "back", "at"))
    at_rest = case.today | {name: start}
    model = run.model(visits=[Visit(at_rest), Visit({name: peaks[-1]})])
    run.describe(name, "parameter")
    x = initial_condition(model, at_rest, 0.0).x
    settler, separation = _settler(model), model.separation(x)
    rate = None if case.today else _slowest_rate(settler, x, {name: start})
    yield "the threshold"
    landscape = _landscape(run, model, settler, x, separation)
    threshold, way = landscape.threshold, math.copysign(1, peaks[0] - back)
    if threshold is not None and way * (back - threshold) >= 0:
        raise SolverError(
            f"{name} = {back:g} is past the threshold of {threshold:.4g}; try another --back"
        )
    options = TimeOptions(case.settings.time_tol, case.settings.time_order)
    if model.ripple_length:  # whose small jumps would otherwise set the time step
        options = replace(options, resolution=1.0)
    trials = Overshoots(settler, name, x, start, landscape, separation, options, model.limits())
    run.shared.attrs |= {
        "from": start,
        "back": back,
        "threshold": math.nan if threshold is None else threshold,
    }
    run.rows = [] if run.stored is None else to_rows(run.stored)
    for peak in peaks[len(run.rows) :]:
        yield f"the longest stay at {name} = {peak:.6g}"
        estimate = math.nan
        if threshold is not None and rate:
            estimate = normal_form(rate, *(way * (v - threshold) for v in (start, peak, back)))
        found = (
            trials.from_a_drift(peak, back, case.today)
            if case.today
            else trials.longest(peak, back)
        )
        run.rows.append(_row(peak, found, estimate, model.time_unit))
        run.save_now()
    yield "whether a sudden change tips it sooner"
    sooner = trials.rate_threshold()
    run.shared.attrs["rate_threshold"] = math.nan if sooner is None else sooner
    run.shared.attrs["drifts"], run.ending = int(bool(case.today)), f"tried {len(peaks)} peak(s)"


def _settler(model: Model) -> Settler:
    def kick(mode: Vector) -> Vector:
        return _KICK * mode.real / model.problem.backend.max_norm(mode.real)

    return Settler(model.problem, model.long_steps, model.stability, kick)


def _slowest_rate(settler: Settler, x: Vector, values: dict[str, float]) -> float:
    """Return that at which a disturbance of `x` decays. Raises `SolverError` if one grows."""
    modes = spectrum(settler.problem, x, values, settler.stability)
    if modes.unstable:
        raise SolverError(
            f"the first state has {modes.unstable} growing mode(s); try another --state or --from"
        )
    return float(-modes.eigenvalues[0].real)


def _landscape(
    run: Run[Overshoot], model: Model, settler: Settler, x: Vector, separation: Separation
) -> Landscape:
    case, name = run.case, run.case.scalar(run.case.settings.param)
    start, back, peaks = (run.arguments[key] for key in ("from", "back", "at"))
    if model.ripple_length:
        rough = RoughBranch(settler, name, x, separation)
        return rough if case.today else rough.searched(start, peaks[-1])
    axis, (low, high) = case.axis(name, start, back, peaks[-1]), sorted((start, peaks[-1]))
    ends = case.bounds(axis, low, high, _FARTHER * (axis.coordinate(high) - axis.coordinate(low)))
    span = back, peaks[-1], math.copysign(1, peaks[-1] - start)
    curve = SteadyStates(model.problem, [axis])
    return SmoothBranch(curve, Point(x, start), span, model.branch_options(ends), separation)


def _row(peak: float, found: Longest, estimate: float, unit: float) -> Row:
    times = {
        "longest": found.duration,
        "safe": found.safe,
        "tips": found.tips,
        "estimate": estimate,
    }
    return {
        "kind": "at",
        "parameter": peak,
        **{k: unit * v for k, v in times.items()},
        "runs": found.runs,
    }
