"""The edge of the domain: the calving front, closed walls, and openings in those walls.

The ice slips freely along a wall. It crosses an opening at a given velocity, and no other wall.
At an anchor its velocity along the wall is given as well, which on a closed wall is zero.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from continuation.problem import Vector
from fem.plan import forms
from fem.plan.space import Space
from marine_ice.laws import Field

_STIFFNESS = 1e15  # Pa yr: far above any ice's, so that a wall holds
_SHARP = np.cos(np.radians(60 / 2))  # ice cannot flow round a corner that turns by more than 60°
_FIRMLY_GROUNDED = 100.0  # m above flotation


class Boundary:
    """Its arguments are at the `quadratic_nodes`: `is_wall` is false all along the front, ends
    included, and `is_open` is false all along the front and the closed walls.
    """

    def __init__(self, space: Space, is_wall: Vector, is_open: Vector, is_anchor: Vector) -> None:
        self._space, self._normal = space, fd.FacetNormal(space.mesh)
        self.wall, self._open = (fd.Function(space.quadratic) for _ in range(2))
        self.wall.dat.data_wo[:], self._open.dat.data_wo[:] = is_wall, is_open
        self.ds = fd.ds(domain=space.mesh, degree=forms.QUADRATURE_DEGREE)
        self._is_open, self._is_anchor = map(self._at_nodes, (is_open, is_anchor))
        self._outside = fd.Function(space.mixed)
        outside = space.split(self._outside)
        self._velocity, self._thickness = outside["velocity"], outside["thickness"]

    def surround(self, x: Vector) -> None:
        """From now on, ice crosses the openings as it does in the state `x`. At first none does."""
        space = self._space
        crossing = space.velocity(x) * self._is_open[:, None]
        space.layout.put(space.pack(x, velocity=crossing), self._outside)

    def _at_nodes(self, flags: Vector) -> Vector:
        """Return them at the velocity's nodes. A linear one has them at both ends of an edge."""
        space = self._space
        if space.degree == 2:
            return flags
        if not space.comm.allreduce(flags.any()):
            return np.zeros(len(space.nodes), dtype=bool)
        flagged = fd.Function(space.quadratic)
        flagged.dat.data_wo[:] = flags
        lengths = fd.assemble(_on_edges(flagged) * fd.TestFunction(space.linear) * self.ds)
        return lengths.dat.data_ro > 1e-6

    def free_slip(self, u: Field, v: Field) -> Field:
        """The penalty that holds the velocity across the walls, at their nodes."""
        at_nodes = fd.ds(domain=self._space.mesh, scheme="KMV", degree=self._space.degree)
        return _STIFFNESS * fd.dot(self._held_directions() * (u - self._velocity), v) * at_nodes

    def fluxes(self, u: Field, h: Field, flotation: Field) -> dict[str, Field]:
        """Per unit length: what calves, and what leaves and enters through the openings.

        `flotation` is the thickness at which the ice floats.
        """
        outward = fd.dot(u, self._normal)
        leaving, entering = h * fd.max_value(outward, 0), fd.max_value(-outward, 0)
        return {
            "calving_flux": (1 - _on_edges(self.wall)) * leaving,
            "outflow_flux": _on_edges(self._open) * leaving,
            "inflow_flux": self._incoming_thickness(h, flotation) * entering,
        }

    def _incoming_thickness(self, h: Field, flotation: Field) -> Field:
        """Today's, until the ice at the opening has thinned half-way to where the supply ends.

        That is at flotation for ice that is grounded today, or else at half of today's thickness.
        So no inflow feeds a glacier that has collapsed.
        """
        today = fd.max_value(self._thickness, 1.0)
        is_grounded = today > flotation + _FIRMLY_GROUNDED
        end = fd.max_value(fd.conditional(is_grounded, flotation, 0), today / 2)
        supply = forms.smooth_step(4 * (h - end) / (today - end) - 1)
        return _on_edges(self._open) * supply * self._thickness

    def _held_directions(self) -> Any:
        """At each node of a wall, the projection on its normal; at a sharp corner, the identity.

        At a gentle corner the normal is the mean of both edges', weighted by their lengths. The
        ice can then flow round it, and none is lost.
        """
        space, on_walls = self._space, _on_edges(self.wall)
        vectors = fd.TestFunction(space.velocities)
        outward, length = on_walls * fd.dot(vectors, self._normal), fd.FacetArea(space.mesh)
        weighted, summed, count = (
            fd.assemble(integrand * self.ds).dat.data_ro
            for integrand in (
                outward,
                outward / length,
                on_walls * vectors[0] / length,
            )
        )
        count = count[:, 0]
        is_held = count > 1e-6
        normals = weighted[is_held] / np.linalg.norm(weighted[is_held], axis=1, keepdims=True)
        held = np.zeros((len(count), 2, 2))
        held[is_held] = normals[:, :, None] * normals[:, None, :]
        is_sharp = np.linalg.norm(summed, axis=1) < _SHARP * count
        held[is_held & (is_sharp | self._is_anchor)] = np.eye(2)
        directions = fd.Function(fd.TensorFunctionSpace(space.mesh, "CG", space.degree))
        directions.dat.data_wo[:] = held
        return directions


class OpenBoundary(Boundary):
    """The boundary that goes with `supg`: all walls are open, and their inflow never ends."""

    def __init__(self, space: Space, is_wall: Vector) -> None:
        super().__init__(space, is_wall, is_wall, np.zeros_like(is_wall))

    def surround(self, x: Vector) -> None:
        self._space.layout.put(x, self._outside)

    def free_slip(self, u: Field, v: Field) -> Field:
        slip = fd.dot(u - self._velocity, self._normal) * fd.dot(v, self._normal)
        return _STIFFNESS * self.wall * slip * self.ds

    def _incoming_thickness(self, h: Field, flotation: Field) -> Field:
        return self.wall * self._thickness


def _on_edges(flags: Field) -> Field:
    """1 within each edge whose middle node is flagged, and 0 on an edge with no flagged node."""
    return fd.conditional(flags > 1e-6, 1.0, 0.0)
