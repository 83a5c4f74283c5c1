"""The study behind `icefold fit`."""

from __future__ import annotations

import json
import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.axis import Axis
from continuation.steady.homotopy import approach
from continuation.steady.stability import spectrum
from continuation.steady.tracks import SteadyStates
from icefold.inputs import export
from icefold.inputs.case import Case
from icefold.inputs.observations import Observations
from icefold.inputs.record import to_record
from icefold.results import folder
from icefold.results.kinds import Fit
from icefold.solving import parallel
from icefold.solving.inversion import (
    BUTTRESSING,
    SIDE_DRAG,
    Friction,
    Inversion,
    balance_flux,
    first_friction,
)
from icefold.solving.model import Model, limit_passed
from icefold.solving.rows import state_row
from icefold.solving.run import CaseLike, Run, split_options
from marine_ice import scales
from marine_ice.errors import InputError
from marine_ice.glacier import arguments
from meshes import graded

POOR = "the fit is poor"
_GOOD_FIT = 10.0  # m RMS
_FINEST_KNOTS = 8e3  # m
_LEAST_BUTTRESSING = 0.05  # a fit gets below this only on its way to a shelf that pushes
_NO_FLUX = 1e-9  # of the largest flux: what rounding leaves of none
_SLACK = "the shelf hardly pulls at all, as where ice thickens towards its grounding line"


def fit(case: CaseLike, **options: Any) -> Fit:
    """Find the friction and buttressing for which a steady state has the observed surface.

    `case` may be a data file. `options` are keys of the case and those of `RunOptions`.
    """
    case, run_options = split_options(case, options)
    if case.glacier.moving_bed or "C" not in arguments(case.glacier.sliding):
        raise InputError("a fit needs a fixed bed (moving_bed) and a sliding law that uses C")
    _in_balance(case, Observations(case))
    if out := run_options.out:
        names = [*export.as_files(case), "case-C.csv", "case-a.csv"]
        taken = [name for name in names if not isinstance(out, bool) and Path(out, name).exists()]
        if taken and not run_options.overwrite:
            raise InputError(
                f"{out} already holds {taken[0]}; choose another folder, or pass --overwrite"
            )
    return Run.prepare(Fit, case, {}, run_options, [BUTTRESSING.name]).execute(compute)


def compute(run: Run[Fit]) -> Iterator[str]:
    given, observed = run.case, Observations(run.case)
    case, balance = _in_balance(given, observed)
    run.note(*observed.notes)
    spacing = max(_FINEST_KNOTS, 2 * case.measure("smoothing", case.settings.smoothing, "m"))
    x = np.linspace(0, case.glacier.length, int(8 * case.glacier.length / spacing) + 2)

    def with_friction(values: Vector, **keys: Any) -> Case:
        return case.set(C=None, C_scale=None).set(
            C={"x": x, "values": values, "smoothing": 0}, **keys
        )

    friction = first_friction(case.glacier, observed, spacing)
    even = 8 * math.ceil(observed.x_g / spacing / 4)  # two cells to a knot, and 40 to the front
    first = run.model(graded(40 + even, 9, even / (40 + even)), case=with_friction(friction(x)))
    inversion = yield from _inverted(first, observed, friction)

    # The scalar must suit the mesh that the fitted case will have.
    model = run.model(case=with_friction(inversion.friction(x)))
    states = SteadyStates(model.problem, [inversion.scalar])
    y = np.append(model.layout.transfer(inversion.y[:-1], first.layout), inversion.y[-1])
    state, values = states.unpack(approach(states, y, model.x_g_index).y)
    ((name, value),) = values.items()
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
        run.shared.attrs["beyond_limit"] = reason
        run.note(f"the fitted state lies beyond a limit of the model: {reason}")
    if inversion.scalar is BUTTRESSING and round(value, 2) > 1:
        run.note(
            f"the buttressing comes out as {value:.2f}, above that of no shelf; A may be too low"
        )
    for name, text in export.as_files(fitted).items() if run.folder else ():
        path = Path(run.folder or "", name)
        parallel.on_leader(run.comm, partial(folder.write_whole, path, text.encode()))
    run.ending = f"fitted to the {balance}"


def _inverted(
    model: Model, observed: Observations, friction: Friction
) -> Generator[str, None, Inversion]:
    """A resolved shelf holds back by its sides, so their drag is fitted if any will do."""

    def by(scalar: Axis) -> Generator[str, None, Inversion]:
        inversion = Inversion(model, observed, friction, scalar)
        yield from (f"the surface is within {misfit:.2f} m RMS" for misfit in inversion.steps())
        return inversion

    if model.glacier.calving and model.glacier.lateral_drag:
        with suppress(SolverError):
            if (inversion := (yield from by(SIDE_DRAG))).misfit <= _GOOD_FIT:
                return inversion
    return (yield from by(BUTTRESSING))


def _in_balance(case: Case, observed: Observations) -> tuple[Case, str]:
    """The case with the snow that its steady state is to carry, and which balance that is."""
    has_snow = _has_snow(case)
    balance = case.settings.balance or ("snowfall" if has_snow else "discharge")
    x = np.linspace(0, observed.x_g, 2001)
    if balance == "snowfall":
        if not has_snow:
            raise InputError("balance=snowfall needs the accumulation; set a, or balance=discharge")
        if balance_flux(case.glacier, observed, x)[-1] <= 0:
            raise InputError(
                "more ice melts than falls inland of the grounding line; set balance=discharge"
            )
        ratio = _balance_ratio(case, observed)
        if case.settings.balance is None and ratio and not 0.2 < ratio < 5:
            raise InputError(
                f"the snowfall is {ratio:.0%} of the observed discharge, so say which of the two "
                "the steady state is to carry: --balance discharge, or --balance snowfall"
            )
        return case, balance
    if not observed.has_speed:
        raise InputError("the flux is not known: set the observed speed, or the accumulation a")
    flux, width = observed.flux(x), case.glacier.site(x).width + 0 * x
    flux = np.where(np.abs(flux) < _NO_FLUX * np.abs(flux).max(), 0.0, flux)
    if flux.min() < 0:
        raise InputError("the observed speed is negative in places; give its magnitude")
    gain = np.gradient(flux, x) / width
    # Smoothing mixes the shelf into the last stretch, and stability hangs on the gain there.
    blur = 3 * case.measure("smoothing", case.settings.smoothing, "m") + 5 * x[1]
    before = np.average(gain, weights=np.exp(-(((x[-1] - 2 * blur - x) / (0.5 * blur)) ** 2)))
    gain += (before - gain) * np.exp(-(((x[-1] - x) / (1.5 * blur)) ** 4))
    # Beyond today's grounding line nothing tells the snow, so it keeps the mean inland.
    beyond = np.arange(x[-1] + x[1], case.glacier.length + 2 * x[1], x[1])
    mean = np.average(gain, weights=width)
    fading = mean + (gain[-1] - mean) * np.exp(-(((beyond - x[-1]) / (blur + 0.01 * x[-1])) ** 2))
    snow = {"x": np.append(x, beyond), "values": np.append(gain, fading), "smoothing": 0}
    plain = case.set(a=None, a_scale=None, accumulation=None)
    return plain.set(a=snow, inflow=float(flux[0] / width[0])), balance


def _balance_ratio(case: Case, observed: Observations) -> float | None:
    """Snowfall over observed discharge, if both are known."""
    if not (observed.has_speed and _has_snow(case)):
        return None
    x = np.linspace(0, observed.x_g, 2001)
    return float(balance_flux(case.glacier, observed, x)[-1] / observed.flux(x)[-1])


def _has_snow(case: Case) -> bool:
    return "a" in case.keys or not case.glacier.uses("a")


def _record(
    run: Run[Fit], model: Model, observed: Observations, fitted: Case, more: dict[str, Any]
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
        poor = f"{POOR}: the surface is {misfit:.0f} m RMS from the observed one"
        run.note("; ".join([poor, *observed.climbs(misfit)]))
    numbers = {
        "x_g_m": row["x_g"],
        "observed_x_g_m": observed.x_g,
        "surface_rms_m": misfit,
        "balance_ratio": _balance_ratio(given, observed),
        "unstable": row["unstable"],
        "growth_per_yr": row["growth"],
        "scalar": fitted.settings.param,
        **{name: fitted.values[name] for name in (BUTTRESSING.name, fitted.settings.param)},
    }
    run.shared.attrs |= {"fit": json.dumps(numbers | more), "fitted": json.dumps(to_record(fitted))}
