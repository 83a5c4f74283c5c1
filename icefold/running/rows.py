"""A point of a branch as a row of a result."""

from __future__ import annotations

import math

from continuation.steady.branch import EVENTS, Point
from icefold.datasets.variables import Row
from icefold.running.budget import steady_budget
from icefold.running.model import Model


def stability_row(unstable: int, rate: complex) -> Row:
    period = 2 * math.pi / abs(rate.imag) if rate.imag else math.nan
    return {"unstable": unstable, "growth": rate.real, "frequency": rate.imag, "period": period}


def point_row(model: Model, name: str, point: Point, errors: Row) -> Row:
    values = {name: point.value}
    state = model.state_row(point.x, values)
    leading = point.eigenvalue, point.mode
    shown = (
        leading if point.kind in EVENTS or not point.spectrum else model.moving_mode(point.spectrum)
    )
    return {
        "kind": point.kind,
        "parameter": point.value,
        **sizes_in(state),
        **stability_row(point.unstable, point.eigenvalue / model.time_unit),
        **errors,
        **state,
        **(steady_budget(state) if point.kind != "transient" else {"budget_error": math.nan}),
        **model.mode_row(point.x, values, *shown),
    }


def sizes_in(state: Row) -> Row:
    """Return those of its measures of size that lead a row, and so a table."""
    return {key: state[key] for key in ("x_g", "vaf") if key in state}
