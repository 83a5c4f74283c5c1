"""The discretisation error of a point, and a better mesh for a special point that needs one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.singular.equations import HopfPoints, singular_states
from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.tracks import SteadyStates
from icefold.datasets.variables import Row
from icefold.solving.model import Model

WARN_ABOVE = 1e-3
GOAL = 1e-6
"""The relative error of a special point on a mesh that may adapt."""
NO_ESTIMATE = {"parameter_error": math.nan, "x_g_error": math.nan}
SPECIAL = ("fold", "hopf")
_SAFETY = 1.5
_GROWTH = (1, 2, 4, 4, 8, 8, 16)  # the cells of each try, over the branch's
_MOST_CELLS = 2048


class Estimator:
    """Finds a point again on a mesh twice as fine."""

    def __init__(self, model: Model, axis: Axis) -> None:
        self._model, self._axis = model, axis
        settings = model.case.settings
        # Kinks in the physics spoil high orders, so none above 2 is relied on.
        order = min(2 * settings.degree + 1, 2) if settings.method == "fem" else 1
        self._factor = _SAFETY / (1 - 2.0**-order)

    @cached_property
    def _fine(self) -> Model:
        return self._model.refined()

    def checked(self, point: Point) -> tuple[Point, Row]:
        """The point with the errors of its parameter and x_g, infinite if they cannot be had.

        A special point that misses `GOAL` is found again on meshes of its own, if that is allowed.
        """
        errors = dict.fromkeys(NO_ESTIMATE, math.inf)
        with suppress(SolverError):
            errors = self._errors(self._model, point, self._fine)
        if not (self._model.may_adapt and point.kind in SPECIAL):
            return point, errors
        best, model, there = (point, errors), self._model, point
        for cells in (factor * self._model.cells for factor in _GROWTH):
            if relative_error(best[0].value, best[1], self._axis) <= GOAL or cells > _MOST_CELLS:
                break
            with suppress(SolverError):
                adapted = model.adapted(there.x, cells)
                model, there = adapted, self._found_again(model, there, adapted)
                errors = self._errors(model, there, model.refined())
                moved = abs(model.layout.length(there.x) - self._model.layout.length(point.x))
                # Further away it would be another point.
                if errors["parameter_error"] < best[1]["parameter_error"] and moved < model.detail:
                    x = self._model.layout.transfer(there.x, model.layout)
                    best = (
                        replace(point, x=x, value=there.value, eigenvalue=there.eigenvalue),
                        errors,
                    )
        return best

    def _errors(self, model: Model, point: Point, fine: Model) -> Row:
        again = self._found_again(model, point, fine)
        changes = (
            again.value - point.value,
            fine.layout.length(again.x) - model.layout.length(point.x),
        )
        return {
            key: self._factor * abs(change)
            for key, change in zip(NO_ESTIMATE, changes, strict=True)
        }

    def _found_again(self, model: Model, point: Point, other: Model) -> Point:
        states = SteadyStates(other.problem, [self._axis])
        y = states.pack(other.layout.transfer(point.x, model.layout), point.value)
        if point.kind not in SPECIAL:
            return replace(point, x=self._at_value(states, y)[:-1])
        if point.kind == "fold":  # x_g, unlike the parameter, passes straight through
            y = states.station_holding(y, other.x_g_index).y
        mode, eigenvalue = other.layout.transfer(point.mode, model.layout), point.eigenvalue
        system, guess = singular_states(states, y, mode, point.frequency)
        y = system.refine(guess)
        if isinstance(system, HopfPoints):
            eigenvalue = 1j * math.copysign(system.frequency(y), point.frequency)
        x, values = states.unpack(y)
        return replace(point, x=x, value=values[self._axis.name], mode=mode, eigenvalue=eigenvalue)

    def _at_value(self, states: SteadyStates, y: Vector) -> Vector:
        try:
            return states.station_holding(y, -1).y
        except SolverError:
            # The finer mesh may have its fold just short of this value; look as far inside it.
            beside = states.station_holding(y, self._fine.x_g_index).y
            beside[-1] += beside[-1] - y[-1]
            return np.append(states.station_holding(beside, -1).y[:-1], y[-1])


def relative_error(value: float, errors: Row, axis: Axis) -> float:
    """Of a parameter. One that may be zero is measured against a size that is usual for it."""
    return float(errors["parameter_error"] / max(abs(value), 0 if axis.logarithmic else axis.unit))


def worst_error(rows: Sequence[Row], axis: Axis) -> float:
    """The largest relative error: of the parameter at a special point, and elsewhere of x_g."""
    errors = [
        relative_error(row["parameter"], row, axis)
        if row["kind"] in SPECIAL
        else row["x_g_error"] / row["x_g"]
        for row in rows
    ]
    return max((float(error) for error in errors if not math.isnan(error)), default=0.0)
