"""Which stretches of a glacier's outline the ice really crosses.

An outline along a divide or a streamline is never quite on it, so the observed velocity always
crosses it a little. A wall is opened only where the flux is clearly more than such an error.
"""

from __future__ import annotations

import numpy as np

from continuation.problem import Vector
from icefold.plan.fit.survey import Survey
from meshes.neighbours import groups_of, tree_of
from meshes.triangles import Triangles

_ASKEW = np.sin(np.radians(15))  # an outline may stray by so much from a streamline
_VELOCITY_ERROR = 3.0  # m/yr
_WINDOW = 1 / 100  # of the outline's length, to either side: the zigzags within it cancel
_LEAST_SHARE = 0.01  # of the discharge, for a stretch to be opened


def find(
    survey: Survey, mesh: Triangles, is_front: Vector, is_anchor: Vector, flux: Vector
) -> Vector:
    """Whether each wall of the mesh's boundary is an opening. Adds to the survey's notes.

    `flux` is the observed thickness times the velocity at the middle of each edge, in m²/yr.
    """
    edges, middles = mesh.boundary, mesh.boundary_middles
    outflow = np.sum(flux * mesh.outward, axis=1)
    discharge, is_wall = np.abs(outflow[is_front]).sum(), ~is_front & ~is_anchor
    near = tree_of(middles).query_ball_point(middles, _WINDOW * survey.area.length)
    net, doubt = (
        np.array([values[group].sum() for group in near])
        for values in (outflow * is_wall, _doubt(survey, mesh, flux) * is_wall)
    )
    is_open, crossings = np.zeros_like(is_front), []
    for way in (-1, 1):
        for stretch in _stretches(edges, is_wall & (way * net > doubt)):
            if (share := way * outflow[stretch].sum() / discharge) > _LEAST_SHARE:
                is_open[stretch] = True
                crossings.append((way, share, middles[stretch[np.abs(net[stretch]).argmax()]]))
    survey.notes.extend(_notes(crossings))
    return is_open


def _doubt(survey: Survey, mesh: Triangles, flux: Vector) -> Vector:
    """The flux through each edge that a divide or a streamline just beside it would explain."""
    middles, lengths = mesh.boundary_middles, np.hypot(*mesh.outward.T)
    snow = np.abs(np.nan_to_num(survey.case.glacier.site_in_plan(middles, {}).a))
    strip = 2 * survey.grid.spacing.max()
    thickness = survey.at(survey.thickness, middles)
    return lengths * (_ASKEW * np.hypot(*flux.T) + _VELOCITY_ERROR * thickness + strip * snow)


def _stretches(edges: Vector, is_chosen: Vector) -> list[Vector]:
    """The numbers of the chosen edges, in groups that join end to end."""
    chosen = np.flatnonzero(is_chosen)
    labels = groups_of(edges[chosen], edges.max() + 1)[edges[chosen, 0]]
    return [chosen[labels == label] for label in np.unique(labels)]


def _notes(crossings: list[tuple[int, float, Vector]]) -> list[str]:
    notes = []
    for way, verb, rule in (
        (-1, "enters", "in the model that inflow lasts until the ice there has thinned or floats"),
        (1, "leaves", "in the model it keeps that speed, whatever the glacier does"),
    ):
        if own := [(share, place) for sign, share, place in crossings if sign == way]:
            x, y = max(own, key=lambda crossing: crossing[0])[1] / 1e3
            notes.append(
                f"ice {verb} through the outline, {sum(share for share, _ in own):.0%} of what "
                f"calves, and most near ({x:.0f}, {y:.0f}) km; {rule}"
            )
    return notes
