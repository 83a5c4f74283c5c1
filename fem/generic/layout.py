"""How the fields of a Firedrake function lie in a vector, and in a stored result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from continuation.problem import Vector
from fem.assembler import is_real
from marine_ice.errors import InputError

NODAL = ("Lagrange", "Discontinuous Lagrange", "Q", "DQ", "Crouzeix-Raviart")


def _span(is_chosen: Vector) -> slice:
    """Return the slice of those entries, which follow one another."""
    start = int(np.argmax(is_chosen)) if is_chosen.any() else 0
    return slice(start, start + np.count_nonzero(is_chosen))


class Layout:
    """A vector has this rank's part of each field in turn. Only the last rank has the scalars."""

    def __init__(self, space: Any, names: Sequence[str]) -> None:
        self.space, self.names, self.comm = space, list(names), space.comm
        self.scalars = [k for k, part in enumerate(space) if is_real(part)]
        self.fields = [k for k in range(len(space)) if k not in self.scalars]
        self._shapes = [part.dat.data_ro.shape for part in fd.Function(space).subfunctions]
        self._owns_scalars = self.comm.rank == self.comm.size - 1
        ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        entries = np.split(np.arange(ends[-1]), ends[:-1])
        self.of_fields, self.of_scalars = (
            np.concatenate([np.empty(0, int), *(entries[k] for k in parts)])
            for parts in (self.fields, self.scalars)
        )
        """Their places in an assembled vector, in which every rank has the scalars."""
        self._order = np.append(
            self.of_fields, self.of_scalars[: None if self._owns_scalars else 0]
        )
        self.size = len(self._order)
        self.part_of = np.searchsorted(ends, self._order, side="right")
        """The number of the field or scalar that each entry belongs to."""
        self.slices = [_span(self.part_of == k) for k in range(len(space))]

    def ordered(self, assembled: Vector) -> Vector:
        """Return a vector as Firedrake assembles it, in this layout."""
        return assembled[self._order] if self.scalars else assembled

    def take(self, function: Any) -> Vector:
        parts = [part.dat.data_ro for part in function.subfunctions]
        return self.ordered(np.concatenate(parts, axis=None))

    def put(self, x: Vector, function: Any) -> None:
        parts = function.subfunctions
        for k in self.fields:
            parts[k].dat.data_wo[:] = x[self.slices[k]].reshape(self._shapes[k])
        for k, value in zip(self.scalars, self.scalars_of(x), strict=True):
            parts[k].dat.data_wo[:] = value

    def scalars_of(self, x: Vector) -> Vector:
        """Return them on every rank."""
        tail = x[len(self.of_fields) :]
        return self.comm.bcast(tail, self.comm.size - 1) if self.scalars else tail

    def sizes(self, x: Vector) -> Vector:
        """Return the largest modulus within each field or scalar, or infinity if it has a NaN."""
        own = np.array([np.abs(x[part]).max(initial=0) for part in self.slices])
        self.comm.Allreduce(MPI.IN_PLACE, own := np.where(np.isnan(own), np.inf, own), MPI.MAX)
        return own

    @cached_property
    def counts(self) -> Vector:
        """The number of unknowns of each field or scalar, on all ranks."""
        return self.comm.allreduce(np.bincount(self.part_of, minlength=len(self.names)))

    @cached_property
    def nodes(self) -> dict[int, Vector]:
        """The coordinates of all nodes in their stored order, for each field that has such."""
        return {k: points[self._sorting[k]] for k, points in self._unsorted_nodes.items()}

    def gathered(self, x: Vector) -> dict[str, Any]:
        """Return each field whole, and each scalar, by name."""
        found = dict(zip(self.scalars, self.scalars_of(x).tolist(), strict=True))
        for k in self.fields:
            own = x[self.slices[k]].reshape(self._shapes[k])
            found[k] = np.concatenate(self.comm.allgather(own))[self._sorting.get(k, slice(None))]
        return {name: found[k] for k, name in enumerate(self.names)}

    def scattered(self, stored: Mapping[str, Any], ranks: int) -> Vector:
        """Return the vector of fields that were `gathered` on so many `ranks`."""
        x = np.empty(self.size)
        for k, name in enumerate(self.names):
            whole = np.array(stored.get(name, ()), dtype=float)
            if whole.size != self.counts[k]:
                raise InputError(f"the stored field {name!r} is not of this problem's space")
            if k in self.fields:
                if ranks != self.comm.size and not self._is_continuous(k):
                    raise InputError(
                        f"{name} is not a continuous nodal field, so its stored values can be read "
                        f"only on the {ranks} rank(s) that wrote them"
                    )
                whole[self._sorting.get(k, slice(None))] = whole.copy()
                start = sum(self.comm.allgather(self._shapes[k][0])[: self.comm.rank])
                whole = whole[start : start + self._shapes[k][0]]
            x[self.slices[k]] = whole.ravel()
        return x

    def _is_continuous(self, k: int) -> bool:
        return k in self._sorting and self.space[k].ufl_element().family()[0] != "D"

    @cached_property
    def _unsorted_nodes(self) -> dict[int, Vector]:
        found = {}
        for k in self.fields:
            part = self.space[k]
            element = part.ufl_element().sub_elements[0] if part.shape else part.ufl_element()
            if element.family() in NODAL:
                points = fd.Function(fd.VectorFunctionSpace(part.mesh(), element))
                own = points.interpolate(fd.SpatialCoordinate(part.mesh())).dat.data_ro
                own = own.reshape(-1, points.ufl_shape[0])
                found[k] = np.concatenate(self.comm.allgather(own))
        return found

    @cached_property
    def _sorting(self) -> dict[int, Vector]:
        """Nodes are stored by their coordinates, so that the number of ranks does not matter."""
        orders = {}
        for k, points in self._unsorted_nodes.items():
            rounded = np.floor(points / (np.ptp(points) or 1.0) * 1e9 + np.pi)
            orders[k] = np.lexsort(rounded.T[::-1])
        return orders
