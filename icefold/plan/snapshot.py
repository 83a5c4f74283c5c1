"""A state with its mesh, on one rank: what is stored, and what is carried to another mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from continuation.problem import Vector
from icefold.case.case import Case
from icefold.datasets.variables import Row
from icefold.readers.layers import MeshField
from marine_ice.errors import InputError
from marine_ice.glacier import BENDING, DEFLECTION, Glacier
from meshes.triangles import Triangles


@dataclass(frozen=True)
class Snapshot:
    """The `velocity` is at all the nodes of the mesh, and the others are at its vertices.

    A bed that moves has its own fields in `earth`, and `bed` is where it has moved to.
    """

    triangles: Triangles
    velocity: Vector
    thickness: Vector
    bed: Vector
    above_flotation: Vector
    earth: Mapping[str, Vector] = field(default_factory=dict)

    def as_row(self) -> Row:
        at_vertices, at_edges = np.split(self.velocity, [len(self.thickness)])
        return {
            "thickness": self.thickness,
            "bed_elevation": self.bed,
            "above_flotation": self.above_flotation,
            **self.earth,
            **dict(zip(("velocity_x", "velocity_y"), at_vertices.T, strict=True)),
            **dict(zip(("edge_velocity_x", "edge_velocity_y"), at_edges.T, strict=True)),
        }

    @classmethod
    def from_row(cls, triangles: Triangles, row: Row) -> Snapshot:
        parts = [np.append(row[f"velocity_{k}"], row[f"edge_velocity_{k}"]) for k in "xy"]
        fields = (row[name] for name in ("thickness", "bed_elevation", "above_flotation"))
        thickness, bed, height = fields
        earth = {name: row[name] for name in (DEFLECTION, BENDING) if name in row}
        return cls(triangles, np.column_stack(parts), thickness, bed, height, earth)

    @classmethod
    def of_fit(cls, case: Case) -> Snapshot:
        mesh, velocity, thickness = case.domain.mesh, *map(case.layers.get, ("speed", "thickness"))
        if not (mesh and isinstance(velocity, MeshField) and isinstance(thickness, MeshField)):
            raise InputError("a fitted case needs the speed and the thickness that its fit left")
        bed, h = case.glacier.bed_in_plan(mesh.vertices, {}), thickness.values
        return cls(
            mesh, velocity.values, h, bed, h + bed * case.values["rho_w"] / case.values["rho_i"]
        )

    def with_thickness(self, thickness: Vector) -> Snapshot:
        height = self.above_flotation + thickness - self.thickness
        return replace(self, thickness=thickness, above_flotation=height)

    def thickness_over(self, points: Vector, bed: Vector, zone: float) -> Vector:
        """Return the thickness at `points` over another `bed`. Grounded ice keeps its surface.

        That bed is as the case gives it, without any deflection.
        """
        given = self.bed + self.earth.get(DEFLECTION, 0.0)
        fields = np.column_stack([self.thickness, given, self.above_flotation])
        h, own, height = self.triangles.evaluate(fields, points).T
        return np.maximum(h + np.clip(0.5 + height / (2 * zone), 0, 1) * (own - bed), h / 2)

    def over(self, mesh: Triangles, glacier: Glacier, zone: float) -> Snapshot:
        """Return it on another `mesh`, over the bed of that `glacier`."""
        bed = glacier.bed_in_plan(mesh.vertices, {})
        h = self.thickness_over(mesh.vertices, bed, zone)
        ratio = glacier.values["rho_w"] / glacier.values["rho_i"]
        velocity = self.triangles.evaluate(self.velocity, mesh.nodes)
        return Snapshot(mesh, velocity, h, bed, h + bed * ratio)

    def on(self, mesh: Triangles) -> Snapshot:
        """Return its fields interpolated to another `mesh`."""
        if mesh is self.triangles:
            return self
        fields = np.column_stack(
            [self.thickness, self.bed, self.above_flotation, *self.earth.values()]
        )
        velocity = self.triangles.evaluate(self.velocity, mesh.nodes)
        thickness, bed, height, *others = self.triangles.evaluate(fields, mesh.vertices).T
        earth = dict(zip(self.earth, others, strict=True))
        return Snapshot(mesh, velocity, thickness, bed, height, earth)

    def grounding_zone(self, zone: float) -> Vector:
        """Points all over it: even its rim can pin a shelf."""
        height, mesh = self.above_flotation, self.triangles
        lines = [mesh.zeros_of(height - level) for level in (-zone, 0, zone)]
        return np.vstack([*lines, mesh.vertices[np.abs(height) < zone]])
