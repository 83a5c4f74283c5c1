"""The mass flux through the cell centre i + 1/2: the scheme's extension point.

A flux is a function of `h` and `u`, where h(k) is h at vertex i + k and u(k) is u at
i + 1/2 + k, for all i at once and −2 ≤ k ≤ 1. It needs no derivative.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from marine_ice.laws import Field

Stencil: TypeAlias = Callable[[int], Field]
Flux: TypeAlias = Callable[[Stencil, Stencil], Field]


def paper(h: Stencil, u: Stencil) -> Field:
    """The flux at the vertex upstream, as printed: first order."""
    return h(0) * (u(0) + u(-1)) / 2


def second_order(h: Stencil, u: Stencil) -> Field:
    """The thickness extrapolated from the two vertices upstream."""
    return (3 * h(0) - h(-1)) / 2 * u(0)


FLUXES: dict[str, Flux] = {"paper": paper, "second-order": second_order}
