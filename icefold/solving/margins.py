"""How far a stable state is from tipping, and where the ice then comes to rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from continuation.problem import Values, Vector
from continuation.steady.branch import EVENTS, BranchOptions, Point, branch
from continuation.steady.stability import spectrum
from continuation.steady.tracks import SteadyStates
from icefold.inputs.doubts import Doubt
from icefold.solving.model import Model, axis_for
from icefold.solving.steady import steady_states
from icefold.solving.tracing import bounds
from icefold.solving.uncertainty import Errors

_OCEAN_AREA, _FRESH_WATER = 3.625e14, 1000.0  # m², kg/m³


@dataclass(frozen=True)
class Margin:
    """`parameter` goes from `today` to `limit`, where the retreat `ends`: an event or a reason.

    `std` is that of their difference, for an event.
    """

    parameter: str
    today: float
    limit: float
    x_g_m: float
    ends: str
    std: float | None


def margin(model: Model, x: Vector, name: str, doubts: Sequence[Doubt]) -> Margin:
    """Follow the stable state `x` in the parameter `name`, the way that makes it retreat."""
    today = model.glacier.values[name]
    axis = axis_for(name, today)
    track = SteadyStates(model.problem, [axis])
    start = track.station_holding(track.pack(x, today), model.x_g_index).reversed()
    ends = bounds(model.case, axis, today, today, math.log(4) if axis.logarithmic else 100.0)
    points = branch(track, start, BranchOptions(ends, (), model.limits(), model.steps()))
    last = next(point for point in points if point.kind in EVENTS or point.ending)
    std = None
    if doubts and last.kind in ("fold", "hopf"):
        # An error of the data also changes the value that puts the grounding line where it is.
        errors = Errors(model, doubts)
        std = float(
            np.linalg.norm(errors.shifts(last, axis) - errors.shifts(Point(x, today), axis))
        )
    return Margin(
        name, today, last.value, model.layout.length(last.x), last.ending or last.kind, std
    )


def stable_beside(model: Model, values: Values, x_g: float) -> tuple[Vector | None, Vector | None]:
    """The nearest stable states inland and seaward of `x_g`."""
    states, length = list(steady_states(model, values)), model.layout.length
    sides = [x for x in states[::-1] if length(x) < x_g], [x for x in states if length(x) > x_g]
    inland, seaward = (
        next((x for x in side if not spectrum(model.problem, x, values).unstable), None)
        for side in sides
    )
    return inland, seaward


def loss(model: Model, before: Vector, after: Vector | None) -> tuple[float, float]:
    """Of grounded ice in m³, and the rise of the sea in m from what of it was above flotation."""

    def volumes(x: Vector | None) -> Vector:
        if x is None:
            return np.zeros(2)
        nodes, x_g, h = model.layout.nodes["h"], model.layout.length(x), model.layout.fields(x)["h"]
        site = model.glacier.site(nodes.z * x_g)
        above = h - np.maximum(model.glacier.flotation_thickness(site), 0)
        return np.array([h, above]) @ (x_g * nodes.weights * site.width)

    ice, above = volumes(before) - volumes(after)
    return float(ice), float(above * model.glacier.values["rho_i"] / _FRESH_WATER / _OCEAN_AREA)
