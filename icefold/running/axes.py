"""The scale on which a parameter is continued, and how far it may go."""

from __future__ import annotations

import numpy as np

from continuation.steady.axis import Axis
from icefold.case.case import Case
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


def bounds(case: Case, axis: Axis, low: float, high: float, margin: float) -> dict[float, str]:
    """Ends that lie `margin` beyond the values of interest, or where the physics ends before."""
    ends = [axis.value(axis.coordinate(low) - margin), axis.value(axis.coordinate(high) + margin)]
    if axis.name in _DENSITIES:
        order = [
            0.0,
            *(case.values[name] for name in _DENSITIES[: 2 + case.settings.moving_bed]),
            np.inf,
        ]
        k = _DENSITIES.index(axis.name) + 1
        if k < len(order) - 1:
            ends = [
                max(ends[0], min(low, 1.001 * order[k - 1])),
                min(ends[1], max(high, 0.999 * order[k + 1])),
            ]
    return {end: f"{axis.name} {OUT_OF_RANGE} at {end:.6g}" for end in ends}
