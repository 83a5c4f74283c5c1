"""How far a stable state is from tipping, and where the ice then comes to rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.problem import SolverError, Values, Vector
from continuation.steady.branch import EVENTS, Point, branch
from continuation.steady.pieces import GAVE_UP
from continuation.steady.stability import spectrum
from continuation.steady.tracks import SteadyStates
from icefold.inputs.doubts import Doubt
from icefold.solving.model import Model, axis_for
from icefold.solving.scout import Gap
from icefold.solving.steady import steady_states
from icefold.solving.tracing import bounds
from icefold.solving.uncertainty import Errors

_OCEAN_AREA, _FRESH_WATER = 3.625e14, 1000.0  # m², kg/m³


@dataclass(frozen=True)
class Margin:
    """`parameter` goes from `today` to `limit`, where the retreat `ends`: an event or a reason.

    `std` is that of their difference, for an event. `tips` is None if the model or a solver ended
    the retreat, so that what lies beyond is not known.
    """

    parameter: str
    today: float
    limit: float
    x_g_m: float
    ends: str
    std: float | None
    tips: bool | None


@dataclass(frozen=True)
class Side:
    """The nearest stable `state` to one side, and where on the way to it there may be another."""

    state: Vector | None
    unknown: list[Gap]


def margin(model: Model, x: Vector, name: str, doubts: Sequence[Doubt]) -> Margin:
    """Follow the stable state `x` in the parameter `name`, the way that makes it retreat."""
    today = model.glacier.values[name]
    axis = axis_for(name, today)
    track = SteadyStates(model.problem, [axis])
    start = track.station_holding(track.pack(x, today), model.x_g_index).reversed()
    ends = bounds(model.case, axis, today, today, math.log(4) if axis.logarithmic else 100.0)
    last = Point(x, today)
    try:
        for last in branch(track, start, model.branch_options(ends)):
            if last.kind in EVENTS or last.ending:
                break
    except SolverError as error:
        last = replace(last, ending=f"{GAVE_UP}: {error}")
    std = None
    if doubts and last.kind in ("fold", "hopf"):
        # An error of the data also changes the value that puts the grounding line where it is.
        errors = Errors(model, doubts)
        std = float(
            np.linalg.norm(errors.shifts(last, axis) - errors.shifts(Point(x, today), axis))
        )
    tips = True if last.kind in EVENTS else False if last.ending in ends.values() else None
    x_g = model.layout.length(last.x)
    return Margin(name, today, last.value, x_g, last.ending or last.kind, std, tips)


def stable_beside(model: Model, values: Values, x_g: float) -> tuple[Side, Side]:
    """Inland and seaward of `x_g`."""
    unknown: list[Gap] = []
    states, length = list(steady_states(model, values, unknown)), model.layout.length

    def is_stable(x: Vector) -> bool:
        try:
            return not spectrum(model.problem, x, values).unstable
        except SolverError as error:
            unknown.append(Gap(length(x), length(x), f"at {model.describe(x, {})} {error}"))
            return False

    def side(candidates: list[Vector], far: float) -> Side:
        state = next(filter(is_stable, candidates), None)
        low, high = sorted((x_g, far if state is None else length(state)))
        return Side(state, [gap for gap in unknown if gap.inland < high and low < gap.seaward])

    return (
        side([x for x in states[::-1] if length(x) < x_g], 0.0),
        side([x for x in states if length(x) > x_g], math.inf),
    )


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
