"""The domain of a case in plan view: a rectangle, or a mesh of the user's."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from icefold.case.settings import Settings
from icefold.readers.gmsh import read_mesh
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.maps import WALL
from marine_ice.profiles import Array
from meshes.triangles import Triangles

_BY_THE_CHANNEL = " by the channel"
_RECTANGLE = re.compile(r"\s*([-+.\d][^/\\]*?)\s*(?: by | x |×)\s*([-+.\d][^/\\]*?)\s*", re.I)


@dataclass(frozen=True)
class Domain:
    """`front` holds the ends of each straight piece of the calving front. The rest is wall.

    A rectangle has no `mesh`. For one that has, `length` and `width` are the farthest from the
    front, and the area over that.
    """

    length: float
    width: float
    front: Array
    mesh: Triangles | None = None

    def from_front(self, points: Array) -> Array:
        """The distance of each point."""
        import shapely

        return shapely.distance(shapely.points(points), shapely.multilinestrings(self.front))

    def samples(self) -> Array:
        """Points all over it."""
        if self.mesh:
            return self.mesh.vertices
        grid = np.meshgrid(np.linspace(0, self.length, 201), np.linspace(0, self.width, 41))
        return np.column_stack([coordinate.ravel() for coordinate in grid])


def follows_channel(given: str) -> bool:
    return given.strip().lower().endswith(_BY_THE_CHANNEL)


def is_rectangle(given: object) -> bool:
    if not isinstance(given, str) or given.endswith(".msh"):
        return False
    return follows_channel(given) or bool(_RECTANGLE.fullmatch(given))


def domain_of(settings: Settings, values: Mapping[str, float]) -> Domain:
    given = settings.domain or ""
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
    if Path(given).suffix.lower() != ".msh":
        raise InputError(
            "domain must be a rectangle, as in '640 km by 40 km', or a Gmsh file that ends in "
            f".msh, not {Path(given).name!r:.60}"
        )
    mesh, front = read_mesh(Path(given))
    length = float(Domain(0, 0, front).from_front(mesh.vertices).max())
    return Domain(length, float(mesh.areas.sum()) / length, front, mesh)
