"""Noise in a parameter, as in "0.06 m/yr memory 20 yr": an Ornstein–Uhlenbeck process."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from icefold.readers.table import Wanted
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_SAMPLES_PER_MEMORY = 4
_MOST_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Noise:
    """With the standard deviation `size`, and the correlation time `memory` in years."""

    name: str
    size: float
    memory: float

    @classmethod
    def parse(cls, text: str, wanted: Wanted) -> Noise:
        what = f"the noise in {wanted.quantity}"
        if not (parts := re.fullmatch(r"(?:noise )?(.+) memory (.+)", " ".join(text.split()))):
            raise InputError(f"{what} is written 'SIZE memory YEARS', which {text!r:.60} is not")
        size = units.quantity(what, parts[1], wanted.unit, wanted.year, wanted.ice_density)
        memory = units.quantity(f"the memory of {what}", parts[2], "yr", wanted.year)
        if not 0 <= size < math.inf:
            raise InputError(
                f"the amplitude of {what} cannot be negative or infinite, as {parts[1]} is"
            )
        if not 0 < memory < math.inf:
            raise InputError(f"the memory of {what} must be positive, not {parts[2]}")
        return cls(wanted.quantity, size, memory)

    def times(self, years: float) -> Array:
        """When it is drawn. These depend on the memory alone, not on any time step."""
        spacing = self.memory / _SAMPLES_PER_MEMORY
        if years / spacing > _MOST_SAMPLES:
            most = _MOST_SAMPLES // _SAMPLES_PER_MEMORY
            raise InputError(
                f"a run can last at most {most:,} times the memory of the noise in {self.name}"
            )
        # Those past the end keep the path from depending on how long the run is.
        return spacing * np.arange(math.ceil(years / spacing) + 30)

    def path(self, years: float, seed: int, member: int) -> Callable[[Array | float], Array]:
        """A spline through exact draws of the stationary process."""
        from scipy.interpolate import CubicSpline

        times, decay = self.times(years), math.exp(-1 / _SAMPLES_PER_MEMORY)
        random = np.random.default_rng([seed, member, zlib.crc32(self.name.encode())])
        kicks, gain = self.size * random.standard_normal(len(times)), math.sqrt(1 - decay**2)
        return CubicSpline(
            times, list(accumulate(kicks, lambda last, kick: decay * last + gain * kick))
        )
