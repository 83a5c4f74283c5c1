"""Observed geometry against itself: where the ice goes afloat, and whether it truly does."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from marine_ice.errors import InputError
from marine_ice.glacier import Glacier
from marine_ice.profiles import Array, Profile, Table, unsmoothed

_SHORTEST_SHELF = 3e3  # m: ice that floats for less than this has not left the bed for good
_NO_ICE = 2.0  # m of thickness on land, or of freeboard at sea
_AT_FLOTATION = 0.02  # of the thickness: what errors of density and rounding leave
_LEAST_FIRN = 3.0  # m
_STEEPEST_SHELF, _SHELF_POINTS = 0.03, 501  # the slope of its thickness at the front


class Geometry:
    """The unsmoothed data, on even points. `spare` is the thickness above flotation."""

    def __init__(self, glacier: Glacier, observed: Mapping[str, Profile]) -> None:
        self._name = name = "thickness" if "thickness" in observed else "surface"
        self._observed, self._profile = observed, observed[name]
        self._x = x = np.linspace(0, min(self._profile.end, glacier.length), 20_001)
        site = glacier.site(x, sample=lambda key: unsmoothed(glacier.profiles[key], x))
        self._bed, self._sea_level = site.bed, site.sea_level
        self._density_ratio = site.rho_i / site.rho_w
        given = unsmoothed(self._profile, x)
        self._thickness = given - (site.bed if name == "surface" else 0.0)
        self._flotation = glacier.flotation_thickness(site)
        self._spare = self._thickness - self._flotation
        afloat = given - site.sea_level if name == "surface" else (1 - self._density_ratio) * given
        self._is_ice = np.where(self._spare > 0, self._thickness, afloat) > _NO_ICE

    def grounding_line(self) -> float:
        """Raises `InputError` unless grounded ice goes afloat, over a sea floor that is known."""
        x, spare = self._x, self._spare
        edges = np.flatnonzero(np.diff(spare <= 0, prepend=False, append=False)).reshape(-1, 2)
        first = next(
            (a for a, b in edges if a and (b == len(x) or x[b] - x[a] > _SHORTEST_SHELF)), None
        )
        begins = int(self._is_ice.argmax())
        on_land = np.flatnonzero((~self._is_ice & (self._flotation <= 0))[begins:first])
        if len(on_land):
            raise InputError(
                f"this ice ends on land, at {x[begins + on_land[0]] / 1e3:.1f} km, so it has no "
                "grounding line; icefold is for ice that goes afloat"
            )
        self._check_sea_floor()
        if first is None:
            raise InputError(
                f"the observed {self._name} shows no grounding line: grounded ice never goes "
                f"afloat before its data end at {x[-1] / 1e3:.1f} km; check the direction of x, "
                "the datum and the densities"
            )
        self._check_front(first)
        return float(np.interp(0, spare[[first, first - 1]], x[[first, first - 1]]))

    def shelf(self, x_g: float) -> Table | None:
        """The thickness of floating ice from `x_g` to its front, if the data show that."""
        x, freeboard = self._x, self._thickness + self._bed - self._sea_level
        h = self._thickness if self._name == "thickness" else freeboard / (1 - self._density_ratio)
        h = np.where(self._spare > 0, self._flotation, h)  # over a pinning point
        first = int(np.searchsorted(x, x_g))
        last = first + int(np.append(self._is_ice[first:], False).argmin()) - 1
        # A grid smears the cliff at the front.
        is_gentle = np.append(True, np.diff(h) > -_STEEPEST_SHELF * x[1])[first : last + 1]
        last -= int(is_gentle[::-1].argmax()) if is_gentle.any() else 0
        if x[last] - x_g < 2 * _SHORTEST_SHELF:
            return None
        places = np.linspace(x_g, x[last], _SHELF_POINTS)
        return Table(places, np.interp(places, x, h))

    def check_firn(self, x_g: float) -> list[str]:
        """Where surface and thickness are both observed, they must be of the same solid ice."""
        if not {"surface", "thickness"} <= set(self._observed):
            return []
        x, surface = self._x, unsmoothed(self._observed["surface"], self._x)
        excess = _offset((surface - self._bed - self._thickness)[x < x_g])
        if abs(excess) > _LEAST_FIRN:
            raise InputError(
                f"on grounded ice, the surface less the bed is {abs(excess):.0f} m "
                f"{'more' if excess > 0 else 'less'} than the thickness, so one has firn in it or "
                "another datum; take that off with surface.firn= or thickness.firn=, or leave one "
                "out with surface=none"
            )
        is_shelf = self._is_ice & (self._spare < -0.1 * self._thickness) & (x > x_g)
        is_shelf &= x <= self._observed["surface"].end
        freeboard = surface - self._sea_level - (1 - self._density_ratio) * self._thickness
        if is_shelf.sum() * x[1] > _SHORTEST_SHELF and (air := _offset(freeboard[is_shelf])) > 5:
            return [
                f"the shelf stands {air:.0f} m higher than solid ice would float, so surface and "
                "thickness may include the firn; if so, set surface.firn= and thickness.firn="
            ]
        return []

    def _check_sea_floor(self) -> None:
        """Radar sees the underside of a shelf, which as a bed leaves it exactly at flotation."""
        x, ice = self._x, np.flatnonzero(self._is_ice)
        is_apart = np.abs(self._spare) > np.maximum(_AT_FLOTATION * self._thickness, _LEAST_FIRN)
        # The last row of ice slopes down to the sea.
        ice = ice[x[ice] < x[ice[-1]] - self._spacing(x[ice[-1]])] if len(ice) else ice
        apart_beyond = np.cumsum(is_apart[ice][::-1])[::-1] / np.arange(len(ice), 0, -1)
        flat = ice[(apart_beyond < 0.1) & ~is_apart[ice]]
        if len(flat) and x[ice[-1]] - x[flat[0]] > 2 * _SHORTEST_SHELF:
            raise InputError(
                f"from {x[flat[0]] / 1e3:.0f} km on the ice is just at flotation all along, so the "
                "bed there is the underside of the shelf, as radar gives it, and the sea floor is "
                "not known; give a bed with the bathymetry"
            )

    def _check_front(self, first: int) -> None:
        """The drop from a cliff to the sea passes through flotation too."""
        x, spacing = self._x, self._spacing(self._x[first])
        beyond = np.flatnonzero(~self._is_ice[first:])
        if not len(beyond) or x[beyond[0]] > max(2 * spacing, _SHORTEST_SHELF / 2):
            return
        # Data may leave out a shelf. Then the ice was on its way to flotation well before.
        rows = x[first] - max(spacing, _SHORTEST_SHELF / 6) * np.array([4.0, 3.0])
        before, last = np.interp(rows, x, self._spare)
        if last - 4 * (before - last) > 0.3 * last:
            raise InputError(
                f"the ice never floats: it ends at {x[first] / 1e3:.1f} km in a grounded cliff; "
                "icefold is for ice that goes afloat"
            )

    def _spacing(self, at: float) -> float:
        if not isinstance(self._profile, Table):
            return float(self._x[1])
        rows = self._profile.x
        return float(np.diff(rows)[min(int(np.searchsorted(rows, at)), len(rows) - 1) - 1])


def _offset(differences: Array) -> float:
    """What most of them have in common, and 0 if they scatter about that."""
    low, middle, high = np.percentile(differences, [10, 50, 90])
    return float(middle) if low * high > 0 else 0.0
