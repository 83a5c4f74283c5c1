"""The study behind `icefold orbits`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from continuation.dynamics import orbits as periodic
from continuation.dynamics import shooting
from continuation.problem import SolverError
from continuation.steady.arclength import StepOptions
from continuation.steady.branch import Point
from icefold.case.keys import Several, several
from icefold.datasets.variables import Row
from icefold.results.kinds import Orbits
from icefold.running.model import Oscillating
from icefold.running.run import Run
from icefold.running.special import special_points
from icefold.running.tracing import Tracer, itinerary, parameter_range
from icefold.studies.runs import (
    CaseLike,
    prepare,
    split_options,
)
from marine_ice.errors import InputError

_KEPT_MULTIPLIERS = 4


def orbits(case: CaseLike, *, at: Several = (), hopf: int = 1, **options: Any) -> Orbits:
    """Follow the periodic orbits that are born at a Hopf point of the case's branch.

    Args:
        case: A built-in name, a path, an xarray dataset, a `Case`, or a `FormProblem`.
        at: Values of the parameter to solve for the orbit at exactly.
        hopf: The number of that Hopf point along the branch, from 1.
        **options: Keys of the case, such as `param`, `from_` and `to`, and those of `RunOptions`.

    Returns:
        The orbits, with their periods, amplitudes and Floquet multipliers.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    case, run_options = split_options(case, options, takes_form=True)
    name = parameter_range(case)[0]
    if hopf < 1:
        raise InputError(f"Hopf points are numbered from 1, not {hopf}")
    arguments = {"at": [case.value(name, value) for value in several(at)], "hopf": hopf}
    return prepare(Orbits, case, arguments, run_options, [name]).execute(compute)


def compute(run: Run[Orbits]) -> Iterator[str]:
    model = cast(Oscillating, run.model(visits=itinerary(run.case)))  # its family has checked
    number = run.arguments["hopf"]
    tracer = Tracer(model, run.arguments["at"])
    name = tracer.name
    run.describe(name, "parameter")
    found = yield from special_points(run, tracer, ("hopf",), number)
    if len(found) < number:
        raise SolverError(f"the branch has {len(found) or 'no'} Hopf point(s) to start from")
    hopf = found[-1]
    run.shared.attrs["lyapunov"] = model.lyapunov(name, hopf)
    run.rows.append(_row(model, name, _at_birth(hopf)))
    for orbit in _cycles(run, tracer, hopf):
        run.rows.append(row := _row(model, name, orbit))
        run.ending = orbit.ending or f"reached {name} = {orbit.value:.6g}"
        sizes = (f"{key} {row[key]:.5g}" for key in ("amplitude", "period"))
        yield ", ".join([f"{name} = {orbit.value:.6g}", *sizes])
    run.note_missed("the cycles do not reach", "parameter")


def _cycles(run: Run[Orbits], tracer: Tracer, hopf: Point) -> Iterator[periodic.Orbit]:
    options, factor = tracer.options(), run.case.settings.step
    if stride := tracer.model.ripple_length:
        run.note(
            f"these cycles are closed by runs in time, to {shooting.ACCURACY:.0%} of their "
            "amplitude on this mesh; the multiplier is a rough one, of the amplitude alone"
        )
        ends = {end: "" for end in parameter_range(run.case)[1:] if end is not None}
        return shooting.orbits(tracer.curve, hopf, replace(options, ends=ends), stride)
    steps = StepOptions(0.01 * factor, 0.1 * factor, 1e-4 * factor, max_turn=0.4)
    steps = replace(steps, max_steps=options.steps.max_steps, stretch=options.steps.stretch)
    return periodic.orbits(tracer.curve, hopf, replace(options, steps=steps))


def _at_birth(hopf: Point) -> periodic.Orbit:
    """The Hopf point, as an orbit of no size."""
    still, period = np.tile(hopf.x, (len(periodic.PHASES), 1)), 2 * math.pi / abs(hopf.frequency)
    return periodic.Orbit(still, hopf.value, period, np.ones(1), 0.0, "hopf")


def _row(model: Oscillating, name: str, orbit: periodic.Orbit) -> Row:
    multipliers = np.append(orbit.multipliers, [complex(np.nan, np.nan)] * _KEPT_MULTIPLIERS)
    cycle = model.cycle_row(orbit.states, {name: orbit.value})
    return {
        "kind": orbit.kind,
        "parameter": orbit.value,
        "period": orbit.period * model.time_unit,
        **{key: v for key, v in cycle.items() if key.endswith(("amplitude", "_min", "_max"))},
        "unstable": orbit.unstable,
        "multiplier": abs(multipliers[0]),
        "trivial_error": orbit.trivial_error,
        **cycle,
        "multipliers_real": multipliers[:_KEPT_MULTIPLIERS].real,
        "multipliers_imag": multipliers[:_KEPT_MULTIPLIERS].imag,
    }
