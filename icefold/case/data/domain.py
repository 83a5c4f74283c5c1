"""The domain of a case in plan view: a rectangle, an outline, or a mesh."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from icefold.readers.layers import FittedMesh, Layer, Outline
from icefold.readers.meshes.gmsh import read_mesh
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.maps import WALL
from marine_ice.profiles import Array
from meshes.neighbours import tree_of
from meshes.triangles import Triangles

_ROUNDING = 1e-3  # m
_BY_THE_CHANNEL = " by the channel"
_RECTANGLE = re.compile(r"\s*([-+.\d][^/\\]*?)\s*(?: by | x |×)\s*([-+.\d][^/\\]*?)\s*", re.I)
_POINT = re.compile(r"\s*([-+]?[.\d]+)\s*,\s*([-+]?[.\d]+)\s*")


@dataclass(frozen=True)
class Domain:
    """`front` holds the ends of each straight piece of the calving front. The rest is wall.

    A rectangle has no `mesh`. For one that has, `length` and `width` are the farthest from the
    front, and the area over that. One from a fit also has its `resolution`, the transport `scheme`
    that it was fitted with, and the rest of what a `FittedMesh` has, with edges by their ends. An
    `outline` has neither a mesh nor a front until it is fitted.
    """

    length: float
    width: float
    front: Array
    mesh: Triangles | None = None
    resolution: float | None = None
    outline: Array | None = None
    scheme: str | None = None
    openings: Array | None = None
    anchors: Array | None = None
    name: str = ""
    crs: str = ""
    scale: float = 1.0
    degree: int | None = None
    melt_follows: bool = False

    @classmethod
    def of_mesh(cls, mesh: Triangles, front: Array) -> Domain:
        length = float(_distance(mesh.vertices, front).max())
        return cls(length, float(mesh.areas.sum()) / length, front, mesh)

    @classmethod
    def of_fit(cls, fitted: FittedMesh) -> Domain:
        mesh = Triangles(fitted.vertices, fitted.cells)
        return replace(
            cls.of_mesh(mesh, fitted.vertices[fitted.front]),
            resolution=float(fitted.resolution),
            scheme=fitted.scheme,
            openings=fitted.vertices[fitted.openings] if len(fitted.openings) else None,
            anchors=fitted.vertices[fitted.anchors] if len(fitted.anchors) else None,
            name=fitted.name,
            crs=fitted.crs,
            scale=fitted.scale,
            degree=fitted.degree,
            melt_follows=fitted.melt_follows,
        )

    @property
    def is_fitted(self) -> bool:
        return self.resolution is not None

    @property
    def is_rectangle(self) -> bool:
        return self.mesh is None and self.outline is None

    @property
    def ring(self) -> Array:
        """Its corners in order; of a mesh, the vertices of its boundary in any."""
        if self.mesh:
            return self.mesh.vertices[np.unique(self.mesh.boundary)]
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [self.length, self.width]
        return corners if self.outline is None else self.outline

    def from_front(self, points: Array) -> Array:
        """The distance of each point."""
        return _distance(points, self.front)

    def is_front(self, points: Array) -> Array:
        """Whether each point lies on the calving front, but for rounding."""
        return self.from_front(points) < _ROUNDING

    def is_open(self, points: Array, near: float) -> Array:
        """Whether each point lies on an opening, and not at its end. `near` is a distance."""
        if self.openings is None:
            return np.zeros(len(points), dtype=bool)
        corners, counts = np.unique(self.openings.reshape(-1, 2), axis=0, return_counts=True)
        is_at_an_end = tree_of(corners[counts == 1]).query(points)[0] < near
        return (_distance(points, self.openings) < near) & ~is_at_an_end

    def is_anchored(self, points: Array, near: float) -> Array:
        if self.anchors is None:
            return np.zeros(len(points), dtype=bool)
        return _distance(points, self.anchors) < near

    def samples(self) -> Array:
        """Points all over it."""
        if self.mesh:
            return self.mesh.vertices
        if self.outline is not None:
            import shapely

            corners = self.outline.min(axis=0), self.outline.max(axis=0)
            x, y = (axis.ravel() for axis in np.meshgrid(*np.linspace(*corners, 90).T))
            return np.column_stack([x, y])[shapely.contains_xy(shapely.Polygon(self.outline), x, y)]
        grid = np.meshgrid(np.linspace(0, self.length, 201), np.linspace(0, self.width, 41))
        return np.column_stack([coordinate.ravel() for coordinate in grid])


def _distance(points: Array, segments: Array) -> Array:
    import shapely

    return shapely.distance(shapely.points(points), shapely.multilinestrings(segments))


def follows_channel(given: str) -> bool:
    return given.strip().lower().endswith(_BY_THE_CHANNEL)


def is_rectangle(given: object) -> bool:
    if not isinstance(given, str) or given.endswith(".msh"):
        return False
    return follows_channel(given) or bool(_RECTANGLE.fullmatch(given))


def as_point(given: object) -> tuple[float, float] | None:
    """Its longitude and latitude, if it is one."""
    if not (isinstance(given, str) and (found := _POINT.fullmatch(given))):
        return None
    longitude, latitude = (units.quantity("domain", part, "", 1.0) for part in found.groups())
    if abs(longitude) > 360 or abs(latitude) > 90:
        raise InputError(f"domain = {given!r} is no place on the Earth; it is LON,LAT, in degrees")
    return longitude, latitude


def domain_of(given: str, values: Mapping[str, float], shape: Layer | None = None) -> Domain:
    """`shape` is what was read for it, unless it is a rectangle or a Gmsh file."""
    if isinstance(shape, FittedMesh):
        return Domain.of_fit(shape)
    if isinstance(shape, Outline):
        width, length = sorted(np.ptp(shape.ring, axis=0))
        return Domain(
            length, width, np.empty((0, 2, 2)), outline=shape.ring, name=shape.name, crs=shape.crs
        )
    if follows_channel(given):
        width = values["channel_width"] / 2 + WALL
        given = f"{given.strip()[: -len(_BY_THE_CHANNEL)]} by {width!r}"
    if is_rectangle(given) and (sides := _RECTANGLE.fullmatch(given)):
        length, width = (units.quantity("domain", side, "m", 1.0) for side in sides.groups())
        if not (min(length, width) >= 10 and length >= 1e3 and max(length, width) <= 1e7):
            raise InputError(
                f"domain = {given!r} is no ice sheet: give each side with its unit, as in "
                "'640 km by 40 km', from 1 km by 10 m up to 10,000 km"
            )
        return Domain(length, width, np.array([[[length, 0], [length, width]]]))
    return Domain.of_mesh(*read_mesh(Path(given)))
