"""The unknown fields on a distributed mesh, and their way to and from the first rank."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from continuation.problem import Vector
from fem.generic.layout import Layout
from marine_ice import scales
from marine_ice.glacier import DEFLECTION
from marine_ice.laws import Field
from meshes.neighbours import tree_of
from meshes.refinement import as_plex
from meshes.triangles import Triangles


class Unknown(NamedTuple):
    """One field of the state. A vector holds its values divided by the `scale`."""

    space: Any
    scale: float
    points: Vector


class Space:
    """A velocity of that `degree` and a linear thickness. Only the first rank has the `triangles`.

    A vector has this rank's `part` of each of the `unknowns` in turn. `nodes` are the points of the
    velocity, and `vertices` those of a linear field. Both are on a map, whose lengths are `scale`
    times those on the ground. Every integral is over the ground. A bed that moves adds the linear
    fields that are named in `earth`, in m.
    """

    def __init__(
        self,
        triangles: Triangles | None,
        comm: Any,
        scale: float = 1.0,
        degree: int = 2,
        earth: Sequence[str] = (),
    ) -> None:
        overlap = {"overlap_type": (fd.DistributedMeshOverlapType.VERTEX, 1)}  # for `Sea`
        self.comm, self.degree, self.scale = comm, degree, scale
        self.mesh = fd.Mesh(as_plex(triangles, comm), distribution_parameters=overlap, comm=comm)
        self.linear, self.quadratic = (fd.FunctionSpace(self.mesh, "CG", k) for k in (1, 2))
        self.velocities = fd.VectorFunctionSpace(self.mesh, "CG", degree)
        self.vertices = self.mesh.coordinates.dat.data_ro.copy()
        points = fd.Function(fd.VectorFunctionSpace(self.mesh, "CG", 2))
        self.quadratic_nodes = points.interpolate(self.mesh.coordinates).dat.data_ro.copy()
        self.nodes = self.vertices if degree == 1 else self.quadratic_nodes
        self.unknowns = {
            "velocity": Unknown(self.velocities, scales.SPEED, self.nodes),
            "thickness": Unknown(self.linear, scales.THICKNESS, self.vertices),
            **dict.fromkeys(earth, Unknown(self.linear, scales.THICKNESS, self.vertices)),
        }
        self.earth = list(earth)
        self.mixed = fd.MixedFunctionSpace([one.space for one in self.unknowns.values()])
        self.layout = Layout(self.mixed, list(self.unknowns))
        self.size, self.part = (
            self.layout.size,
            dict(zip(self.unknowns, self.layout.slices, strict=True)),
        )
        self.mesh.coordinates.dat.data_with_halos[:] /= scale
        self.areas = self.moved_areas = self._areas()
        """That belong to each vertex: at first, and since the last `move`."""
        self._unmoved = self.mesh.coordinates.dat.data_ro_with_halos.copy()

    def move(self, across: Callable[[Vector], Vector]) -> None:
        """Give each vertex the y that is `across` its place. `nodes` and `vertices` stay."""
        self.mesh.coordinates.dat.data_with_halos[:, 1] = across(self._unmoved)
        self.moved_areas = self._areas()

    def _areas(self) -> Vector:
        return fd.assemble(fd.TestFunction(self.linear) * fd.dx).dat.data_ro.copy()

    def field(self, x: Vector, name: str) -> Vector:
        """Return one field of the state `x` at its points, in its physical unit."""
        space, scale, _ = self.unknowns[name]
        return scale * x[self.part[name]].reshape(-1, *space.shape)

    def velocity(self, x: Vector) -> Vector:
        return self.field(x, "velocity")

    def thickness(self, x: Vector) -> Vector:
        return self.field(x, "thickness")

    def deflection(self, x: Vector) -> Vector | float:
        """Return how far the bed has sunk."""
        return self.field(x, DEFLECTION) if self.earth else 0.0

    def pack(self, others: Vector | float = 0.0, /, **fields: Vector | float) -> Vector:
        """Return a state with those `fields`. The rest of it is as in the vector `others`."""
        x = others + np.zeros(self.size)
        for name, values in fields.items():
            x[self.part[name]] = np.ravel(values) / self.unknowns[name].scale
        return x

    def split(self, function: Any) -> dict[str, Field]:
        """Return the fields of a function of the `mixed` space for UFL, in physical units."""
        parts = zip(self.unknowns.items(), fd.split(function), strict=True)
        return {name: unknown.scale * part for (name, unknown), part in parts}

    def integral(self, values: Vector) -> float:
        """Return the integral of a linear field, over the mesh as it was at first."""
        return float(self.comm.allreduce(self.areas @ values))

    def from_leader(self, field: Callable[[Vector], Vector], points: Vector) -> Vector:
        """At this rank's `points`, of a `field` that only the first rank can evaluate."""
        asked = self.comm.gather(points)
        return self.comm.scatter(asked and [field(each) for each in asked])

    def to_leader(self, values: Vector, points: Vector, order: Vector | None) -> Any:
        """For the first rank: all the `values` at `points`, in its `order` of those points."""
        if (parts := self.comm.gather((values, points))) is None:
            return None
        values, points = map(np.concatenate, zip(*parts, strict=True))
        return values[tree_of(points).query(order)[1]]
