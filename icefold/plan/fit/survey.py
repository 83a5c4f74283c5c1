"""A glacier as its grids have it: where there is ice, how thick it is, and how it flows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from continuation.problem import Vector
from icefold.case.case import Case
from icefold.case.data import ice_cover
from icefold.readers.grids import gaps
from icefold.readers.grids.averages import Averager
from icefold.readers.layers import Grid
from icefold.readers.outlines import catchments
from marine_ice.errors import InputError

THINNEST = 30.0  # m: bare rock within the domain is given so much ice
FAST = 100.0  # m/yr
_MOST_GAPS = 0.2, 0.7  # of the ice: in its bed or snowfall, and in its velocity


class Survey:
    """Its arrays are on the grid of the thickness. Raises `InputError` if they cannot be fitted."""

    def __init__(self, case: Case) -> None:
        self.case, self.notes = case, list[str]()
        glacier, values = case.glacier, case.values
        if not isinstance(speed := case.layers.get("speed"), Grid):
            raise InputError(
                "a fit in plan view needs the velocity as a grid; give it as speed=FILE"
            )
        if "bed" not in glacier.maps:
            raise InputError("a fit in plan view needs a bed that varies in x and y")
        given = ice_cover.thickness(case.layers, glacier.maps["bed"], values)
        self.grid, is_film, is_ramp = ice_cover.with_sharp_fronts(
            given, glacier.maps["bed"], values
        )
        nodes, measured, self._averager = self.grid.nodes, self.grid.values, Averager(self.grid)
        site = glacier.site_in_plan(nodes.reshape(-1, 2), {})
        bed = (site.bed - site.sea_level).reshape(measured.shape)
        self.is_ice = ndimage.binary_fill_holes(measured > 0)
        self.is_sea = ~self.is_ice & ~(bed >= 0)
        if (self.is_sea & (given.values == 0)).any():  # then a gap is no way to say "sea"
            self.is_sea &= ~np.isnan(measured)
        self.area, self.is_inside = self._ice_in_domain()
        self.bed = self.filled("bed", bed)
        is_rock = (measured <= 0) & (self.bed >= 0)
        self.thickness = self.filled(
            "thickness", np.where((measured > 0) | is_rock, measured, np.nan)
        )
        self.thickness = np.maximum(self.thickness, THINNEST)
        self.density_ratio = values["rho_i"] / values["rho_w"]
        self.above_flotation = self.thickness + self.bed / self.density_ratio
        self.velocity, self.error = self._observed_velocity(speed)
        self.speed = np.where(self.is_ice, np.linalg.norm(self.velocity, axis=-1), np.nan)
        self._note_mended(is_film, "a film of ice on the sea, over {}, is taken for open water")
        self._note_mended(
            is_ramp,
            "the shelf thins abruptly at its front, as regridding makes it; over {} it is cut "
            "back, or given the thickness behind it",
        )

    @cached_property
    def cell_area(self) -> float:
        return float(self.grid.spacing.prod())

    def filled(self, name: str, values: Vector) -> Vector:
        """With the nearest value in each gap, unless those are too many."""
        self._note_gaps(name, is_gap := np.isnan(values))
        return values[self._averager.nearest(~is_gap)]

    def _note_gaps(self, name: str, is_gap: Vector) -> None:
        share = is_gap[self.is_inside].mean()
        if share > _MOST_GAPS[name == "velocity"]:
            raise InputError(f"the {name} is missing over {share:.0%} of the ice in the domain")
        if share > 0.005:
            cure = "has no weight in the fit" if name == "velocity" else "takes the nearest value"
            self.notes.append(f"the {name} is missing over {share:.1%} of the ice, which {cure}")

    def at(self, values: Vector, points: Vector) -> Vector:
        """Of an array on its grid; beyond that, the nearest."""
        ends = np.array([self.grid.x[[0, -1]], self.grid.y[[0, -1]]]).T
        return replace(self.grid, values=values).at(np.clip(points, *ends))

    def averaged(self, values: Vector, points: Vector, lengths: Vector) -> Vector:
        """Over the ice near each point, so that a calving front is not mixed with the sea."""
        if values.ndim > 2:
            parts = np.moveaxis(values, -1, 0)
            return np.column_stack([self.averaged(part, points, lengths) for part in parts])
        return self._averager(np.where(self.is_ice, values, np.nan), points, lengths)

    def _ice_in_domain(self) -> tuple[Any, Vector]:
        """The largest body of it: as a polygon, and at the nodes."""
        import shapely

        domain, nodes = self.case.domain, self.grid.nodes
        if domain.mesh:
            given = shapely.union_all(shapely.polygons(domain.mesh.vertices[domain.mesh.cells]))
        else:
            given = shapely.Polygon(domain.ring)
        if (off := 1 - self.grid.covers(domain.samples()).mean()) > 0:
            raise InputError(f"{off:.0%} of the domain lies off the grid of the thickness")
        ice = shapely.get_parts(given.intersection(catchments.area_where(self.grid, self.is_ice)))
        if not (ice := sorted((part for part in ice if part.area), key=lambda part: part.area)):
            raise InputError("the grid has no ice in the domain")
        if (lost := sum(part.area for part in ice[:-1])) > self.cell_area and not domain.mesh:
            self.notes.append(f"{lost / 1e6:,.0f} km² of detached ice in the domain is left out")
        area = given if domain.mesh else shapely.Polygon(ice[-1].exterior)
        shapely.prepare(area)
        return area, self.is_ice & shapely.intersects_xy(area, nodes[..., 0], nodes[..., 1])

    def _note_mended(self, is_mended: Vector, what: str) -> None:
        """`what` has a place for their area."""
        import shapely

        near = self.area.buffer(2 * self.grid.spacing.max())
        if count := shapely.intersects_xy(near, *self.grid.nodes[is_mended].T).sum():
            self.notes.append(what.format(f"{count * self.cell_area / 1e6:,.0f} km²"))

    def _observed_velocity(self, speed: Grid) -> tuple[Vector, Vector]:
        """With its error, and without the values that are no measurements."""
        values, is_ice = speed.values.copy(), self.at(1.0 * self.is_ice, speed.nodes) > 0.5
        is_judged = self.case.keys["speed"].get("missing") != "none"
        for is_false, what in (
            (gaps.stagnant(values[..., :2], is_ice), "is exactly zero amid moving ice"),
            (gaps.spikes(values[..., :2]), "has spikes"),
        ):
            if is_judged and is_false.any():
                values[is_false] = np.nan
                self._note_mended(
                    replace(speed, values=1.0 * is_false).at(self.grid.nodes) > 0.2,
                    f"the velocity {what} over {{}}, which is taken for a gap; if it is true, set "
                    "speed.missing=none",
                )
        velocity, error = np.split(replace(speed, values=values).at(self.grid.nodes), [2], axis=-1)
        self._note_gaps("velocity", np.isnan(velocity).any(axis=-1))
        return velocity, error
