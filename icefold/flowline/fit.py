"""A steady flowline with the observed surface and grounding line."""

from __future__ import annotations

import json
import math
from collections.abc import Generator
from contextlib import suppress
from typing import Any

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.axis import Axis
from continuation.steady.curves import SteadyStates
from continuation.steady.homotopy import by_damped_newton
from continuation.steady.stability import spectrum
from icefold.case.case import Case
from icefold.case.record import to_record
from icefold.flowline.balance import balance_ratio, in_balance
from icefold.flowline.discretised import Discretised, limit_passed
from icefold.flowline.grounding import AGROUND
from icefold.flowline.inversion import (
    BUTTRESSING,
    SIDE_DRAG,
    Friction,
    Inversion,
    first_friction,
)
from icefold.flowline.observations import Observations
from icefold.flowline.rows import state_row
from icefold.results.kinds import Fit
from icefold.running.run import Run
from marine_ice import scales
from marine_ice.errors import InputError
from marine_ice.glacier import arguments
from meshes import graded

_GOOD_FIT = 10.0  # m RMS
_FINEST_KNOTS = 8e3  # m
_ROWS_PER_KNOT, _CELLS_PER_KNOT = 8, 2  # of the fitted table, and of the mesh that fits it
_FRONT_CELLS, _FRONT_GRADING = 40, 9  # that mesh's boundary layer at the grounding line
_LEAST_BUTTRESSING = 0.05  # a fit gets below this only on its way to a shelf that pushes
_SLACK = "the shelf hardly pulls at all, as where ice thickens towards its grounding line"


def check_observed(case: Case) -> None:
    """Raise `InputError` unless the case can be fitted."""
    if case.glacier.moving_bed or "C" not in arguments(case.glacier.sliding):
        raise InputError("a fit needs a fixed bed (moving_bed) and a sliding law that uses C")
    in_balance(case, Observations(case))


def fit(run: Run[Fit]) -> Generator[str, None, Case]:
    """Gives the run its one row, and returns the fitted case."""
    given, observed = run.case, Observations(run.case)
    case, balance = in_balance(given, observed)
    run.note(*observed.notes)
    spacing = max(_FINEST_KNOTS, 2 * case.smoothing)
    x = np.linspace(0, case.glacier.length, int(_ROWS_PER_KNOT * case.glacier.length / spacing) + 2)

    def as_table(friction: Friction) -> dict[str, Any]:
        return {"x": x, "values": friction(x), "smoothing": 0}

    def model_with(friction: Friction, mesh: Vector | None = None) -> Discretised:
        model = run.model(mesh, case=case.set(C=None, C_scale=None).set(C=as_table(friction)))
        assert isinstance(model, Discretised)
        return model

    friction = first_friction(case.glacier, observed, spacing)
    even = 8 * math.ceil(_CELLS_PER_KNOT * observed.x_g / spacing / 8)  # few sizes, to be reused
    cells = _FRONT_CELLS + even
    first = model_with(friction, graded(cells, _FRONT_GRADING, even / cells))
    inversion = yield from _inverted(first, observed, friction)

    # The scalar must suit the mesh that the fitted case will have.
    model = model_with(inversion.friction)
    states = SteadyStates(model.problem, [inversion.scalar])
    y = np.append(model.layout.transfer(inversion.y[:-1], first.layout), inversion.y[-1])
    state, values = states.unpack(by_damped_newton(states, y, model.extent_index).y)
    ((name, value),) = values.items()
    # The fitted case is set up to be continued towards a shelf that is half as strong.
    weaker = value * (2 if inversion.scalar is BUTTRESSING else 0.5)
    start = {"param": name, "from_": None, "to": weaker, "whole_bed": None}
    fitted = model.case.set(**values, **start, state=f"{observed.x_g / 1e3:.4f} km")
    row, modes = state_row(model, state, values), spectrum(model.problem, state, values)
    run.rows.append(
        row | {"unstable": modes.unstable, "growth": modes.eigenvalues[0].real / scales.TIME}
    )
    _record(run, model, observed, fitted, {"balance": balance, "penalty_m": inversion.weight})
    is_slack = fitted.values[BUTTRESSING.name] < _LEAST_BUTTRESSING and not fitted.glacier.calving
    if reason := limit_passed(model.limits(), state, values) or (is_slack and _SLACK):
        cure = "more melt or a shorter shelf" if reason == AGROUND else "another smoothing or A"
        run.shared.attrs |= {"beyond_limit": reason, "cure": cure}
        run.note(f"the fitted state lies beyond a limit of the model: {reason}")
    if inversion.scalar is BUTTRESSING and round(value, 2) > 1:
        run.note(
            f"the buttressing comes out as {value:.2f}, above that of no shelf; A may be too low"
        )
    run.ending = f"fitted to the {balance}"
    return fitted


def _inverted(
    model: Discretised, observed: Observations, friction: Friction
) -> Generator[str, None, Inversion]:
    """A resolved shelf holds back by its sides, so their drag is fitted if any will do."""

    def by(scalar: Axis) -> Generator[str, None, Inversion]:
        inversion = Inversion(model, observed, friction, scalar)
        yield from (f"the surface is within {misfit:.2f} m RMS" for misfit in inversion.steps())
        return inversion

    if model.glacier.shelf_buttresses:
        with suppress(SolverError):
            if (inversion := (yield from by(SIDE_DRAG))).misfit <= _GOOD_FIT:
                return inversion
    return (yield from by(BUTTRESSING))


def _record(
    run: Run[Fit], model: Discretised, observed: Observations, fitted: Case, more: dict[str, Any]
) -> None:
    """The observations beside the state, and how near it comes to them."""
    (row,), nodes, given = run.rows, model.layout.nodes, run.case
    x = nodes["h"].z * observed.x_g
    beside = {
        "observed_surface": ("z_h", observed.surface(x), "m", "observed surface, smoothed"),
        "C": ("z_h", model.glacier.site(x).C, fitted.unit("C"), "fitted sliding coefficient"),
    }
    if observed.has_speed:
        speed = observed.speed(nodes["u"].z * observed.x_g)
        beside["observed_speed"] = "z_u", speed, "m/yr", "observed speed, smoothed"
    for name, (dimension, values, unit, meaning) in beside.items():
        run.shared[name] = dimension, values, {"units": unit, "long_name": meaning}
    misfit = float(np.sqrt(nodes["h"].weights @ (row["bed"] + row["h"] - observed.surface(x)) ** 2))
    if misfit > _GOOD_FIT:
        poor = f"the fit is poor: the surface is {misfit:.0f} m RMS from the observed one"
        run.shared.attrs["poor_fit"] = "; ".join([poor, *observed.climbs(misfit)])
        run.note(run.shared.attrs["poor_fit"])
    numbers = {
        "x_g_m": row["x_g"],
        "observed_x_g_m": observed.x_g,
        "surface_rms_m": misfit,
        "balance_ratio": balance_ratio(given, observed),
        "unstable": row["unstable"],
        "growth_per_yr": row["growth"],
        "scalar": fitted.settings.param,
        **{name: fitted.values[name] for name in (BUTTRESSING.name, fitted.settings.param)},
    }
    run.shared.attrs |= {"fit": json.dumps(numbers | more), "fitted": json.dumps(to_record(fitted))}
