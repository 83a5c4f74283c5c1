"""What the observed fields of a case say: its grounding line, its surface, and its flux."""

from __future__ import annotations

import numpy as np

from icefold.inputs.case import Case
from marine_ice.errors import InputError
from marine_ice.profiles import Array, Profile, Table

_SHORTEST_SHELF = 3e3  # m: ice that floats for less than this has not left the bed for good


class Observations:
    """The fields are smoothed like the bed. The grounding line comes from them as they are."""

    def __init__(self, case: Case) -> None:
        self._case, self._observed = case, case.observed
        if not {"surface", "thickness"} & set(case.observed):
            raise InputError(
                "a fit needs the observed surface or thickness, and the case has neither; "
                "set surface=FILE, or name its column with surface.column="
            )
        self.x_g = self._grounding_line()
        for name, profile in case.observed.items():
            start = profile.x[0] if isinstance(profile, Table) else 0.0
            if start > 0.02 * self.x_g or profile.end < 0.99 * self.x_g:
                raise InputError(
                    f"{name} covers {start / 1e3:.1f} to {profile.end / 1e3:.1f} km, but is needed "
                    f"from 0 to the grounding line at {self.x_g / 1e3:.1f} km"
                )

    @property
    def has_speed(self) -> bool:
        return "speed" in self._observed

    def surface(self, x: Array) -> Array:
        if "surface" in self._observed:
            return self._observed["surface"](x)
        return self._case.glacier.site(x).bed + self._observed["thickness"](x)

    def thickness(self, x: Array) -> Array:
        """Of grounded ice, between the surface and the bed."""
        return self.surface(x) - self._case.glacier.site(x).bed

    def speed(self, x: Array) -> Array:
        return self._observed["speed"](x)

    def flux(self, x: Array) -> Array:
        """In m³/yr."""
        return self._case.glacier.site(x).width * self.thickness(x) * self.speed(x)

    def climbs(self, height: float) -> list[str]:
        """Where the surface rises most towards the sea, if it is by more than `height`."""
        x = np.linspace(0, self.x_g, 2001)
        surface = self.surface(x)
        rise = surface - np.minimum.accumulate(surface)
        if rise[top := int(rise.argmax())] <= height:
            return []
        foot = surface[:top].argmin()
        return [
            f"the surface climbs {rise[top]:.0f} m from {x[foot] / 1e3:.0f} to {x[top] / 1e3:.0f} "
            "km, so the line may not follow the flow"
        ]

    def _grounding_line(self) -> float:
        name = "thickness" if "thickness" in self._observed else "surface"
        glacier, profile = self._case.glacier, self._observed[name]
        x = np.linspace(0, min(profile.end, glacier.length), 20_001)
        site = glacier.site(x, sample=lambda key: _unsmoothed(glacier.profiles[key], x))
        thickness = _unsmoothed(profile, x) - (site.bed if name == "surface" else 0.0)
        spare = thickness - glacier.flotation_thickness(site)
        edges = np.flatnonzero(np.diff(spare <= 0, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in edges:
            if first and (stop == len(x) or x[stop] - x[first] > _SHORTEST_SHELF):
                return float(np.interp(0, spare[[first, first - 1]], x[[first, first - 1]]))
        raise InputError(
            f"the observed {name} shows no grounding line: grounded ice never goes afloat before "
            f"its data end at {x[-1] / 1e3:.1f} km; check the direction of x, the datum "
            "and the densities"
        )


def _unsmoothed(profile: Profile, x: Array) -> Array:
    return np.interp(x, profile.x, profile.values) if isinstance(profile, Table) else profile(x)
