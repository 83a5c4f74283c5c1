"""The coordinate in which a parameter is continued."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    """A parameter, measured as its logarithm or in multiples of `unit`."""

    name: str
    logarithmic: bool = False
    unit: float = 1.0

    def coordinate(self, value: float) -> float:
        return math.log(value) if self.logarithmic else value / self.unit

    def value(self, coordinate: float) -> float:
        # A wild Newton iterate should fail as a solve, not as an overflow.
        return math.exp(min(coordinate, 700.0)) if self.logarithmic else coordinate * self.unit

    def slope(self, coordinate: float) -> float:
        """d(value)/d(coordinate)."""
        return self.value(coordinate) if self.logarithmic else self.unit

    def slope_at(self, value: float) -> float:
        return self.slope(self.coordinate(value))
