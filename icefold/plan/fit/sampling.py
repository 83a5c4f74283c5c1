"""A survey on its mesh: the model and the target of a fit, and the case that comes of it."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from continuation.problem import Values, Vector
from icefold.case import ocean
from icefold.case.case import Case
from icefold.case.data import fields
from icefold.case.export import MESH_FILE
from icefold.case.keys import DOMAIN_OPTIONS
from icefold.case.schemes import melt_follows
from icefold.plan import regions
from icefold.plan.discretised import Mesh, TooManyRanksError
from icefold.plan.fit import thinning
from icefold.plan.fit.inversion import CONTROLS, Target
from icefold.plan.fit.shared_model import SharedModel
from icefold.plan.fit.survey import FAST, Survey
from icefold.plan.meshes import meshing
from icefold.plan.model import PlanView
from icefold.plan.snapshot import Snapshot
from icefold.readers.grids.averages import BLUR
from icefold.readers.layers import Basins, FittedMesh, Grid, MeshField
from icefold.readers.outlines.catchments import downhill
from icefold.running import parallel
from marine_ice.glacier import CORRECTION, EARTH, FORCING, OFFSET, THINNING
from meshes.triangles import Triangles

LEAST_ERROR = 10.0, 0.03  # of the velocity: in m/yr, and as a share of the speed
_FRINGE = 8  # nodes of the grid beyond the domain, whose bed is kept for finer meshes
_SLOWEST, _LEAST_DRAG = 5.0, 1e3  # m/yr and Pa, for a first guess of the friction
_LOST_DEPTH = 300.0, 0.2  # of a trough, in m and as a share: so much is worth a warning
_DONE_WITH = (
    *("resolution", "regularisation", "prior_length", "relaxation", "smoothing"),
    *("surface", "errbed", "crs", "basins", "fit_forcing", *DOMAIN_OPTIONS),
)


class Sampler:
    """The survey on a mesh, averaged over each cell and over any `smoothing` besides.

    The first guess of the rate factor is `inland_softness` times as large on grounded ice.
    """

    def __init__(self, survey: Survey, mesh: FittedMesh, inland_softness: float = 1.0) -> None:
        self._survey, self._mesh, self._case = survey, mesh, survey.case
        self._triangles = triangles = Triangles(mesh.vertices, mesh.cells)
        self._sizes, values = triangles.vertex_sizes, self._case.values
        bed = (survey.bed + values["sea_level"]) / values["bed_scale"]
        self._layers: dict[str, Vector] = {"bed": self._at(bed, mesh.vertices)}
        is_near = survey.is_ice & ndimage.binary_dilation(survey.is_inside, iterations=_FRINGE)
        self._mesh = replace(
            mesh,
            grid_x=survey.grid.x,
            grid_y=survey.grid.y,
            grid_bed=np.where(is_near, bed, np.nan).astype("float32"),
            smoothing=self._case.smoothing,
            melt_follows=melt_follows(self._case, self._case.domain),
        )
        glacier, nodes = self._case.glacier, survey.grid.nodes
        for name in set(glacier.varying) & {"a", "melt", *EARTH}:
            given = glacier.sampled(name, nodes.reshape(-1, 2), {}).reshape(survey.bed.shape)
            called = "snowfall" if name == "a" else name
            given = np.nan_to_num(given) if name == "melt" else survey.filled(called, given)
            self._layers[name] = self._at(given, mesh.vertices)
        self._layers["thickness"] = self._at(survey.thickness, mesh.vertices)
        self._layers["speed"] = self._at(survey.velocity, triangles.nodes)
        self._layers |= self._first_guess(inland_softness)
        self._layers |= self._ocean_and_errors()
        self._layers[CORRECTION] = 0 * self._sizes
        if (rates := thinning.observed(survey)) is not None:
            self._layers[THINNING] = self._at(rates, mesh.vertices)
        self._mesh = self._with_regions(self._mesh)
        self.shelves: Vector = self._mesh.shelves

    def _ocean_and_errors(self) -> dict[str, Vector]:
        case, vertices, found = self._case, self._mesh.vertices, {}
        if FORCING in case.glacier.maps:
            found[FORCING] = case.glacier.sampled(FORCING, vertices, {})
        if ocean.fits_each_shelf(case):
            found[OFFSET] = 0 * self._sizes
        if isinstance(grid := case.layers.get("errbed"), Grid):
            errors = np.abs(grid.at(self._survey.grid.nodes))
            if not np.isnan(errors[self._survey.is_ice]).all():
                found["errbed"] = self._at(errors, vertices)
        return found

    def _with_regions(self, mesh: FittedMesh) -> FittedMesh:
        layers, values = self._layers, self._case.values
        bed, h = layers["bed"] * values["bed_scale"] - values["sea_level"], layers["thickness"]
        state = Snapshot(
            self._triangles, layers["speed"], h, bed, h + bed / self._survey.density_ratio
        )
        shelves = regions.shelves_of(state, mesh.front.ravel())
        named = self._case.layers.get("basins")
        named = named if isinstance(named, Basins) else Basins()
        basins, names = regions.basins_of(state, shelves, named, mesh)
        return replace(mesh, shelves=shelves, basins=basins, basin_names=json.dumps(names))

    @property
    def weights_used(self) -> str:
        has_errors = np.nanmax(np.append(self._survey.error[self._survey.is_inside], 0)) > 0
        floor = f"{LEAST_ERROR[0]:g} m/yr and {LEAST_ERROR[1]:.0%} of the speed"
        if has_errors:
            return f"the velocity is weighted by its own errors, with {floor} added in quadrature"
        return f"the velocity comes without errors, so it is weighted as if they were {floor}"

    def lost_troughs(self) -> list[str]:
        """A note, if the mesh's bed is far above the data's somewhere under fast grounded ice."""
        survey, values = self._survey, self._case.values
        chosen = survey.is_inside & (survey.above_flotation > 0) & (survey.speed > FAST)
        points, bed = survey.grid.nodes[chosen], survey.bed[chosen]
        meshed = self._triangles.evaluate(self._layers["bed"], points) * values["bed_scale"]
        lost = (meshed - values["sea_level"] - bed) * self._triangles.holds(points)
        is_lost = (bed < -_LOST_DEPTH[0]) & (
            lost > np.maximum(_LOST_DEPTH[0], -_LOST_DEPTH[1] * bed)
        )
        if not is_lost.any():
            return []
        k = np.argmin(np.where(is_lost, bed, 0))
        x, y = points[k] / 1e3
        return [
            f"the mesh has lost part of a trough: near ({x:.0f}, {y:.0f}) km the bed is at "
            f"{bed[k]:,.0f} m in the data and {bed[k] + lost[k]:,.0f} m on the mesh, which may "
            "make the glacier too stable; try a finer resolution"
        ]

    def model(self, comm: Any) -> SharedModel:
        """Return it on the ranks of `comm`, or on each alone if the mesh is too small to share."""
        case = self._with(self._layers, **self._steady).on_a_fixed_bed()
        level, triangles = meshing.level_of(case, {}), self._triangles
        with suppress(TooManyRanksError):
            mesh = Mesh(level, None if comm.rank else triangles)
            return SharedModel(PlanView(case, comm, mesh), triangles)
        return SharedModel(PlanView(case, parallel.Alone(), Mesh(level, triangles)), triangles)

    def state(self, model: SharedModel) -> Vector:
        velocity, thickness = self._layers["speed"], self._layers["thickness"]
        return model.space.pack(
            velocity=velocity[model.node_numbers], thickness=model.own(thickness)
        )

    def controls(self) -> dict[str, Vector]:
        return {name: self._layers[name] for name in CONTROLS}

    def target(self, model: SharedModel) -> Target:
        survey, own = self._survey, model.node_numbers
        areas = self._triangles.node_areas(self._mesh.degree)
        velocity, nodes = self._layers["speed"][own], self._triangles.nodes[: len(areas)]
        coverage = self._at(1.0 * ~np.isnan(survey.speed), nodes)
        variance = self._at(np.nan_to_num(survey.error[..., 0]) ** 2, nodes)[own]
        variance += LEAST_ERROR[0] ** 2 + LEAST_ERROR[1] ** 2 * np.sum(velocity**2, axis=1)
        areas = areas * coverage * (coverage > 0.5)
        is_fast = np.hypot(*velocity.T) > FAST
        return Target(velocity, variance, areas[own] / areas.sum(), is_fast, model.comm)

    def observed(self, model: SharedModel) -> Snapshot:
        """The data on the mesh, with NaN in the gaps of the velocity."""
        is_known = self._at(1.0 * ~np.isnan(self._survey.speed), self._triangles.nodes) > 0.5
        velocity = np.where(is_known[:, None], self._layers["speed"], np.nan)
        return replace(model.snapshot(self.state(model)), velocity=velocity)

    def fitted(self, state: Snapshot, found: dict[str, Vector], values: Values) -> Case:
        """The case that has that steady `state`, with those `values` and the fields `found`."""
        layers = self._layers | found | {"thickness": state.thickness, "speed": state.velocity}
        return self._with(layers, **values)

    @property
    def _steady(self) -> dict[str, float]:
        return {"thinning_scale": 0.0} if THINNING in self._layers else {}

    def _with(self, values: dict[str, Vector], **more: float) -> Case:
        case, usual = self._case, ocean.usual_keys(self._case)
        numbers = {key: value for key, value in usual.items() if key in case.values}
        mesh = replace(
            self._mesh, parameters=json.dumps(case.values | numbers | more | self._steady)
        )
        keys = {key: given for key, given in case.keys.items() if key not in _DONE_WITH}
        if THINNING not in case.own:
            keys.pop(THINNING, None)
        keys |= {name: {"file": MESH_FILE} for name in values} | usual | more
        keys["domain"] = MESH_FILE
        keys.setdefault("param", "warming")
        layers = {name: MeshField(mesh.vertices, mesh.cells, one) for name, one in values.items()}
        tables = {k: v for k, v in case.tables.items() if k not in (*values, *fields.OBSERVED)}
        readings = {key: reading for key, reading in case.readings.items() if key in tables}
        return Case(case.name, keys, tables, readings, layers | {"domain": mesh})

    def _at(self, values: Vector, points: Vector, more: float = 0.0) -> Vector:
        sizes = self._triangles.evaluate(self._sizes, points)
        lengths = np.hypot(BLUR * sizes, self._case.smoothing + more)
        return self._survey.averaged(values, points, lengths)

    def _first_guess(self, inland_softness: float) -> dict[str, Vector]:
        """The case's A, and the C of Weertman's law with which the bed bears the driving stress."""
        survey, vertices, values = self._survey, self._mesh.vertices, self._case.values
        is_aground = survey.is_ice & (survey.above_flotation > 0)
        slope = downhill(survey.grid, survey.bed + survey.thickness, is_aground)
        stress = values["rho_i"] * values["g"] * survey.thickness * np.linalg.norm(slope, axis=-1)
        sliding = (np.maximum(survey.speed, _SLOWEST) / values["year"]) ** values["m"]
        friction = np.where(is_aground, np.log(np.maximum(stress, _LEAST_DRAG) / sliding), np.nan)
        site = self._case.glacier.site_in_plan(vertices, {})
        softness = inland_softness ** self._at(1.0 * is_aground, vertices)
        return {
            "C": np.exp(self._at(friction, vertices, more=5e3)) / values["C_scale"],
            "A": site.A / values["A_scale"] * softness,
        }
