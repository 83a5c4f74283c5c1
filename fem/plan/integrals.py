"""The areas, the volumes and the mass budget of the state that the equations have loaded."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from continuation.problem import Vector
from fem.assembler import Assembler
from fem.plan import forms
from fem.plan.equations import Equations


class _Several:
    """The share of each vertex in some `integrals`, which are compiled together."""

    def __init__(self, space: Any, integrals: Mapping[str, tuple[Any, Any]]) -> None:
        self._names = list(integrals)
        hats = fd.TestFunction(fd.VectorFunctionSpace(space.mesh, "CG", 1, dim=len(integrals)))
        parts = [f * hats[k] * measure for k, (f, measure) in enumerate(integrals.values())]
        self._assemble = Assembler(sum(parts[1:], parts[0]), space.comm)

    def __call__(self) -> dict[str, Vector]:
        return dict(zip(self._names, self._assemble().reshape(-1, len(self._names)).T, strict=True))


class Integrals:
    def __init__(self, equations: Equations) -> None:
        self._equations, self._comm = equations, equations.space.comm

    def sizes(self) -> dict[str, float]:
        """Return the areas and the volumes, and the mean size of the cells in the grounding zone.

        `cell_size` is weighted by the ice flux, and `cell_size_by_area` by the area.
        """
        found = self._summed(self._sizes())
        found["cell_size"] /= found.pop("flux")
        found["cell_size_by_area"] /= found.pop("zone")
        return found

    def budget(self, spared: Vector) -> dict[str, float]:
        """Return the terms of the mass budget, where the bound on the thickness has `spared` ice.

        Ice at the least thickness loses only what it gains, so melt and the other sinks are cut
        there. What the bound must add besides is the `bound_flux`.
        """
        gains = self._budget()
        fluxes = {name: gains.pop(name) for name in self._equations.fluxes}
        sinks = -sum(np.minimum(gain, 0) for gain in gains.values())
        cut = np.minimum(spared, sinks)
        share = np.divide(cut, sinks, out=np.zeros_like(cut), where=sinks > 0)
        acting = {name: gain - share * np.minimum(gain, 0) for name, gain in gains.items()}
        acting |= {"melt_flux": -acting["melt_flux"], "bound_flux": spared - cut}
        acting["ablation"] = -np.minimum(acting["accumulation"] + acting["shelf_accumulation"], 0)
        return self._summed(fluxes | acting)

    def _summed(self, shares: Mapping[str, Vector]) -> dict[str, float]:
        totals = self._comm.allreduce(np.array([share.sum() for share in shares.values()]))
        return dict(zip(shares, totals.tolist(), strict=True))

    @cached_property
    def _sizes(self) -> _Several:
        given = self._equations
        grounded, u, h = given.ice.grounded, given.u, given.h
        zone = grounded * (1 - grounded) + 1e-30
        flux = zone * h * fd.sqrt(fd.dot(u, u) + forms.LEAST_SPEED**2)
        size = fd.CellDiameter(given.space.mesh) / 2**0.5
        integrands = {
            "grounded_area": grounded,
            "volume": grounded * h,
            "shelf_volume": (1 - grounded) * h,
            "vaf": given.bed.above_flotation if given.bed else given.ice.borne,
            "flux": flux,
            "cell_size": flux * size,
            "zone": zone,
            "cell_size_by_area": zone * size,
        }
        return _Several(given.space, {name: (f, given.dx) for name, f in integrands.items()})

    @cached_property
    def _budget(self) -> _Several:
        given = self._equations
        grounded = given.ice.grounded
        integrals = {
            **{name: (flux, given.boundary.ds) for name, flux in given.fluxes.items()},
            "accumulation": (grounded * given.snow, given.dx),
            "shelf_accumulation": ((1 - grounded) * given.snow, given.dx),
            "melt_flux": (-given.melt, given.dx),
        }
        if given.correction is not None:
            integrals["correction"] = grounded * given.correction, given.at_vertices
            integrals["shelf_correction"] = (1 - grounded) * given.correction, given.at_vertices
        return _Several(given.space, integrals)
