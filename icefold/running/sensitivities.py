"""The derivatives of each fold of a branch, for any model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from continuation.numerics.matrices import on_long_axis
from continuation.problem import SolverError, Values, Vector
from continuation.singular.sensitivity import influence, influence_on_fold
from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.curves import SteadyStates
from icefold.datasets.variables import Row
from icefold.running.model import Model
from icefold.running.run import Run

_PER = {"map": "/m2", "line": "/m"}


class Influence(NamedTuple):
    """A change δR of the residual at `x` and those `values` moves a fold by weights·δR."""

    x: Vector
    values: Values
    weights: Vector


def influence_at(model: Model, axis: Axis, point: Point) -> Influence:
    """A `point` that is no fold stands for one that was not found: the size of its mode is held."""
    curve, weights = SteadyStates(model.problem, [axis]), model.problem.weights
    y = curve.pack(point.x, point.value)
    along = on_long_axis(curve.backend, point.mode, weights).real
    if point.kind == "fold":
        y, found = influence_on_fold(curve, y, along, point.side)
    else:
        found = influence(curve, y, np.append(weights * along, 0.0))
    return Influence(*curve.unpack(y), found)


def influence_if_fold(run: Run[Any], model: Model, axis: Axis, point: Point) -> Influence | None:
    """Return None for any other point. A failure is noted, and does not end the branch."""
    try:
        return influence_at(model, axis, point) if point.kind == "fold" else None
    except SolverError as error:
        run.note(f"the fold at {axis.name} = {point.value:.6g} has no derivatives, as {error}")
        return None


def row_of(run: Run[Any], model: Model, axis: Axis, point: Point) -> Row:
    """Return the derivatives, or for a point that has none, room for them."""
    if found := influence_if_fold(run, model, axis, point):
        row = model.sensitivity_row(*found)
    else:
        row = model.sensitivity_row(point.x, {axis.name: point.value}, None)
    _give_units(run, axis.name, row)
    return row


def _give_units(run: Run[Any], name: str, variables: Iterable[str]) -> None:
    """Give those `variables` their units, for a fold in the parameter `name`."""
    own = run.case.attributes(name)["units"]
    for variable in variables:
        kind, _, key = variable.removeprefix("sensitivity_").partition("_")
        kind, key = (kind, key) if kind in _PER else ("", variable.removeprefix("sensitivity_"))
        if key != "x" or key in run.case.values:  # a flowline's is where its densities lie
            unit = "m" if key == "bed" else run.case.attributes(key)["units"]
            is_plain = own == unit == "1"
            run.give_unit(variable, "1" if is_plain else f"({own})/({unit}){_PER.get(kind, '')}")
