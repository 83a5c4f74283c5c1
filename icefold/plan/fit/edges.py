"""What each edge of a surveyed glacier's boundary is: a calving front, a wall, or an anchor."""

from __future__ import annotations

import numpy as np

from continuation.problem import Vector
from icefold.plan.fit import openings
from icefold.plan.fit.survey import FAST, Survey
from marine_ice import sea_level
from marine_ice.errors import InputError
from meshes.triangles import Triangles

_OUTWARD = 0.5  # the cosine at which a shelf is taken to flow out through its outline
_ALONG = 0.1  # the cosine below which grounded ice flows along an edge, and does not calve there
_HIGHEST_CLIFF = 200.0  # m above the sea; real ones are half that
_AT_THE_LINE = 50.0  # m above flotation


class Edges:
    """Its arrays are in the order of `mesh.boundary`. Adds to the survey's notes, or raises.

    At an *anchor* the shelf meets grounded ice that is no part of the domain.
    """

    def __init__(self, survey: Survey, mesh: Triangles, resolution: float) -> None:
        self._survey, self._resolution = survey, resolution
        self._middles = mesh.boundary_middles
        self._lengths = np.linalg.norm(mesh.outward, axis=1)
        self._normals = mesh.outward / self._lengths[:, None]
        thickness, self._height, flow = (
            survey.averaged(values, self._middles, 0 * self._lengths)
            for values in (survey.thickness, survey.above_flotation, survey.velocity)
        )
        self._speed = np.linalg.norm(flow, axis=1)
        self._cosine = np.sum(flow * self._normals, axis=1) / np.maximum(self._speed, 1e-9)
        self._outflow = thickness * self._speed * self._cosine * self._lengths
        self.is_front = self._tagged_front() if survey.case.domain.mesh else self._found_front()
        if not self.is_front.any():
            raise InputError(
                "the domain has no calving front; its outline must take in the shelf's end"
            )
        self.is_anchor = self._anchors()
        flux = thickness[:, None] * flow
        self.is_open = openings.find(survey, mesh, self.is_front, self.is_anchor, flux)
        self._note_walls()
        self.is_open |= self.is_anchor

    def check_closed(self) -> None:
        """A verdict is of the glacier only if its outline decides less than its front does."""
        crossing = np.abs(self._outflow[self.is_open & ~self.is_anchor]).sum()
        if crossing > (calving := self._outflow[self.is_front].sum()):
            to_gt = sea_level.gt_per_m3(self._survey.case.values["rho_i"])
            raise InputError(
                f"more ice crosses the outline ({to_gt * crossing:.3g} Gt/yr) than the calving "
                f"front ({to_gt * calving:.3g} Gt/yr), so a verdict would be of the outline; give "
                "the whole basin, on a grid that covers it. The fit alone is allowed"
            )

    def _beyond(self, is_so: Vector, way: float = 1.0) -> Vector:
        """Whether that holds just outside each edge, and whether it does twice as far out."""
        survey = self._survey
        reach = way * np.array([1, 2]) * (0.7 * self._resolution + survey.grid.spacing.max()) / 1.5
        points = self._middles + reach[:, None, None] * self._normals
        return survey.at(1.0 * is_so, points) > 0.5

    def _is_sidelong(self) -> Vector:
        """Where ice ends as no front does: aground, in a high cliff, and flowing along that."""
        survey = self._survey
        surface = survey.averaged(survey.bed + survey.thickness, self._middles, 0 * self._lengths)
        return (self._height > 0) & (surface > _HIGHEST_CLIFF) & (self._cosine < _ALONG)

    def _found_front(self) -> Vector:
        survey = self._survey
        at_sea = np.asarray(self._beyond(survey.is_sea).any(axis=0))
        by_grounded_ice = self._beyond(survey.is_ice & (survey.above_flotation > 0)).any(axis=0)
        leaves = (self._cosine > _OUTWARD) & (self._height < 0) & ~by_grounded_ice
        is_cut_off = at_sea & self._is_sidelong()
        if (length := self._length(is_cut_off)) > 0.1 * self._length(at_sea):
            survey.notes.append(
                f"along {length / 1e3:.0f} km the grid's ice ends in a high cliff that it does not "
                "flow over, as if the grid had been clipped; that is taken for a wall"
            )
        return (at_sea & ~is_cut_off) | leaves

    def _tagged_front(self) -> Vector:
        survey = self._survey
        is_front = survey.case.domain.is_front(self._middles)
        is_dry = is_front & self._is_sidelong() & ~self._beyond(survey.is_sea).any(axis=0)
        if self._length(is_dry) > 3 * self._resolution:
            raise InputError(
                f"{self._length(is_dry) / 1e3:.0f} km of the mesh's front is grounded ice with no "
                f"sea beyond it, as near {self._place(is_dry)}; tag only the calving front"
            )
        return is_front

    def _anchors(self) -> Vector:
        survey = self._survey
        is_afloat = survey.is_ice & (survey.above_flotation < 0)
        is_firm = (survey.is_ice & ~is_afloat) | (~survey.is_ice & (survey.bed >= 0))
        is_on_grid = survey.grid.covers(self._middles + 1.5 * survey.grid.spacing * self._normals)
        is_shelf = (self._height < _AT_THE_LINE) & self._beyond(is_afloat, -0.5).any(axis=0)
        is_shelf |= self._beyond(is_afloat, -0.5).all(axis=0)
        return ~self.is_front & is_on_grid & is_shelf & self._beyond(is_firm).any(axis=0)

    def _note_walls(self) -> None:
        notes, is_wall = self._survey.notes, ~self.is_front & ~self.is_anchor
        if (held := self._length(self.is_anchor)) > 3 * self._resolution:
            entering = -self._outflow[self.is_anchor].sum() * self._survey.case.values["rho_i"]
            inflow = (
                f", so {entering / 1e12:.3g} Gt/yr enters from other glaciers, which cannot retreat"
            )
            notes.append(
                f"along {held / 1e3:,.0f} km the shelf meets grounded ice that is outside the "
                f"domain. It keeps its observed velocity there{inflow if entering > 0 else ''}"
            )
        if (cut := self._length(is_wall & (self._height < 0))) > 3 * self._resolution:
            notes.append(
                f"the outline cuts along {cut / 1e3:.0f} km of floating ice. That is no calving "
                "front but a wall, which takes no drag from the shelf beyond it"
            )
        is_fast = is_wall & ~self.is_open & (self._height > 0) & (self._speed > 3 * FAST)
        if (length := self._length(is_fast)) > 2 * self._resolution:
            notes.append(
                f"the outline runs along fast ice for {length / 1e3:.0f} km, at up to "
                f"{self._speed[is_fast].max():,.0f} m/yr near {self._place(is_fast)}. The model "
                "has a wall there, so the result is of part of a glacier; widen the domain"
            )

    def _length(self, chosen: Vector) -> float:
        return float(self._lengths[chosen].sum())

    def _place(self, chosen: Vector) -> str:
        """That of the fastest."""
        x, y = self._middles[chosen][self._speed[chosen].argmax()] / 1e3
        return f"({x:.0f}, {y:.0f}) km"
