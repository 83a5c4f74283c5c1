"""The flux between two cells: the method's extension point.

A flux is a NumPy function of the thickness on the inland and the seaward side of an edge, and
of the velocity of the ice relative to that edge. It needs no derivative.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from marine_ice.laws import Field

Flux: TypeAlias = Callable[[Field, Field, Field], Field]


def upwind(inland: Field, seaward: Field, velocity: Field) -> Field:
    """What arrives comes from upstream."""
    return np.where(velocity >= 0, inland, seaward) * velocity


def blended(fraction: Field, inland: Field, seaward: Field, velocity: Field) -> Field:
    """That `fraction` of `upwind`, and the rest from the mean of both sides."""
    central = (inland + seaward) / 2 * velocity
    return fraction * upwind(inland, seaward, velocity) + (1 - fraction) * central


def upwind_biased(inland: Field, seaward: Field, velocity: Field) -> Field:
    """Half the dissipation of `upwind`."""
    return blended(0.5, inland, seaward, velocity)


FLUXES: dict[str, Flux] = {"upwind": upwind, "upwind-biased": upwind_biased}
