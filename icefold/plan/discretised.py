"""A case in plan view on one mesh: its problem, what can be observed of a state, and its limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from continuation.problem import Limits, TimeOptions, Values, Vector
from continuation.singular.rippled import EASY
from continuation.steady.arclength import StepOptions
from continuation.steady.branch import BranchOptions
from continuation.steady.stability import Spectrum, StabilityOptions
from icefold.case import functions
from icefold.case.case import Case
from icefold.case.schemes import OWN, SUPG, degree_of, scheme_of
from icefold.plan import regions
from icefold.plan.meshes import carrying
from icefold.plan.meshes.meshing import Level, level_of
from icefold.plan.snapshot import Snapshot
from icefold.readers.layers import MeshField
from icefold.running.parallel import Alone
from icefold.running.toolkit import load_firedrake, petsc_options
from marine_ice import scales
from marine_ice.errors import InputError
from marine_ice.glacier import CORRECTION
from meshes import skirts
from meshes.neighbours import tree_of
from meshes.triangles import Triangles

# In units of 1/(100 yr). The first shift's factors also give the determinant that checks the count.
STABILITY = StabilityOptions(
    (0.003, 1.0, 30.0), fastest=300, dimension=16, cluster_dimension=32, checked_from=0.003
)
ROUGH_STEPS = TimeOptions(2e-3, 2, resolution=1.0, first_step=1 / scales.TIME)
"""For runs in time whose outcome matters more than their path."""
_FEWEST_CELLS = 100  # for each rank
_LEAST_GROUNDED, _LEAST_AFLOAT = 0.01, 0.005  # of the domain
_FRONT = "the grounding line reaches the calving front"


class TooManyRanksError(InputError):
    """A mesh has too few cells to share among them."""


@dataclass(frozen=True)
class Mesh:
    """Only the first rank has the `triangles`, and any steady state to `start` from."""

    level: Level
    triangles: Triangles | None
    start: Snapshot | None = None


class Discretised:
    """Its *extent* is x_g along y = 0 on a rectangle, and otherwise the sheet's mean length."""

    closure = None  # its bed goes on beyond the grounding line

    def __init__(self, case: Case, comm: Any, mesh: Mesh) -> None:
        load_firedrake(comm)
        from mpi4py import MPI

        from fem.plan.earth import fields_of
        from fem.plan.equations import Zone
        from fem.plan.problem import PlanProblem
        from fem.plan.space import Space
        from fem.plan.transport import SCHEMES, checked

        self.case, self.mesh, self.level = case, mesh, mesh.level
        self.comm = MPI.COMM_SELF if isinstance(comm, Alone) else comm
        self.domain = case.domain
        self.cells: int = self.comm.bcast(mesh.triangles and len(mesh.triangles.cells))
        if self.comm.size > (most := max(1, self.cells // _FEWEST_CELLS)):
            raise TooManyRanksError(
                f"{self.cells:,} cells are too few for {self.comm.size} ranks; use at most {most}, "
                "or a finer resolution"
            )
        finer = self.comm.bcast(mesh.triangles) if self._is_carried() else None
        self.glacier = carrying.glacier_on(case, finer) if finer else case.glacier
        elements = degree_of(case, self.domain), fields_of(self.glacier)
        self.space = Space(mesh.triangles, self.comm, self.domain.scale, *elements)
        self.scheme = scheme_of(case, self.domain)
        zone = Zone(self.level.zone, self.level.reach, self.level.resolution, self.level.widest)
        own = self.scheme == OWN and functions.resolve("scheme", case.settings.upwind or "", {})
        terms = self._boundary(), checked(own) if own else SCHEMES[self.scheme]
        options = petsc_options(case), regions.shelves_at(case, self.space.vertices)
        self.problem = PlanProblem(
            self.glacier, self.space, zone, *terms, *options, self._surroundings()
        )
        self.unknowns: int = self.comm.allreduce(self.space.size)
        # A ripple's depth goes as the cell's size, and a fold's as the square of this length.
        self.ripple_length = 0.08 * (self.level.resolution / 4e3) ** 0.5
        self.nudge = 2 * self.level.resolution
        if self.domain.is_fitted:
            self.problem.surround(today := self.restored(Snapshot.of_fit(case), None))
            self.free_shelf(today)
            self._rest_under(today)
        if finer:
            self._keep_today(carrying.today_on(case, finer, self.glacier, self.level.zone))

    def free_shelf(self, today: Vector) -> None:
        """If the melt follows the ice, let the correction under today's shelf end aground."""
        if self.domain.melt_follows:
            self.problem.free_shelf(today)

    def _rest_under(self, today: Vector) -> None:
        fitted = self.case.values | carrying.parameters_of(self.case)
        self.problem.rest_under(today, fitted["sea_level"])

    def _surroundings(self) -> Any:
        """Return those of a plate. A rectangle's walls are planes of symmetry."""
        from fem.plan.far_field import Surroundings

        if not self.glacier.flexes:
            return None
        mesh, domain = self.comm.bcast(self.mesh.triangles), self.domain
        if not domain.mesh:
            return Surroundings(partial(skirts.downstream, mesh), lambda at: np.ones(len(at)))
        edges = mesh.boundary_middles
        is_front = domain.is_front(edges)
        return Surroundings(
            partial(skirts.around, mesh), lambda at: is_front[tree_of(edges).query(at)[1]]
        )

    def _is_carried(self) -> bool:
        """Whether it is a fitted glacier on a refinement of its own mesh."""
        own = self.domain.mesh
        return bool(own and carrying.can_carry(self.case) and self.cells != len(own.cells))

    def _keep_today(self, today: Snapshot) -> None:
        """Change the correction, so that today's ice thickens as it does on the fit's mesh."""
        values, wanted = _todays_thickening(self.case)
        x = self.problem.held(self.restored(today, None), values)
        self.free_shelf(x)
        self._rest_under(x)
        missing = wanted.triangles.evaluate(wanted.values, self.space.vertices)
        missing -= self.problem.thickening(x, values)
        self.problem.assign({CORRECTION: self.problem.field(CORRECTION) + missing})
        self.mesh = replace(self.mesh, start=self.snapshot(x, {}))

    def _boundary(self) -> Any:
        from fem.plan.boundary import Boundary, OpenBoundary

        nodes, near = self.space.quadratic_nodes, 1e-6 * self.level.resolution
        is_wall = ~self.domain.is_front(nodes)
        if self.scheme == SUPG:
            return OpenBoundary(self.space, is_wall)
        is_open = is_wall & self.domain.is_open(nodes, near)
        is_anchor = is_open & self.domain.is_anchored(nodes, near)
        if self.case.settings.walls == "no-slip":  # y = 0 stays the centre line
            is_anchor = (nodes[:, 1] > self.domain.width - near) & (nodes[:, 0] > near)
        return Boundary(self.space, is_wall, is_open, is_anchor)

    def snapshot(self, x: Vector, values: Values) -> Snapshot | None:
        """On the first rank."""
        space, mesh = self.space, self.mesh.triangles
        nodes = (mesh.vertices if space.degree == 1 else mesh.nodes) if mesh else None
        velocity = space.to_leader(space.velocity(x), space.nodes, nodes)
        bed = self.glacier.bed_in_plan(space.vertices, values) - space.deflection(x)
        local = [space.thickness(x), bed, self.problem.above_flotation(x, values)]
        linear = self.at_vertices(np.column_stack(local + [space.field(x, k) for k in space.earth]))
        if not mesh:
            return None
        h, bed, height, *others = linear.T
        earth = dict(zip(space.earth, others, strict=True))
        return Snapshot(mesh, mesh.at_nodes(velocity), h, bed, height, earth)

    def at_vertices(self, values: Vector) -> Any:
        """Each rank's `values`, together on the first."""
        mesh = self.mesh.triangles
        return self.space.to_leader(values, self.space.vertices, mesh.vertices if mesh else None)

    def restored(self, snapshot: Any, values: Values | None) -> Vector:
        """From the first rank's snapshot. With `values`, grounded ice keeps its surface."""
        space = self.space

        def sampled(name: str, points: Vector) -> Vector:
            return snapshot.triangles.evaluate(getattr(snapshot, name), points)

        def thickness(places: Vector) -> Vector:
            return snapshot.thickness_over(places[:, :2], places[:, 2], self.level.zone)

        def of_the_earth(name: str, points: Vector) -> Vector:
            return snapshot.triangles.evaluate(snapshot.earth.get(name, 0 * snapshot.bed), points)

        earth = {
            k: space.from_leader(partial(of_the_earth, k), space.vertices) for k in space.earth
        }
        velocity = space.from_leader(partial(sampled, "velocity"), space.nodes)
        if values is None:
            h = space.from_leader(partial(sampled, "thickness"), space.vertices)
        else:
            bed = self.glacier.bed_in_plan(space.vertices, values)
            h = space.from_leader(thickness, np.column_stack([space.vertices, bed]))
        return space.pack(velocity=velocity, thickness=h, **earth)

    def extent(self, x: Vector, values: Values | None = None) -> float:
        height = self.problem.above_flotation(x, values or {})
        if self.domain.mesh:
            return self._grounded_area(height) / self.domain.width
        on_axis = self.space.vertices[:, 1] == 0
        parts = self.comm.allgather(np.column_stack([self.space.vertices[:, 0], height])[on_axis])
        along, height = np.array(sorted(map(tuple, np.vstack(parts)))).T
        if (height > 0).all() or (k := int(np.argmax(height <= 0))) == 0:
            return self.domain.length * bool(height[0] > 0)
        return float(np.interp(0, height[[k, k - 1]], along[[k, k - 1]]))

    def _grounded_area(self, height: Vector) -> float:
        return self.space.integral(np.clip(0.5 + height / (2 * self.level.zone), 0, 1))

    def volumes(self, x: Vector) -> tuple[float, float]:
        sizes = self.problem.sizes(x, {})
        return sizes["volume"], sizes["vaf"]

    def is_resolved(self, x: Vector, values: Values) -> bool:
        """Whether its grounding zone lies in the fine part of the mesh."""
        return self.problem.total("cell_size_by_area", x, values) < 1.35 * self.level.resolution

    def limits(self) -> Limits:
        def grounded(x: Vector, values: Values) -> float:
            area = self._grounded_area(self.problem.above_flotation(x, values))
            return area * self.domain.scale**2 / (self.domain.length * self.domain.width)

        return {
            "hardly any ice is left grounded": lambda *at: grounded(*at) - _LEAST_GROUNDED,
            _FRONT: lambda *at: 1 - grounded(*at) - _LEAST_AFLOAT,
        }

    def steps(self) -> StepOptions:
        settings = self.case.settings
        return StepOptions(
            first=0.1 * settings.step,
            longest=0.6 * settings.step,
            shortest=1e-4 * settings.step,
            max_turn=0.7,
            max_steps=settings.max_steps,
            easy=EASY,
            ripples=5 * self.ripple_length,
        )

    def branch_options(
        self, ends: Mapping[float, str], at: Sequence[float] = (), *, whole_bed: bool = False
    ) -> BranchOptions:
        def place(x: Vector, values: Values) -> float:
            return self.problem.total("grounded_area", x, values) / self.domain.width / self.nudge

        return BranchOptions(ends, at, self.limits(), self.steps(), STABILITY, place=place)

    def moving_mode(self, spectrum: Spectrum) -> tuple[complex, Vector]:
        return spectrum.eigenvalues[0], spectrum.modes[0]

    def thickening(self, mode: Vector) -> Vector:
        """The real part of `mode` at the phase where the ice gains most, 1 m at its largest."""
        return self.aligned(mode).real

    def aligned(self, mode: Vector) -> Vector:
        """Return the whole `mode` at that phase and size."""
        backend, space = self.problem.backend, self.space
        of_ice = space.pack(thickness=space.thickness(self.problem.weights))
        turned = mode * np.exp(-1j * np.angle(backend.dot(of_ice, mode)))
        return turned / backend.max_norm(space.thickness(turned.real))

    def per_metre(self, x: Vector, mode: Vector, values: Values | None = None) -> Vector:
        change = self.thickening(mode)
        ahead, behind = (self.extent(x + way * change / 2, values) for way in (1, -1))
        if not (moved := ahead - behind):
            raise InputError(
                "the leading mode does not move the grounding line, so it gives no kick"
            )
        return change / moved

    def describe(self, x: Vector, values: Values) -> str:
        named = [f"{name} = {v:.6g} {self.case.unit(name)}".strip() for name, v in values.items()]
        measure = "mean grounded length" if self.domain.mesh else "x_g"
        return ", ".join([*named, f"{measure} = {self.extent(x, values) / 1e3:.5g} km"])


@lru_cache(maxsize=1)
def _todays_thickening(fitted: Case) -> tuple[Values, MeshField]:
    """Return the parameters of the fit, and the rate of thickening at those on its own mesh.

    That rate is zero, unless the case has other laws or fields than the fit had.
    """
    stored, today = carrying.parameters_of(fitted), Snapshot.of_fit(fitted)
    values, mesh = {k: v for k, v in stored.items() if k in fitted.values}, today.triangles
    level = level_of(fitted.set(resolution=None), {})
    model = Discretised(fitted, Alone(), Mesh(level, mesh))
    x = model.problem.held(model.restored(today, None), values)
    rates = model.at_vertices(model.problem.thickening(x, values))
    return values, MeshField(mesh.vertices, mesh.cells, rates)
