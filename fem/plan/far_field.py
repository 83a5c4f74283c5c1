"""The plate beyond the ice's domain, condensed into a boundary condition.

Out there the load changes only by the sea that flows in or out. If that follows the plate at once,
the equations of `fem.plan.earth` are linear and static, and their Schur complement on the edge of
the domain stands for them exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from continuation.backends.bordered import Bordered
from continuation.problem import Backend, Values, Vector
from fem.generic.problem import FormProblem
from fem.generic.system import FormSystem
from fem.plan.earth import FLEXURAL_AREA, compliance
from fem.plan.space import Space
from marine_ice import scales
from marine_ice.glacier import BENDING, DEFLECTION, Glacier
from meshes.neighbours import tree_of
from meshes.skirts import Skirt
from meshes.triangles import Triangles

_OF_PLATE = "rigidity", "rigidity_scale", "g", "rho_a", "rho_w", "channel_width", "far_field"
_OF_MANTLE = "tau_a", "tau_a_scale"
Named = tuple[tuple[str, float], ...]


class Surroundings(NamedTuple):
    """The `skirt` of a given reach, and whether each of some points of it `is_sea`."""

    skirt: Callable[[float], Skirt]
    is_sea: Callable[[Vector], Vector]


class FarField:
    """Its forces on this rank's vertices at the edge, for the values that it last did `take`."""

    def __init__(self, glacier: Glacier, space: Space, surroundings: Surroundings) -> None:
        self._glacier, self._space, self._is_sea = glacier, space, surroundings.is_sea
        self.resting_sea_level = 0.0
        self._skirt = lru_cache(1)(surroundings.skirt)
        self._condensed, self._matrices = lru_cache(4)(self._condense), lru_cache(4)(self._scale)
        self._of_plate, self._of_mantle = (
            sorted({*names, *(glacier.maps[key].parameters if key in glacier.maps else ())})
            for key, names in (("rigidity", _OF_PLATE), ("tau_a", _OF_MANTLE))
        )
        self._rim = rim = self._skirt(glacier.values["far_field"]).rim
        gaps, nearest = tree_of(rim).query(space.vertices)
        own = np.flatnonzero(gaps < 1e-3)
        self.entries = np.concatenate([space.part[k].start + own for k in (DEFLECTION, BENDING)])
        """Their places in this rank's part of a state."""
        self._rows = np.append(nearest[own], nearest[own] + len(rim))
        self._columns = np.concatenate(space.comm.allgather(self._rows))
        first = sum(space.comm.allgather(space.size)[: space.comm.rank])
        self.numbers = np.concatenate(space.comm.allgather(first + self.entries))
        """The places of all the ranks' entries in a whole state."""

    def take(self, values: Values) -> None:
        keys = (tuple((k, values[k]) for k in names) for names in (self._of_plate, self._of_mantle))
        self.by_state, self.by_rate, self._by_sea_level = self._matrices(*keys)
        self._sea_level = values["sea_level"]

    def forces(self, x: Vector, rate: Vector) -> Vector:
        parts = self._space.comm.allgather((x[self.entries], rate[self.entries]))
        state, rate = map(np.concatenate, zip(*parts, strict=True))
        risen = self._sea_level - self.resting_sea_level
        return self.by_state @ state + self.by_rate @ rate + self._by_sea_level * risen

    def _scale(self, plate: Named, mantle: Named) -> tuple[Vector, Vector, Vector]:
        """Return the forces by the scaled state, by its rate, and by the sea level."""
        by_state, by_sea_level = self._condensed(plate)
        times = self._glacier.site_in_plan(self._rim, dict(mantle)).tau_a + np.zeros(len(self._rim))
        by_state = scales.THICKNESS * by_state
        by_rate = by_state * np.append(times, 0 * times)[self._columns] / scales.TIME
        return by_state, by_rate, by_sea_level

    def _condense(self, plate: Named) -> tuple[Vector, Vector]:
        """The rigidity beyond the domain is that at the nearest point of its edge."""
        values = dict(plate)
        (skirt, shared), glacier = self._skirt(values["far_field"]), self._glacier
        points, site = skirt.vertices, glacier.site_in_plan(self._rim, values)
        moved = Triangles(
            np.column_stack([points[:, 0], glacier.across(points, values)]), skirt.cells
        )
        areas, laplacian = (
            moved.vertex_areas / self._space.scale**2,
            FLEXURAL_AREA * moved.stiffness,
        )
        yielding = (compliance(site) + np.zeros(shared))[tree_of(self._rim).query(points)[1]]
        flooding = areas * self._is_sea(points) * site.rho_w / site.rho_a
        bending, bearing = map(sparse.diags_array, (areas * yielding, flooding - areas))
        load = sparse.coo_array(np.append(0 * areas, flooding)[:, None])
        blocks = sparse.block_array([[laplacian, bending], [bearing, laplacian]])
        whole = sparse.hstack([blocks, load], format="csr")
        is_shared = np.tile(np.arange(len(points)) < shared, 2)
        edge, beyond, kept = whole[is_shared], whole[~is_shared], np.append(is_shared, True)
        response = splu(beyond[:, ~kept].tocsc()).solve(beyond[:, kept].toarray())
        condensed = (edge[:, kept] - edge[:, ~kept] @ response)[self._rows]
        return condensed[:, self._columns], condensed[:, -1]


class SystemWithFarField(FormSystem):
    """A `FormSystem` to whose weak form the forces of a `FarField` are added."""

    def __init__(
        self, problem: FormProblem, backend: Backend, linearised: Any, far_field: FarField
    ) -> None:
        super().__init__(problem, backend, linearised)
        self.far_field = far_field

    def residual(self, x: Vector, values: Values, rate: Vector | None = None) -> Vector:
        rows, entries = super().residual(x, values, rate), self.far_field.entries
        forces = self.far_field.forces(x, 0 * x if rate is None else rate)
        rows[entries] -= self.scales.rows[entries] * forces
        return rows

    def jacobian(
        self,
        x: Vector,
        values: Values,
        rate: Vector | None = None,
        *,
        shift: float = 0.0,
        parameters: Sequence[str] = (),
    ) -> Bordered:
        found = super().jacobian(x, values, rate, shift=shift, parameters=parameters)
        self._add(found.core, -self.far_field.by_state - shift * self.far_field.by_rate)
        return found

    def mass(self, x: Vector, values: Values, rate: Vector | None = None) -> Bordered:
        found = super().mass(x, values, rate)
        self._add(found.core, self.far_field.by_rate)
        return found

    def _add(self, matrix: Any, block: Vector) -> None:
        entries, numbers = self.far_field.entries, self.far_field.numbers
        counts = np.zeros(self.layout.size + 1, dtype=PETSc.IntType)
        counts[entries + 1] = len(numbers)
        columns = np.tile(numbers, len(entries)).astype(PETSc.IntType)
        scaled = np.ravel(self.scales.rows[entries, None] * block)
        rows = counts.cumsum(dtype=PETSc.IntType), columns, scaled
        added = PETSc.Mat().createAIJ(matrix.getSizes(), csr=rows, comm=self.layout.comm)
        matrix.axpy(1.0, added, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
