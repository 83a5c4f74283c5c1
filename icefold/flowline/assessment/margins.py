"""How far a stable state is from tipping, and where the ice then comes to rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.problem import SolverError, Values, Vector
from continuation.steady.axis import Axis
from continuation.steady.branch import EVENTS, Point, branch
from continuation.steady.curves import SteadyStates
from continuation.steady.pieces import GAVE_UP
from continuation.steady.stability import spectrum
from icefold.case.axes import OUT_OF_RANGE, axis_for
from icefold.case.uncertainties import Uncertainty
from icefold.flowline.errors.sensitivity import ErrorModes
from icefold.running.model import ExplicitExtent, Gap, IceSheet
from marine_ice import sea_level

_PAST = 1e-3  # of its value: how far past a fold the ice is left to settle


@dataclass(frozen=True)
class Margin:
    """`parameter` goes from `today` to `limit`, where the retreat `ends`: an event or a reason.

    `std` is that of their difference, for an event, and `ratio_std` that of `limit` over `today`.
    `tips` is None if the model or a solver ended the retreat, so what lies beyond is not known.
    """

    parameter: str
    today: float
    limit: float
    x_g_m: float
    ends: str
    std: float | None
    tips: bool | None
    ratio_std: float | None


@dataclass(frozen=True)
class Side:
    """The nearest stable `state` to one side, and where on the way to it there may be another."""

    state: Vector | None
    unknown: list[Gap]


def search_range(model: ExplicitExtent, axis: Axis) -> dict[float, str]:
    """A factor of 4 from today's value either way, or 100 usual changes of one that may be 0."""
    today = model.glacier.values[axis.name]
    return model.case.bounds(axis, today, today, math.log(4) if axis.logarithmic else 100.0)


def is_end_of_range(ending: str) -> bool:
    return OUT_OF_RANGE in ending


def just_past(fold: float, today: float) -> float:
    """Where the ice is left to settle."""
    return float(fold + _PAST * abs(fold) * np.sign(fold - today))


def margin(
    model: ExplicitExtent, x: Vector, name: str, uncertainties: Sequence[Uncertainty]
) -> Margin:
    """Follow the stable state `x` in the parameter `name`, the way that makes it retreat."""
    today = model.glacier.values[name]
    axis = axis_for(name, today)
    curve = SteadyStates(model.problem, [axis])
    start = curve.correct_holding(curve.pack(x, today), model.extent_index).reversed()
    ends = search_range(model, axis)
    last = Point(x, today)
    try:
        for last in branch(curve, start, model.branch_options(ends)):
            if last.kind in EVENTS or last.ending:
                break
    except SolverError as error:
        last = replace(last, ending=f"{GAVE_UP}: {error}")
    std = ratio_std = None
    if uncertainties and last.kind in ("fold", "hopf"):
        # An error of the data also changes the value that puts the grounding line where it is.
        errors = ErrorModes(model, uncertainties)
        at_limit, now = errors.shifts(last, axis), errors.shifts(Point(x, today), axis)
        std = float(np.linalg.norm(at_limit - now))
        if today:
            ratio_std = float(np.linalg.norm(at_limit - now * last.value / today) / abs(today))
    tips = True if last.kind in EVENTS else False if last.ending in ends.values() else None
    x_g = model.extent(last.x)
    return Margin(name, today, last.value, x_g, last.ending or last.kind, std, tips, ratio_std)


def stable_beside(model: ExplicitExtent, values: Values, x_g: float) -> tuple[Side, Side]:
    """Inland and seaward of `x_g`."""
    unknown: list[Gap] = []
    states, length = list(model.steady_states(values, unknown)), model.extent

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


def loss(model: IceSheet, before: Vector, after: Vector | None) -> tuple[float, float]:
    """Of grounded ice in m³, and the rise of the sea in m from what of it was above flotation."""

    ice, above = np.subtract(
        model.volumes(before), (0, 0) if after is None else model.volumes(after)
    )
    return float(ice), sea_level.rise(above, model.glacier.values["rho_i"])
