"""What is stored of a fit: its state beside the observations, and how near it comes to them."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from continuation.problem import Vector, limit_passed
from continuation.steady.stability import spectrum
from icefold.case.case import Case
from icefold.case.record import to_record
from icefold.datasets.variables import Row
from icefold.flowline.discretised import Discretised
from icefold.flowline.fit.balance import balance_ratio
from icefold.flowline.fit.observations import Observations
from icefold.flowline.grounding import AGROUND
from icefold.flowline.rows import state_row, surroundings
from icefold.results.kinds import Fit
from icefold.running.run import Run
from marine_ice import scales

GOOD_FIT, _GOOD_SHELF = 10.0, 15.0  # m RMS, of the surface and of the shelf's thickness
_LEAST_BUTTRESSING = 0.05  # a fit gets below this only on its way to a shelf that pushes
_SLACK = "the shelf hardly pulls at all, as where ice thickens towards its grounding line"


def record(
    run: Run[Fit],
    model: Discretised,
    state: Vector,
    observed: Observations,
    fitted: Case,
    more: dict[str, Any],
) -> None:
    """`state` is steady on `model`, at the value that `fitted` has for its `param`."""
    scalar = fitted.settings.param
    values, run.shared = {scalar: fitted.values[scalar]}, surroundings(model)
    row, modes = state_row(model, state, values), spectrum(model.problem, state, values)
    growth = modes.eigenvalues[0].real / scales.TIME
    run.rows.append(row | {"unstable": modes.unstable, "growth": growth})
    numbers = {
        "x_g_m": row["x_g"],
        "observed_x_g_m": observed.x_g,
        "surface_rms_m": _compare_sheet(run, model, row, observed),
        "shelf_rms_m": _compare_shelf(run, row, observed),
        "balance_ratio": balance_ratio(run.case, observed),
        "unstable": modes.unstable,
        "growth_per_yr": growth,
        "scalar": scalar,
        "buttressing": fitted.values["buttressing"],
        "effective_buttressing": row.get("effective_buttressing", fitted.values["buttressing"]),
        **values,
    }
    run.shared.attrs |= {"fit": json.dumps(numbers | more), "fitted": json.dumps(to_record(fitted))}
    is_slack = numbers["buttressing"] < _LEAST_BUTTRESSING and not fitted.glacier.calving
    if reason := limit_passed(model.limits(), state, values) or (is_slack and _SLACK):
        cure = "more melt or a shorter shelf" if reason == AGROUND else "another smoothing or A"
        run.shared.attrs |= {"beyond_limit": reason, "cure": cure}
        run.note(f"the fitted state lies beyond a limit of the model: {reason}")
    if round(value := values.get("buttressing", 0.0), 2) > 1:
        run.note(
            f"the buttressing comes out as {value:.2f}, above that of no shelf; A may be too low"
        )


def _compare_sheet(run: Run[Fit], model: Discretised, row: Row, observed: Observations) -> float:
    nodes = model.layout.nodes
    x, unit = nodes["h"].z * observed.x_g, model.case.unit("C")
    beside = {
        "observed_surface": ("z_h", observed.surface(x), "m", "observed surface, smoothed"),
        "C": ("z_h", model.glacier.site(x).C, unit, "fitted sliding coefficient"),
    }
    if observed.has_speed:
        speed = observed.speed(nodes["u"].z * observed.x_g)
        beside["observed_speed"] = "z_u", speed, "m/yr", "observed speed, smoothed"
    _share(run, beside)
    misfit = float(np.sqrt(nodes["h"].weights @ (row["bed"] + row["h"] - observed.surface(x)) ** 2))
    if misfit > GOOD_FIT:
        poor = f"the fit is poor: the surface is {misfit:.0f} m RMS from the observed one"
        run.shared.attrs["poor_fit"] = "; ".join([poor, *observed.climbs(misfit)])
        run.note(run.shared.attrs["poor_fit"])
    return misfit


def _compare_shelf(run: Run[Fit], row: Row, observed: Observations) -> float | None:
    """With the thickness as it is in the data, unsmoothed, wherever they have a shelf."""
    if not observed.shelf:
        return None
    x, h, values = observed.shelf.x, observed.shelf.values, run.case.values
    base = values["sea_level"] - values["rho_i"] / values["rho_w"] * h
    beside = {
        "x_observed_shelf": ("x_observed_shelf", x, "m", "distance from the divide"),
        "observed_shelf_base": ("x_observed_shelf", base, "m", "underside of the observed shelf"),
        "observed_shelf_top": ("x_observed_shelf", base + h, "m", "surface of the observed shelf"),
    }
    _share(run, beside)
    if "h_shelf" not in row:
        return None
    ours = np.interp(x, row["x_shelf"][::-1], row["h_shelf"][::-1]) * (x <= row["x_front"] + 1)
    if (misfit := float(np.sqrt(np.mean((ours - h) ** 2)))) > _GOOD_SHELF:
        run.note(f"the shelf's thickness is {misfit:.0f} m RMS from the observed one")
    return misfit


def _share(run: Run[Fit], variables: dict[str, tuple[str, Any, str, str]]) -> None:
    for name, (dimension, values, unit, meaning) in variables.items():
        run.shared[name] = dimension, values, {"units": unit, "long_name": meaning}
