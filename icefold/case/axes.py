"""The scale on which a parameter is continued, and how far it may go."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from continuation.steady.axis import Axis
from marine_ice import parameters

OUT_OF_RANGE = "leaves the range of interest"
FAR = 25.0
"""How far, in the axis's coordinate, a branch without an end may stray."""
_USUAL_CHANGE = {"E": 200, "sea_level": 50, "melt": 1, "melt_scale": 0.1}
_USUAL_CHANGE |= {"thermal_forcing": 0.2, "warming": 0.2}
_DENSITIES = ("rho_i", "rho_w", "rho_a")


def axis_for(name: str, *values: float) -> Axis:
    """Logarithmic for a positive parameter; otherwise in units that suit the `values` met."""
    if parameters.describe(name).positive:
        return Axis(name, logarithmic=True)
    unit = max([_USUAL_CHANGE.get(name, 0.0), *(abs(value) / 5 for value in values)])
    return Axis(name, unit=unit or 1.0)


def widened(axis: Axis, low: float, high: float, margin: float) -> list[float]:
    """Return the values that lie `margin` beyond those two, in the axis's coordinate."""
    if not margin:
        return [low, high]
    return [axis.value(axis.coordinate(low) - margin), axis.value(axis.coordinate(high) + margin)]


def within_physics(
    name: str,
    ends: Sequence[float],
    inner: Sequence[float],
    values: Mapping[str, float],
    count: int,
) -> Sequence[float]:
    """Return the `ends`, cut back towards the `inner` ones to keep `count` densities in order."""
    if name not in _DENSITIES[:count]:
        return ends
    order, k = [0.0, *(values[one] for one in _DENSITIES[:count]), np.inf], _DENSITIES.index(name)
    return (
        max(ends[0], min(inner[0], 1.001 * order[k])),
        min(ends[1], max(inner[1], 0.999 * order[k + 2])),
    )


def out_of_range(axis: Axis, ends: Sequence[float]) -> dict[float, str]:
    """Return the `ends` of a branch, each with the reason to give there."""
    return {end: f"{axis.name} {OUT_OF_RANGE} at {end:.6g}" for end in ends}


def relative_error(value: float, error: float, axis: Axis) -> float:
    """Return a parameter's `error` over its value, or over its usual size if it may be zero."""
    return float(error / max(abs(value), 0 if axis.logarithmic else axis.unit))
