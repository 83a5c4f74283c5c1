"""The mesh of a surveyed glacier: how fine it is, and where."""

from __future__ import annotations

import importlib.util
from typing import Any

import numpy as np
from scipy import ndimage

from continuation.problem import Vector
from icefold.case.schemes import degree_of, scheme_of
from icefold.plan.fit import plausibility
from icefold.plan.fit.edges import Edges
from icefold.plan.fit.survey import FAST, Survey
from icefold.plan.meshes import meshing
from icefold.plan.meshes.demand import Demand
from icefold.readers.geography import map_scale
from icefold.readers.layers import FittedMesh
from marine_ice.errors import InputError
from meshes import outlines
from meshes.triangles import Triangles

_USUAL_CELLS = 4000
_COARSEST, _ON_FAST_ICE = 6.0, 2.0  # times the resolution
_WITHIN_REACH = 350.0  # m above flotation: ice that a first retreat may float
_EQUILATERAL = 3**0.5 / 4  # the area of a cell, over the square of its edge
_TROUGH = 15e3, 400.0  # m: over what distance the bed is averaged, and how far below that it lies
_NEAR_THE_SHEET = 60e3  # m: farther out on a wide shelf, cells grow with the distance


def resolution_of(survey: Survey) -> float:
    """Unless it is given, that of a usual number of cells, but no finer than the data."""
    case = survey.case
    cells = np.sum(survey.cell_area / _EQUILATERAL / _coarseness(survey)[survey.is_inside] ** 2)
    if case.settings.resolution is not None:
        resolution = case.measure("resolution", case.settings.resolution, "m")
    elif case.domain.mesh:
        resolution = float(np.quantile(case.domain.mesh.sizes, 0.1))
    else:
        resolution = max((cells / _USUAL_CELLS) ** 0.5, survey.grid.spacing.min())
        resolution = 500.0 * np.ceil(resolution / 500 - 1e-6)
    if not 0 < resolution <= (most := survey.area.area**0.5 / 6):
        raise InputError(
            f"resolution must be positive, and at most {most:.0f} m for this domain, not "
            f"{resolution:g} m"
        )
    meshing.check_fits(cells / resolution**2, resolution)
    return float(resolution)


def mesh_of(survey: Survey, fine_at: Any = None, *, for_a_verdict: bool = False) -> FittedMesh:
    """Return its mesh. Adds to the survey's notes, or raises `InputError`.

    Each row of `fine_at` has a point and its tier: see `Demand`. Without any, a user's own mesh is
    taken as it is.
    """
    plausibility.check(survey)
    domain, resolution = survey.case.domain, resolution_of(survey)
    sizes = resolution * _coarseness(survey)
    if fine_at:
        places = np.array(fine_at)
        asked, inside = Demand(places[:, :2], places[:, 2], resolution), survey.is_inside
        sizes[inside] = np.minimum(sizes[inside], asked.at(survey.grid.nodes[inside]))
    mesh = domain.mesh or _triangles(survey, resolution, sizes)
    if fine_at and domain.mesh:
        from meshes.refinement import refined

        mesh = refined(mesh, lambda one: survey.at(sizes, one.centres))
    edges = Edges(survey, mesh, resolution)
    if for_a_verdict:
        edges.check_closed()
    front, openings, anchors = (
        mesh.boundary[chosen] for chosen in (edges.is_front, edges.is_open, edges.is_anchor)
    )
    # One scale serves all of it, and is true for the ice that counts.
    centres = mesh.vertices[mesh.cells].mean(axis=1)
    volumes = mesh.areas * np.maximum(survey.at(survey.above_flotation, centres), 1.0)
    return FittedMesh(
        *(mesh.vertices, mesh.cells, front, resolution, scheme_of(survey.case, domain)),
        *(openings, anchors, domain.name, domain.crs, map_scale(centres, domain.crs, volumes)),
        degree_of(survey.case, domain),
    )


def _coarseness(survey: Survey) -> Vector:
    """Fine where ice floats or soon may, whether or not its velocity is known there."""
    is_marine, spacing = survey.bed < 0, survey.grid.spacing
    ratio = np.where(is_marine, survey.above_flotation / _WITHIN_REACH, _COARSEST) ** 2
    ratio = np.minimum(ratio, np.where(survey.speed > 2 * FAST, _ON_FAST_ICE, _COARSEST))
    depth = ndimage.gaussian_filter(survey.bed, _TROUGH[0] / spacing) - survey.bed
    ratio[is_marine & (depth > _TROUGH[1]) & (survey.speed > FAST / 2)] = 1
    sheets = ndimage.label(survey.is_inside & (survey.above_flotation > 0))[0]
    is_sheet = sheets == 1 + np.bincount(sheets.ravel())[1:].argmax()
    offshore = ndimage.distance_transform_edt(~is_sheet, spacing) / _NEAR_THE_SHEET
    ratio = np.where(is_marine & (survey.above_flotation < 0), 1, ratio)
    return np.clip(np.maximum(ratio, offshore), 1, _COARSEST)


def _triangles(survey: Survey, resolution: float, sizes: Vector) -> Triangles:
    import shapely

    if not importlib.util.find_spec("netgen"):
        raise InputError(
            "meshing an outline needs netgen-mesher, which has no wheel for Linux on ARM; install "
            "Netgen another way, or give a Gmsh mesh as the domain"
        )
    radius = resolution / 2  # spits and inlets that are narrower than a cell go
    area = survey.area.buffer(radius, join_style="mitre").buffer(-2 * radius, join_style="mitre")
    area = max(shapely.get_parts(area.buffer(radius, join_style="mitre")), key=lambda p: p.area)
    area = shapely.geometry.polygon.orient(area.simplify(0.8 * radius))
    ring = outlines.without_short_sides(shapely.get_coordinates(area.exterior)[:-1], 1.4 * radius)
    if len(ring) < 3 or not shapely.Polygon(ring).is_valid:
        raise InputError(f"cells of {resolution:g} m are too coarse for the shape of this domain")
    stride = max(1, int(radius / survey.grid.spacing.max()))
    chosen = np.zeros_like(survey.is_inside)
    chosen[::stride, ::stride] = survey.is_inside[::stride, ::stride]
    return outlines.triangulated(ring, survey.grid.nodes[chosen], sizes[chosen])
