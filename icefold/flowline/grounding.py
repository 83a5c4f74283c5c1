"""How firmly a state is grounded: the model takes all ice inland of x_g to rest on the bed."""

from __future__ import annotations

from typing import Any

import numpy as np

from continuation.problem import Limits, Values, Vector
from icefold.flowline.methods import Discretisation
from meshes import Layout

TANGENT = "the ice meets flotation tangentially"
AFLOAT = "the ice goes afloat inland of the grounding line"
AGROUND = "the shelf runs aground"
# As the two slopes meet, the growth rate passes through infinity. This keeps short of that.
_LEAST_ANGLE = 0.02  # of the slope of the flotation thickness
# A law in N loses its grip before the ice lifts: on a plain that is this near to flotation.
_PLAIN_HEIGHT, _PLAIN_SLOPE = 0.02, 1e-3


def deflection(layout: Layout, x: Vector, z: Vector, part: str = "") -> Any:
    """Of a plate, if the state has one."""
    return layout.evaluate(x, f"v{part}", z) if "v" in layout.nodes else 0.0


class Grounding:
    """Margins that are positive while the ice is grounded.

    Each is a slope: the thickness above flotation, or below it for the shelf, over the distance
    from the grounding line.
    """

    def __init__(self, problem: Discretisation) -> None:
        self._glacier, self._layout = problem.glacier, problem.layout
        nodes, edge = self._layout.nodes["h"], problem.sample_points[-2]
        has_slope = np.sum(nodes.z > edge) > 1
        self._last_stretch = np.array([1 - 1e-3 * (1 - edge) if has_slope else edge, 1.0])
        self._is_inland = nodes.z <= edge

    @property
    def limits(self) -> Limits:
        limits = {TANGENT: self.at_the_grounding_line, AFLOAT: self.inland}
        return limits | ({AGROUND: self.seaward} if self._glacier.calving else {})

    def at_the_grounding_line(self, x: Vector, values: Values) -> float:
        z = self._last_stretch
        h, afloat = self._layout.evaluate(x, "h", z), self._flotation(x, values, z)
        rise, needed = h[0] - h[1], afloat[0] - afloat[1]
        return float(rise - needed - _LEAST_ANGLE * abs(needed)) / self._distances(x, z)[0]

    def inland(self, x: Vector, values: Values) -> float:
        z = self._layout.nodes["h"].z[self._is_inland]
        h = x[self._layout.slices["h"]][self._is_inland] * self._layout.scales["h"]
        afloat, distances = self._flotation(x, values, z), self._distances(x, z)
        if self._glacier.feels_water_pressure:
            afloat = afloat + np.minimum(_PLAIN_HEIGHT * afloat, _PLAIN_SLOPE * distances)
        return float(np.min((h - afloat) / distances))

    def seaward(self, x: Vector, values: Values) -> float:
        """Likewise for the shelf: of the thickness that it lacks to touch the sea floor."""
        fields, z = self._layout.fields(x), self._layout.nodes["h"].z[self._is_inland]
        distances = (1 - z) * fields["L_shelf"]
        site = self._glacier.site(self._layout.length(x) + distances, values)
        floor = self._glacier.floor(site, deflection(self._layout, x, z, "_shelf"))
        lacking = (
            self._glacier.flotation_thickness(site, floor) - fields["h_shelf"][self._is_inland]
        )
        return float(np.min(lacking / distances))

    def between_states(self, x: Vector, values: Values) -> float:
        """The least margin of an interpolated state, whose miss of flotation would swamp them."""
        z, layout, x = np.ones(1), self._layout, x.copy()
        afloat = self._flotation(x, values, z)
        for name in {"h", "h_shelf"} & set(layout.slices):
            x[layout.slices[name]] -= (layout.evaluate(x, name, z) - afloat) / layout.scales[name]
        return min(margin(x, values) for margin in self.limits.values())

    def _flotation(self, x: Vector, values: Values, z: Vector) -> Vector:
        """Off the sea floor, which is where a moving bed settles once the ice has lifted."""
        site = self._glacier.site(z * self._layout.length(x), values)
        floor = self._glacier.floor(site, deflection(self._layout, x, z))
        return self._glacier.flotation_thickness(site, floor)

    def _distances(self, x: Vector, z: Vector) -> Vector:
        return (1 - z) * self._layout.length(x)
