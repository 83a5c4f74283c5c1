"""The study behind `icefold orbits`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.dynamics import orbits as periodic
from continuation.dynamics.lyapunov import first_lyapunov
from continuation.problem import SolverError
from continuation.steady.arclength import StepOptions
from continuation.steady.branch import Point
from icefold.case.keys import Several, several
from icefold.datasets.variables import Row
from icefold.results.kinds import Orbits
from icefold.running.model import Model
from icefold.running.run import Run
from icefold.running.special import special_points
from icefold.running.tracing import Tracer, parameter_range
from icefold.studies.runs import (
    CaseLike,
    prepare,
    split_options,
)
from marine_ice import scales
from marine_ice.errors import InputError

_KEPT_MULTIPLIERS = 4


def orbits(case: CaseLike, *, at: Several = (), hopf: int = 1, **options: Any) -> Orbits:
    """Follow the periodic orbits from the Hopf point with the number `hopf` along the branch.

    `at` lists parameter values to solve at exactly. `options` are keys of the case and those of
    `RunOptions`.
    """
    case, run_options = split_options(case, options)
    name = parameter_range(case)[0]
    if hopf < 1:
        raise InputError(f"Hopf points are numbered from 1, not {hopf}")
    arguments = {"at": [case.value(name, value) for value in several(at)], "hopf": hopf}
    return prepare(Orbits, case, arguments, run_options, [name]).execute(compute)


def compute(run: Run[Orbits]) -> Iterator[str]:
    model, number = run.model(), run.arguments["hopf"]
    tracer = Tracer(model, run.arguments["at"])
    name = tracer.name
    run.describe(name, "parameter")
    found = yield from special_points(run, tracer, ("hopf",), number)
    if len(found) < number:
        raise SolverError(f"the branch has {len(found) or 'no'} Hopf point(s) to start from")
    hopf = found[-1]
    run.shared.attrs["lyapunov"] = _lyapunov(run, model, name, hopf)
    run.rows.append(_row(model, name, _at_birth(hopf)))
    factor = run.case.settings.step
    steps = StepOptions(0.01 * factor, 0.1 * factor, 1e-4 * factor, max_turn=0.4)
    options = replace(tracer.options(), steps=replace(steps, max_steps=run.case.settings.max_steps))
    for orbit in periodic.orbits(tracer.curve, hopf, options):
        run.rows.append(row := _row(model, name, orbit))
        run.ending = orbit.ending or ""
        yield (
            f"{name} = {orbit.value:.6g}, amplitude {row['amplitude'] / 1e3:.4g} km, "
            f"period {row['period'] / 1e3:.5g} kyr"
        )
    run.note_missed("the cycles do not reach", "parameter")


def _lyapunov(run: Run[Orbits], model: Model, name: str, hopf: Point) -> float:
    if model.glacier.moving_bed and run.case.settings.method == "fd":
        run.note("with a moving bed, fd's Lyapunov coefficient does not converge with N; use fem")
    elif model.glacier.moving_bed and not model.glacier.flexes and run.case.values["bed_upwinding"]:
        run.note(
            "the Lyapunov coefficient is that of the smooth equations (bed_upwinding = 0); these "
            "cycles also feel the sea floor that they advance onto, and grow in proportion to "
            "the distance from the Hopf point, not to its square root"
        )
    # An upwinded bed puts a kink in the equations at ẋ_g = 0, so they lack a third derivative.
    values = {name: hopf.value, "bed_upwinding": 0.0}
    return first_lyapunov(model.problem, hopf.x, values, hopf.mode, hopf.frequency)


def _at_birth(hopf: Point) -> periodic.Orbit:
    """The Hopf point, as an orbit of no size."""
    still, period = np.tile(hopf.x, (len(periodic.PHASES), 1)), 2 * math.pi / abs(hopf.frequency)
    return periodic.Orbit(still, hopf.value, period, np.ones(1), 0.0, "hopf")


def _row(model: Model, name: str, orbit: periodic.Orbit) -> Row:
    """The fields are those at the start of the cycle."""
    cycle = [model.state_row(x, {name: orbit.value}) for x in orbit.states]
    x_g = np.array([state["x_g"] for state in cycle])
    multipliers = np.append(orbit.multipliers, [complex(np.nan, np.nan)] * _KEPT_MULTIPLIERS)
    return {
        "kind": orbit.kind,
        "parameter": orbit.value,
        "period": orbit.period * scales.TIME,
        "amplitude": np.ptp(x_g) / 2,
        "x_g_min": x_g.min(),
        "x_g_max": x_g.max(),
        "unstable": orbit.unstable,
        "multiplier": abs(multipliers[0]),
        "trivial_error": orbit.trivial_error,
        **cycle[0],
        "multipliers_real": multipliers[:_KEPT_MULTIPLIERS].real,
        "multipliers_imag": multipliers[:_KEPT_MULTIPLIERS].imag,
        "cycle_x_g": x_g,
        "cycle_volume": np.array([state["volume"] for state in cycle]),
        "cycle_speed": np.array([state["u"][-1] for state in cycle]),
    }
