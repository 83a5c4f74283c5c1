"""Estimating the discretisation error of a point by finding it again on a mesh twice as fine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from continuation.problem import SolverError
from continuation.singular.equations import singular_states
from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.tracks import SteadyStates
from icefold.datasets.variables import Row
from icefold.solving.model import Model

WARN_ABOVE = 1e-3
_SAFETY = 1.5
NO_ESTIMATE = {"parameter_error": math.nan, "x_g_error": math.nan}


class Estimator:
    def __init__(self, model: Model, axis: Axis) -> None:
        self._model, self._axis = model, axis
        settings = model.case.settings
        # Kinks in the physics spoil high orders, so none above 2 is relied on.
        order = min(2 * settings.degree + 1, 2) if settings.method == "fem" else 1
        self._factor = _SAFETY / (1 - 2.0**-order)

    @cached_property
    def _fine(self) -> Model:
        return self._model.refined()

    def errors(self, point: Point) -> Row:
        """Of the parameter and of x_g. They are infinite if the finer mesh has no such point."""
        coarse, fine = self._model.layout, self._fine.layout
        states = SteadyStates(self._fine.problem, [self._axis])
        y = states.pack(fine.transfer(point.x, coarse), point.value)
        try:
            if point.kind == "fold":  # x_g, unlike the parameter, passes straight through
                y = states.station_holding(y, self._fine.x_g_index).y
            if point.kind in ("fold", "hopf"):
                mode = fine.transfer(point.mode, coarse)
                system, guess = singular_states(states, y, mode, point.frequency)
                y = system.refine(guess)
            else:
                y = states.station_holding(y, -1).y
        except SolverError:
            return dict.fromkeys(NO_ESTIMATE, math.inf)
        x, values = states.unpack(y)
        changes = values[self._axis.name] - point.value, fine.length(x) - coarse.length(point.x)
        return {
            key: self._factor * abs(change)
            for key, change in zip(NO_ESTIMATE, changes, strict=True)
        }


def worst_error(rows: Sequence[Row], axis: Axis) -> float:
    """The largest relative error: of the parameter at a special point, and elsewhere of x_g."""
    errors = [
        row["parameter_error"] / max(abs(row["parameter"]), 0 if axis.logarithmic else axis.unit)
        if row["kind"] in ("fold", "hopf")
        else row["x_g_error"] / row["x_g"]
        for row in rows
    ]
    return max((float(error) for error in errors if not math.isnan(error)), default=0.0)
