"""The plan view as the model that studies ask for: its first state, its rows and its errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from continuation.problem import SolverError, Values, Vector
from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.pieces import Diagram
from icefold.case.case import Case
from icefold.datasets.variables import Row
from icefold.plan.discretised import STABILITY, Discretised, Mesh
from icefold.plan.errors import sensitivity
from icefold.plan.errors.estimator import Estimator
from icefold.plan.meshes import first_state
from icefold.plan.snapshot import Snapshot
from icefold.running import budget
from icefold.running.model import Gap, OneBranch, by_lost_ice
from icefold.running.parallel import Alone
from marine_ice import scales
from meshes import ugrid

_STRAYED = 1.7  # the cells' size in the grounding zone, over the resolution
_LIKE_THE_FIT = 0.01  # of the volume above flotation
_THICKEST, _FASTEST = 10e3, 100e3  # m and m/yr: twice and five times any ice on Earth


class PlanView(Discretised):
    """See `icefold.running.model.Model`."""

    time_unit, has_search, stability = scales.TIME, False, STABILITY
    long_steps = first_state.STEPS
    separation, sensitivity_row = by_lost_ice, sensitivity.row

    def __init__(self, case: Case, comm: Any, mesh: Mesh) -> None:
        super().__init__(case, comm, mesh)
        self.notes: list[str] = []
        self.stored_on = mesh.triangles
        """The mesh of the fields in its rows, on the first rank."""

    @classmethod
    def of_fit(cls, fitted: Case) -> PlanView:
        """All on this rank."""
        return cls(fitted, alone := Alone(), first_state.fitted_mesh(fitted, alone))

    def steady_states(self, values: Values, unknown: list[Gap] | None = None) -> Iterator[Vector]:
        """Just one: a fit's, or else where the ice comes to rest from the case's `state`."""
        has_start = self.comm.bcast(self.mesh.start is not None)
        x = first_state.stable_state(self, values, [self.mesh.start] * has_start)
        if not self.domain.is_fitted and first_state.is_astray(self, x, values):
            self.notes.append(
                f"from a guess at {self.case.settings.state}, the ice came to rest at "
                f"{self.extent(x, values) / 1e3:.0f} km, and the run starts there"
            )
        if self.domain.is_fitted and not self._changes(values):
            self.notes.extend(self._distance_from_the_fit(x, values))
        yield x

    def _changes(self, values: Values) -> bool:
        own = self.glacier.values
        return any(v not in (own[name], self.case.today.get(name)) for name, v in values.items())

    def _distance_from_the_fit(self, x: Vector, values: Values) -> Iterator[str]:
        """On another mesh, or with other keys, the fitted state is no longer steady."""
        fitted = self.restored(self.mesh.start, None)
        ours, theirs = (self.problem.total("vaf", state, {}) for state in (x, fitted))
        if abs(change := ours / theirs - 1) <= _LIKE_THE_FIT:
            return
        cause, cure = "on this mesh or with these keys", "fit the data with these settings"
        if self.case.today and values.get("thinning_scale") != 0:
            cause, cure = "while it thins as observed", "set thinning_scale=0"
        yield (
            f"the fitted state is not steady {cause}, so the run starts from one with "
            f"{abs(change):.0%} {'more' if change > 0 else 'less'} ice above flotation; to start "
            f"from today's glacier, {cure}"
        )

    def search(self, diagram: Diagram, start: float, *, whole_bed: bool = False) -> OneBranch:
        return OneBranch(diagram)

    def estimator(self, *axes: Axis) -> Estimator:
        return Estimator(self, axes)

    def caveats(self, rows: Sequence[Row]) -> list[str]:
        resolution, zone = self.level.resolution, self.level.zone
        return [
            f"the states are computed on {resolution:g} m cells with a grounding zone of {zone:g} "
            "m; only values with an error bar are extrapolated to fine cells and a sharp "
            "grounding line",
            *self.strays(rows),
            *budget.bound_notes(rows),
        ]

    def strays(self, rows: Sequence[Row]) -> Iterator[str]:
        sizes = [row["cell_size"] for row in rows if "cell_size" in row]
        if large := [size for size in sizes if size > _STRAYED * self.level.resolution]:
            yield (
                f"under-resolved: at {len(large)} of {len(sizes)} points the grounding line has "
                f"left the fine part of the mesh, for cells of up to {max(large):.0f} m"
            )

    def check_physical(self, x: Vector) -> None:
        """Raise `SolverError` for a state that no ice sheet can have."""
        largest = self.problem.backend.max_norm
        thickness, speed = self.space.thickness(x), np.hypot(*self.space.velocity(x).T)
        if not (largest(thickness) < _THICKEST and largest(speed) < _FASTEST):
            raise SolverError(
                f"the state is not physical: the ice is up to {largest(thickness):,.0f} m thick, "
                f"and flows at up to {largest(speed) / 1e3:,.0f} km/yr"
            )

    def state_row(self, x: Vector, values: Values) -> Row:
        self.check_physical(x)
        snapshot = self.snapshot(x, values)
        fields = snapshot.on(self.stored_on).as_row() if snapshot and self.stored_on else {}
        if snapshot and self.glacier.follows_channel:
            fields["moved_y"] = self.glacier.across(snapshot.triangles.vertices, values)
        x_g = {} if self.domain.mesh else {"x_g": self.extent(x, values)}
        return x_g | self.problem.totals(x, values) | {"has_fields": 1} | fields

    def mode_row(self, x: Vector, values: Values, eigenvalue: complex, mode: Vector) -> Row:
        rate, mode = complex(eigenvalue) / scales.TIME, self.aligned(mode)
        row: Row = {"mode_growth": rate.real, "mode_frequency": rate.imag}
        for name in ("thickness", *self.space.earth[:1]):
            field = self.space.field(mode, name)
            row[f"mode_{name}"], row[f"mode_{name}_imag"] = map(
                self.at_vertices, (field.real, field.imag)
            )
        return row

    def cycle_row(self, states: Vector, values: Values) -> Row:
        """The amplitude is that of the extent. The fields are those with the most ice."""
        extent = np.array([self.extent(x, values) for x in states])
        sizes = [self.problem.sizes(x, values) for x in states]
        vaf, volume, cells = (
            np.array([at[k] for at in sizes]) for k in ("vaf", "volume", "cell_size")
        )
        row = {"amplitude": np.ptp(extent) / 2, "vaf_min": vaf.min(), "vaf_max": vaf.max()}
        row |= {} if self.domain.mesh else {"x_g_min": extent.min(), "x_g_max": extent.max()}
        row |= self.state_row(states[vaf.argmax()], values) | {"cell_size": cells.max()}
        return row | {"cycle_x_g": extent, "cycle_volume": volume}

    def lyapunov(self, name: str, hopf: Point) -> float:
        self.notes.append(
            "the mesh's ripples would decide a Lyapunov coefficient, so none is given"
        )
        return np.nan

    def curve_row(self, x: Vector, mode: Vector) -> Row:
        return self.mode_row(x, {}, 0, mode)

    def state_of(self, row: Row) -> Vector:
        mesh = self.mesh.triangles
        return self.restored(mesh and Snapshot.from_row(mesh, row), None)

    def mode_of(self, row: Row) -> Vector:
        """Its thickness alone."""
        mesh, space = self.mesh.triangles, self.space
        field = partial(mesh.evaluate, row["mode_thickness"]) if mesh else np.asarray
        return space.pack(thickness=space.from_leader(field, space.vertices))

    def surroundings(self) -> xr.Dataset:
        mesh = self.stored_on
        dataset = ugrid.on_map(ugrid.topology(mesh), self.domain.crs) if mesh else xr.Dataset()
        if mesh:
            about = {"long_name": "the ends of each edge of the calving front", "start_index": 0}
            front = mesh.boundary[self.domain.is_front(mesh.boundary_middles)].astype("int32")
            dataset["front_nodes"] = ("front", "end"), front, about
        if self.domain.name:
            dataset.attrs["title"] = self.domain.name
        return dataset.assign_attrs(
            cells=self.cells,
            unknowns=self.unknowns,
            resolution_m=self.level.resolution,
            grounding_zone_m=self.level.zone,
            grounding_zone_cells=self.level.reach,
            velocity_degree=self.space.degree,
        )
