"""Meshes that are fine where the grounding line is or will go. Only one rank makes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.problem import Values, Vector
from icefold.case.case import Case
from icefold.case.data.domain import Domain
from icefold.case.schemes import has_subgrid
from icefold.plan.meshes import demand
from icefold.plan.meshes.dome import Dome
from icefold.plan.snapshot import Snapshot
from icefold.running import memory
from marine_ice.errors import InputError
from meshes.neighbours import tree_of
from meshes.triangles import Triangles

_GENTLE = 0.01  # the least slope that sets the usual grounding zone, in m of ice for each m of cell
_REACH = 0.5  # cells
_STEEPER = 1.5  # than the sheet's margin: the start of its shelf
_MOST_COLUMNS = 900  # of cells along the flow, unless the resolution is given
UNKNOWNS_PER_CELL = 4.6
_BYTES_PER_UNKNOWN = 10_000
_USUAL_CELLS = 20_000  # that a rectangle would have if all of it were fine
_FEW_CELLS, _MOST_LEVELS = 1500, 4  # of the coarsest mesh, and of halvings that follow it
_MARGIN, _GROWTH = 2.0, 0.35  # in cells beside the grounding zone, and the size's slope beyond
_COARSEST = 4.0  # times the resolution of a branch


@dataclass(frozen=True)
class Level:
    """The `resolution` at the grounding line, the `coarsest` cell, and the `zone` in m of ice.

    The usual zone is what the ice thins by over one cell, at the `slope` of its margin. With a
    `reach`, it narrows to that share of a cell wherever the ice thins more gently, and in cells
    larger than the `resolution` it may grow to `widest` times its height.
    """

    resolution: float
    coarsest: float
    zone: float
    slope: float
    reach: float
    widest: float = 1.0

    def finer(self) -> Level:
        resolution, coarsest = self.resolution / 2, self.coarsest / 2**0.5
        return replace(self, resolution=resolution, coarsest=coarsest, zone=self.zone / 2)

    def coarser(self) -> Level:
        """With as narrow a zone as its cells allow, so that the grounding line moves little."""
        zone = max(self.zone, self.slope * self.resolution)
        return replace(self, resolution=2 * self.resolution, coarsest=2 * self.coarsest, zone=zone)


def level_of(case: Case, values: Values) -> Level:
    """What the case asks for, to start at `values`. Raises `InputError` if that cannot work."""
    settings, domain = case.settings, case.domain
    if settings.resolution is not None:
        resolution = case.measure("resolution", settings.resolution, "m")
    elif domain.mesh:
        resolution = domain.resolution or float(np.quantile(domain.mesh.sizes, 0.1))
    else:
        even = (2 * domain.length * domain.width / _USUAL_CELLS) ** 0.5
        even = max(even, domain.length / _MOST_COLUMNS)
        resolution = 1e3 * 2.0 ** round(np.log2(even / 1e3))
        resolution = max(resolution, min(2e3, domain.length / 100))
    if not 0 < resolution <= (domain.resolution or domain.length / 20):
        raise InputError(
            "resolution must be positive and at most "
            + ("that of the fit" if domain.is_fitted else "a twentieth of the domain's length")
            + f", {domain.resolution or domain.length / 20:g} m, not {resolution:g} m"
        )
    check_fits(
        8 * _MARGIN * domain.width / resolution
        + 1e-2 * domain.length * domain.width / resolution**2,
        resolution,
    )
    reach = _REACH * has_subgrid(case)
    if domain.resolution:  # of a fit, whose coarse cells stay, since its fields belong to them
        zone, widest = zone_of(case, resolution), domain.resolution / resolution
        return Level(resolution, np.inf, zone, _GENTLE, reach, widest)
    slope = _GENTLE * float(np.clip(_STEEPER * Dome(case, values).margin_slope // _GENTLE, 1, 10))
    return Level(resolution, _COARSEST * resolution, zone_of(case, resolution, slope), slope, reach)


def thins_gently(case: Case) -> bool:
    """Whether its ice is nearly afloat over several cells, where a wide zone biases it most."""
    return level_of(case, {}).slope == _GENTLE


def zone_of(case: Case, resolution: float, slope: float = _GENTLE) -> float:
    given = case.settings.grounding_zone
    zone = slope * resolution if given is None else case.measure("grounding_zone", given, "m")
    if zone < (least := _GENTLE * resolution / 2) * (1 - 1e-9):
        raise InputError(
            f"a grounding_zone of {zone:g} m would ripple with cells of {resolution:g} m; it must "
            f"be {least:g} m or more, or else the resolution finer"
        )
    return zone


def ladder(domain: Domain, level: Level) -> list[Level]:
    """From a level at which all the domain can be fine, down to `level`."""
    levels = [level]
    if 2 * domain.length * domain.width / level.resolution**2 <= 3 * _FEW_CELLS:
        return levels
    while len(levels) <= _MOST_LEVELS and 2 * levels[0].resolution <= _largest_cell(domain):
        if 2 * domain.length * domain.width / levels[0].resolution ** 2 <= _FEW_CELLS:
            break
        levels.insert(0, levels[0].coarser())
    return levels


def triangles(case: Case, level: Level, states: Sequence[Snapshot]) -> Triangles:
    """Fine over all that lies between the grounding lines of `states`, or without any, all over."""
    from meshes.refinement import rectangle, refined

    domain = case.domain
    halvings = np.floor(np.log2(min(2 * level.coarsest, _largest_cell(domain)) / level.resolution))
    base = domain.mesh or rectangle(
        domain.length, domain.width, level.resolution * 2 ** max(halvings, 0)
    )
    swept = _Swept(states, level.zone) if states else None

    def wanted(mesh: Triangles) -> Vector:
        distance = swept.distance(mesh.centres) - mesh.sizes / 2 if swept else 0 * mesh.sizes
        beyond = np.maximum(distance - _MARGIN * level.resolution, 0)
        sizes = np.minimum(level.resolution + _GROWTH * beyond, _for_the_bed(case, mesh, level))
        sizes = np.clip(sizes, level.resolution, level.coarsest)
        check_fits(np.sum(np.maximum(1, mesh.areas / sizes**2)), level.resolution)
        return sizes

    return refined(base, wanted)


def following(case: Case, level: Level, state: Snapshot) -> Triangles:
    """Return a fit's own mesh, refined where the grounding line is and is about to go."""
    from meshes.refinement import refined

    def wanted(mesh: Triangles) -> Vector:
        sizes = demand.of(state.on(mesh), level.resolution).sizes(mesh)
        check_fits(np.sum(np.maximum(1, mesh.areas / sizes**2)), level.resolution)
        return sizes

    assert case.domain.mesh
    return refined(case.domain.mesh, wanted)


def _largest_cell(domain: Domain) -> float:
    return 1.6 * min(domain.width, domain.length / 20)


def _for_the_bed(case: Case, mesh: Triangles, level: Level) -> Vector:
    """The size of a cell over which the bed is a plane to within the grounding zone."""
    bed = case.glacier.bed_in_plan(mesh.nodes, {})
    bends = np.abs(bed[len(mesh.vertices) :] - bed[mesh.edges].mean(axis=1))
    tolerance = _GENTLE * level.coarsest / _COARSEST
    return mesh.sizes * np.sqrt(tolerance / np.maximum(bends[mesh.sides].max(axis=1), 1e-9))


def check_fits(cells: float, resolution: float) -> None:
    needed, available = cells * UNKNOWNS_PER_CELL * _BYTES_PER_UNKNOWN, memory.available()
    if needed > available * memory.machines():
        raise InputError(
            f"a resolution of {resolution:g} m would need at least {needed / 1e9:,.0f} GB of "
            f"memory, and this machine has {available / 1e9:.0f} GB"
        )


class _Swept:
    """The ground that some of the `states` rest on and others do not, and their zones."""

    def __init__(self, states: Sequence[Snapshot], zone: float) -> None:
        self._states = states
        points = np.vstack([state.grounding_zone(zone) for state in states])
        self._zones = tree_of(points)

    def distance(self, points: Vector) -> Vector:
        heights = [one.triangles.evaluate(one.above_flotation, points) for one in self._states]
        is_swept = (np.min(heights, axis=0) < 0) & (np.max(heights, axis=0) > 0)
        return np.where(is_swept, 0.0, self._zones.query(points)[0])
