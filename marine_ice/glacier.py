"""One glacier: its parameters, what varies along it, and the laws that it obeys."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from types import SimpleNamespace

import numpy as np

from marine_ice import laws
from marine_ice.laws import Field, Law
from marine_ice.maps import WALL, Mapped
from marine_ice.ocean import DepthProfile
from marine_ice.profiles import Profile, detail_length

VARYING = ("bed", "width", "a", "C", "A", "melt")
EARTH = ("rigidity", "tau_a")
"""What a bed that moves depends on. In plan view these may vary too."""
DEFLECTION, BENDING = "deflection", "bending"
"""The unknown fields of a bed that moves in plan view."""
CORRECTION = "correction"
"""What a fit in plan view adds to the mass balance, in m/yr, to make its state steady."""
THINNING = "dhdt"
"""The observed rate of thickness change in m/yr. It is added too, times `thinning_scale`."""
FORCING, OFFSET = "thermal_forcing", "forcing_offset"
"""The second is what a fit in plan view adds to the first for each shelf, in K."""
LOCAL_NAMES = ("x", "h", "s", "b")
SLIDING_NAMES = ("u", "N")
MELTING_NAMES = ("draft", "cavity", "mean_forcing")
CALVING_KEYS = {"length": "shelf_length", "position": "front", "thickness": "front_thickness"}
HOMOTOPY = "homotopy"
"""Among the values: from 0 to 1, as a first guess grows its shelf and stiffens its plate."""
LONGEST_SHELF = 2e6  # m
_SHELF_IS_SHORTER = 5  # times than the sheet, as a rule; with as many cells, it is that much finer
_BEND, _SLIGHT_BEND = 2e-4, 5e-3  # of a profile's size: the least that counts as detail
Site = SimpleNamespace
"""Every parameter at some x, with x itself. `bed` is the elevation that the case gives."""


@cache
def arguments(law: Law) -> Mapping[str, inspect.Parameter]:
    """What a law asks for."""
    return inspect.signature(law).parameters


def _apply(law: Law, site: Site, **local: Field) -> Field:
    return law(**{n: local[n] if n in local else getattr(site, n) for n in arguments(law)})


@dataclass(frozen=True)
class Glacier:
    """`profiles` holds the bed's elevation, and any other of `VARYING` that is not uniform.

    With `moving_bed`, the given bed is the sea floor under its load of water, and `closure`
    says what the grounding line feels. The flowline runs from the divide to `length`. With
    `calving`, one of `CALVING_KEYS`, the floating shelf is resolved. A moving bed that `flexes` is
    an elastic plate, deflected by v from the given one, and needs no closure. A `lateral_drag` of
    "shelf" acts on floating ice alone. A glacier `in_plan` view has a shelf up to the edge of its
    domain, and `maps` for what varies in y too, or is a `CORRECTION`. If it `follows_channel`, that
    domain widens with `channel_width`, and points are named by where they lie at its own value.

    An `ocean` takes the place of `thermal_forcing`. Melt that `tapers` fades in a thin cavity.
    """

    values: Mapping[str, float]
    profiles: Mapping[str, Profile]
    length: float
    sliding: Law = laws.weertman
    accumulation: Law = laws.prescribed
    lateral_drag: bool | str = False
    moving_bed: bool = False
    closure: str = "seafloor"
    calving: str | None = None
    melting: Law = laws.prescribed_melt
    has_inflow: bool = False
    flexes: bool = False
    in_plan: bool = False
    follows_channel: bool = False
    maps: Mapping[str, Mapped] = field(default_factory=dict)
    ocean: DepthProfile | None = None
    tapers: bool = False

    @property
    def laws(self) -> tuple[Law, ...]:
        return self.sliding, self.accumulation, *([self.melting] if self.calving else [])

    @property
    def varying(self) -> list[str]:
        """Those of `VARYING` that are not uniform."""
        return [*self.profiles, *self.maps]

    @property
    def kind(self) -> tuple[object, ...]:
        """All that shapes its equations: glaciers of one kind differ only in numbers."""
        switches = (
            self.lateral_drag,
            self.moving_bed,
            self.closure,
            self.calving,
            self.has_inflow,
            self.flexes,
            self.ocean,
            self.tapers,
        )
        return *self.laws, *switches, frozenset(self.values), frozenset(self.profiles)

    @property
    def has_fixed_snowfall(self) -> bool:
        """Whether the accumulation is the same whatever the ice does."""
        return not {"h", "s", "b"} & set(arguments(self.accumulation))

    @property
    def can_oscillate(self) -> bool:
        """Whether the bed or the snowfall responds to the ice, as a Hopf point needs."""
        return self.moving_bed or self.accumulation is not laws.prescribed

    @property
    def shelf_buttresses(self) -> bool:
        """A shelf acts on the sheet only through the drag at its sides."""
        return bool(self.calving and self.lateral_drag) or self.in_plan

    @property
    def warms(self) -> bool:
        """Whether `warming` adds to the melt. A law that takes it does with it as it likes."""
        return bool(self.calving) and not any("warming" in arguments(law) for law in self.laws)

    @property
    def melts_nonlocally(self) -> bool:
        return "mean_forcing" in arguments(self.melting)

    @property
    def feels_water_pressure(self) -> bool:
        return "N" in arguments(self.sliding)

    @cached_property
    def detail(self) -> float:
        """The length of the shortest bends in its profiles."""
        return min(self._detail_of(name, _BEND) for name in self.profiles)

    @cached_property
    def felt_detail(self) -> float:
        """Likewise, but for slight bends in what the ice feels only over a distance."""
        return min(
            self._detail_of(name, _BEND if name in ("bed", "width") else _SLIGHT_BEND)
            for name in self.profiles
        )

    def _detail_of(self, name: str, tolerance: float) -> float:
        is_under_the_shelf = name == "melt" and self.calving == "position"
        length = detail_length(self.profiles[name], self.length, tolerance)
        return length * (_SHELF_IS_SHORTER if is_under_the_shelf else 1)

    def with_values(self, **values: float) -> Glacier:
        return replace(self, values={**self.values, **values})

    def uses(self, name: str) -> bool:
        """Whether the parameter `name` has a say in the grounding line."""
        used = {"A", "n", "buttressing", "sea_level", "rho_i", "rho_w", "g", "year"}
        used |= {"a_scale", "bed_scale", *(name for law in self.laws for name in arguments(law))}
        used |= {"tau_a", "rho_a", "bed_upwinding"} if self.moving_bed else set()
        used |= {"width", "lateral_drag_scale"} if self.lateral_drag else set()
        used |= (
            {CALVING_KEYS[self.calving], "melt_scale", "melted_through"} if self.calving else set()
        )
        used |= {"warming"} if self.warms else set()
        used |= set(arguments(laws.quadratic)) if self.warms and self.values["warming"] else set()
        used |= {"melt_taper"} if self.tapers else set()
        used |= {"thinning_scale"} if THINNING in self.maps else set()
        used |= {"rigidity", "far_field"} if self.flexes else set()
        used |= {"inflow"} if self.has_inflow else set()
        if self.in_plan:
            used |= {name for one in self.maps.values() for name in one.parameters}
            used |= {"channel_width"} if self.follows_channel else set()
            used -= {"buttressing", "front", "melted_through", "bed_upwinding"}
        if name == "melt_scale":
            return name in used
        return name in used or (name.endswith("_scale") and name.removesuffix("_scale") in used)

    def site(
        self,
        x: Field,
        values: Mapping[str, Field] | None = None,
        sample: Callable[[str], Field] | None = None,
    ) -> Site:
        """The parameters at `x`, with `values` for its own. `sample` evaluates a profile there."""
        local = {**self.values, **(values or {}), "x": x}
        for name in self.varying if sample else self.profiles:
            local[name] = sample(name) if sample else self.profiles[name](x)
        for name in (*VARYING, *EARTH):
            if name not in ("a", "melt"):  # their multipliers act on whatever the laws give
                local[name] = local[name] * local[f"{name}_scale"]
        return Site(**local)

    def across(self, points: Field, values: Mapping[str, float]) -> Field:
        """The y of each point. With the channel, its wall moves whole and its floor stretches."""
        y, own = points[:, 1], self.values["channel_width"] / 2
        if not self.follows_channel:
            return y
        wider = values.get("channel_width", 2 * own) / 2 - own
        return y + wider * np.minimum(y / (own - WALL), 1)

    def sampled(self, name: str, points: Field, values: Mapping[str, float]) -> Field:
        """One of `varying` in plan view, before its multiplier. A profile holds for all y."""
        if name in self.maps:
            return self.maps[name](
                points[:, 0], self.across(points, values), {**self.values, **values}
            )
        return self.profiles[name](points[:, 0])

    def site_in_plan(self, points: Field, values: Mapping[str, float]) -> Site:
        return self.site(points[:, 0], values, lambda name: self.sampled(name, points, values))

    def bed_in_plan(self, points: Field, values: Mapping[str, float]) -> Field:
        """The elevation above the sea."""
        local = {**self.values, **values}
        return self.sampled("bed", points, values) * local["bed_scale"] - local["sea_level"]

    def unloaded_bed(self, site: Site) -> Field:
        """The depth b⁰ of the bed with nothing on it."""
        return -site.bed * (1 - site.rho_w / site.rho_a) if self.moving_bed else -site.bed

    def sea_floor(self, site: Site) -> Field:
        """The depth of the bed under water, below the datum."""
        if not self.moving_bed or self.in_plan:  # where a site's bed has moved already
            return -site.bed
        return -site.bed + site.sea_level * site.rho_w / (site.rho_a - site.rho_w)

    def flotation_thickness(self, site: Site, b: Field = None) -> Field:
        """The thickness at which ice lifts off a bed at depth `b`, or off the sea floor."""
        depth = (self.sea_floor(site) if b is None else b) + site.sea_level
        return depth * site.rho_w / site.rho_i

    def effective_pressure(self, site: Site, h: Field, b: Field) -> Field:
        """N = ρ_i g (h − b/r): the weight of the ice that the sea does not carry."""
        carried = np.maximum(self.flotation_thickness(site, b), 0.0)
        return np.maximum(site.rho_i * site.g * (h - carried), 1e-3)

    def drag(self, site: Site, h: Field, u: Field, b: Field, N: Field = None) -> Field:
        """The drag in Pa of bed and sides, for the velocity `u` in m/yr."""
        speed = laws.magnitude(u, 1e-12)
        if N is None and self.feels_water_pressure:
            N = self.effective_pressure(site, h, b)
        local = {"u": speed / site.year, "h": h, "b": b, "s": h - b, "N": N}
        drag = _apply(self.sliding, site, **local) * u / speed
        return drag + self.side_drag(site, h, u) if self.lateral_drag is True else drag

    def side_drag(self, site: Site, h: Field, u: Field) -> Field:
        """That of the sides alone, as on a shelf."""
        if not self.lateral_drag:
            return 0.0
        speed = laws.magnitude(u, 1e-12)
        drag = _apply(laws.side_drag, site, u=speed / site.year, h=h)
        return site.lateral_drag_scale * drag * u / speed

    def mass_balance(self, site: Site, h: Field, b: Field) -> Field:
        """The accumulation in m/yr."""
        return site.a_scale * _apply(self.accumulation, site, h=h, b=b, s=h - b)

    def shelf_base(self, site: Site, h: Field) -> Field:
        """The depth below the datum of the underside of floating ice."""
        return site.rho_i / site.rho_w * h - site.sea_level

    def floor(self, site: Site, v: Field) -> Field:
        """The depth of the bed that ice floats off, where a plate is deflected by `v`."""
        return v - site.bed if self.flexes else self.sea_floor(site)

    def melt(self, site: Site, h: Field, v: Field = 0.0) -> Field:
        """Under floating ice, in m/yr."""
        base, b = self.shelf_base(site, h), self.floor(site, v)
        local = {"draft": base + site.sea_level, "cavity": np.maximum(b - base, 0.0)}
        local[FORCING] = self.forcing_at_sea_level(site, local["draft"])
        if self.melts_nonlocally:  # a trial of the law has no shelf, and so no mean
            local["mean_forcing"] = vars(site).get("mean_forcing", local[FORCING])
        melt = _apply(self.melting, site, h=h, b=b, s=h - base, **local)
        added = _apply(laws.added_by_warming, site, **local) if self.warms else 0.0
        whole = site.melt_scale * (melt + added)
        return whole * np.tanh(local["cavity"] / site.melt_taper) if self.tapers else whole

    def forcing_at_sea_level(self, site: Site, draft: Field) -> Field:
        """The thermal forcing that the water at that `draft` would have at sea level, in K."""
        if self.ocean:
            given = self.ocean(draft) - laws.FREEZING_POINT_SLOPE * draft
        else:
            given = site.thermal_forcing
        return given + getattr(site, OFFSET) if OFFSET in self.maps else given

    def forcing_at_base(self, site: Site, h: Field) -> Field:
        """The thermal forcing under floating ice `h` thick in K, without any warming."""
        draft = site.rho_i / site.rho_w * h
        return self.forcing_at_sea_level(site, draft) + laws.FREEZING_POINT_SLOPE * draft

    def shelf_balance(self, site: Site, h: Field, v: Field) -> Field:
        """Snow less melt, in m/yr."""
        return self.mass_balance(site, h, self.shelf_base(site, h)) - self.melt(site, h, v)

    def longest_shelf(self, site: Site, x_g: Field) -> Field:
        """Where a shelf calves, unless it has thinned to `thinnest_shelf` before."""
        if self.calving == "position":
            return site.front - x_g
        return site.shelf_length if self.calving == "length" else LONGEST_SHELF

    def thinnest_shelf(self, site: Site) -> Field:
        return site.front_thickness if self.calving == "thickness" else site.melted_through
