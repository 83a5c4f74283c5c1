"""The map from a cycle's phase to its phase one period of a forcing later, fitted to samples.

Under a weak forcing, runs take hundreds of cycles to lock or to slip. But that map says which they
will do, and a few periods from a few phases are enough to know it. Phases count whole cycles.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from continuation.problem import Vector

_MOST_HARMONICS, _WORST_CONDITION = 8, 8.0
_LARGEST_DOUBT = 0.02  # of a cycle
_GRID = np.arange(256) / 256
_ITERATIONS = 2000


@dataclass(frozen=True)
class CircleMap:
    """The phase advances by a Fourier series with those `coefficients`, to within a `doubt`.

    `latest` has the last phase of each run that it was fitted to.
    """

    coefficients: Vector
    doubt: float
    latest: Vector

    @classmethod
    def through(cls, runs: Vector, usual: float) -> CircleMap | None:
        """Return it for the phases of some `runs`, in columns, which advance by about the `usual`.

        It is None if those do not cover the circle, or lie on no map that keeps their order.
        """
        phases = runs[:-1].ravel()
        advances = usual + (np.diff(runs, axis=0).ravel() - usual + 0.5) % 1 - 0.5
        for count in range(min(_MOST_HARMONICS, (len(phases) - 2) // 4), 1, -1):
            if np.linalg.cond(waves := _waves(phases, count)) < _WORST_CONDITION:
                coefficients = np.linalg.lstsq(waves, advances)[0]
                last = np.hypot(coefficients[count], coefficients[-1])
                doubt = np.abs(waves @ coefficients - advances).max() + last / 2
                found = cls(coefficients, doubt, runs[-1])
                keeps_order = (np.diff(found(_GRID)) > 0).all()
                return found if keeps_order and found.doubt < _LARGEST_DOUBT else None
        return None

    def __call__(self, phases: Vector, times: int = 1) -> Vector:
        for _ in range(times):
            phases = phases + _waves(phases, len(self.coefficients) // 2) @ self.coefficients
        return phases

    def locked_rotation(self, longest: int) -> Fraction | None:
        """Return the cycles in a period of the forcing, if it locks within `longest` periods."""
        for periods in range(1, longest + 1):
            advances = self(_GRID, periods) - _GRID
            if (cycles := int(np.floor(advances.max()))) >= advances.min():
                return Fraction(cycles, periods)
        return None

    def is_clear(self, longest: int) -> bool:
        """Return whether no advance within its doubt would lock otherwise."""
        slower, faster = (self._shifted(way * self.doubt) for way in (-1, 1))
        if (rotation := slower.locked_rotation(longest)) is not None:
            return rotation == faster.locked_rotation(longest)
        return all(
            np.floor((slower(_GRID, q) - _GRID).min()) == np.floor((faster(_GRID, q) - _GRID).max())
            for q in range(1, longest + 1)
        )

    def attractors(self, rotation: Fraction) -> tuple[Vector, float]:
        """Return the phases to which the runs lock, and the first one's log slope in one period."""
        phases, periods, fine = self.latest, rotation.denominator, np.arange(0, 1, 1e-4)
        ahead = (
            self(phases[:, None] + fine, periods) - (phases[:, None] + fine) - rotation.numerator
        )
        forward = np.argmax(ahead <= 0, axis=1)
        backward = len(fine) - np.argmax(ahead[:, ::-1] > 0, axis=1)
        ends = (phases + 1e-4 * np.where(ahead[:, 0] > 0, forward, backward)) % 1
        slope = np.diff(self(ends[0] + np.array([-1e-5, 1e-5]), periods))[0] / 2e-5
        return ends, float(np.log(slope)) / periods

    def rotation(self) -> tuple[float, float]:
        """Return the mean advance and the mean log slope, by weighted Birkhoff averages."""
        path = [np.zeros(1)]
        for _ in range(_ITERATIONS):
            path.append(self(path[-1]))
        phases, along = np.concatenate(path), (np.arange(_ITERATIONS) + 0.5) / _ITERATIONS
        slopes = (self(phases[1:] + 1e-5) - self(phases[1:] - 1e-5)) / 2e-5
        weights = np.exp(-1 / (along * (1 - along)))
        advance, growth = np.average([np.diff(phases), np.log(slopes)], axis=1, weights=weights)
        return float(advance), float(growth)

    def _shifted(self, shift: float) -> CircleMap:
        return replace(
            self, coefficients=np.append(self.coefficients[0] + shift, self.coefficients[1:])
        )


def _waves(phases: Vector, count: int) -> Vector:
    angles = 2 * np.pi * phases[..., None] * np.arange(1, count + 1)
    return np.concatenate([np.ones_like(angles[..., :1]), np.cos(angles), np.sin(angles)], axis=-1)
