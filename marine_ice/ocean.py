"""The thermal forcing of the sea as a profile in depth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from marine_ice.laws import Field
from marine_ice.profiles import Array

FAITHFUL = 0.002  # K
_MOST_KNOTS = 24  # each is a term of the weak form


@dataclass(frozen=True)
class DepthProfile:
    """The warmth above the local freezing point, in K: linear between `depths`, level beyond."""

    depths: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def through(cls, depths: Array, values: Array) -> DepthProfile:
        """Return the one that follows those samples closely with few of them."""
        kept = [0, len(depths) - 1]
        while len(kept) < _MOST_KNOTS:
            misses = np.abs(values - np.interp(depths, depths[kept], values[kept]))
            if misses.max() <= FAITHFUL:
                break
            kept = sorted([*kept, int(misses.argmax())])
        return cls(tuple(depths[kept].tolist()), tuple(values[kept].tolist()))

    def __call__(self, depth: Field) -> Field:
        """Return it at a `depth` in m, by operations that every method can differentiate."""
        slopes = np.diff(self.values) / np.diff(self.depths)
        bends = np.diff(slopes, prepend=0, append=0).tolist()
        ramps = (
            b * np.maximum(depth - knot, 0.0) for knot, b in zip(self.depths, bends, strict=True)
        )
        return sum(ramps, self.values[0])
