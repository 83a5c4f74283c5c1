"""Building and checking the glacier of a case that has a `domain`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from icefold.case import checks, schemes
from icefold.case.data.domain import Domain, follows_channel
from icefold.case.functions import describe
from icefold.case.request import Request
from icefold.case.settings import Settings
from icefold.readers.layers import Grid, Layer, MeshField
from marine_ice.errors import InputError
from marine_ice.glacier import EARTH, THINNING, Glacier
from marine_ice.maps import WALL, Mapped
from marine_ice.ocean import DepthProfile
from marine_ice.parameters import PARAMETERS
from marine_ice.profiles import ROUNDING, Profile

_SIDES, _FRONT = "its sides are resolved", "its shelf reaches the edge of the domain"
_MESH = "set resolution instead"
_NARROWEST = 2.5 * WALL
_ONE_BRANCH = "it follows one branch, from --from to --to"
_FOR_PLAN_VIEWS = (
    *("resolution", "grounding_zone", "subgrid", "walls"),
    *("regularisation", "relaxation", "prior_length"),
    *("melt_follows", "fit_forcing", "basins"),
)
_FOR_FLOWLINES = {
    "balance": "a correction makes its state steady",
    **dict.fromkeys(("width", "width_scale", "lateral_drag", "lateral_drag_scale"), _SIDES),
    **dict.fromkeys(("buttressing", "calving", "front", "shelf_length", "front_thickness"), _FRONT),
    **dict.fromkeys(("cells", "grading"), _MESH),
    **dict.fromkeys(("closure", "bed_upwinding"), "its bed goes on beyond the grounding line"),
    **dict.fromkeys(("whole_bed", "all"), _ONE_BRANCH),
    **dict.fromkeys(("inflow", "length", "min_depth", "line"), "the domain bounds the ice"),
}


def refuse_on_a_flowline(request: Request, maps: Mapping[str, Mapped]) -> None:
    """What only a plan view has."""
    keys = [k for k in _FOR_PLAN_VIEWS if getattr(request.settings, k) is not None]
    keys += [THINNING] * (THINNING in request.keys and THINNING not in request.own)
    if needs := [*(f"{name} as a function of x and y" for name in maps), *keys]:
        raise InputError(f"{needs[0]} needs a domain, as in domain='640 km by 40 km'")


def check_thinning(request: Request, domain: Domain, layer: Layer | None) -> None:
    """Refuse a `dhdt`, for which `layer` was read, or a `melt_follows` that cannot act."""
    given = None if THINNING in request.own else request.keys.get(THINNING)
    if isinstance(given, dict) and layer is None:
        raise InputError("dhdt must be a grid, or a number for all the grounded ice")
    thins = layer is not None or (given is not None and request.measure(THINNING, given, "m/yr"))
    if thins and not schemes.is_observed(request):
        raise InputError("dhdt is for a fit, which needs the speed and the thickness too")
    if thins and domain.is_fitted and not isinstance(layer, MeshField):
        raise InputError(
            "a fitted glacier has its fit's dhdt, or 0; for another, fit the data again"
        )
    if (
        not thins
        and request.values["thinning_scale"] not in (0, 1)
        and "thinning_scale" not in request.own
    ):
        raise InputError("thinning_scale needs the observed thinning; give it as dhdt=FILE")
    if domain.is_fitted and request.settings.melt_follows not in (None, domain.melt_follows):
        raise InputError(
            f"this glacier was fitted with melt_follows={str(domain.melt_follows).lower()}; to "
            "change that, fit its data again"
        )


def glacier(
    request: Request,
    domain: Domain,
    profiles: Mapping[str, Profile],
    maps: Mapping[str, Mapped],
    ocean: DepthProfile | None,
) -> Glacier:
    refuse_flowline_keys(request, profiles)
    schemes.check(request, domain)
    sliding, accumulation, melting = request.laws
    built = Glacier(
        request.values,
        profiles,
        domain.length,
        sliding,
        accumulation,
        moving_bed=request.settings.moving_bed,
        flexes=request.settings.moving_bed and request.is_on("rigidity"),
        calving="position",
        melting=melting,
        in_plan=True,
        follows_channel=follows_channel(request.settings.domain or ""),
        maps=maps,
        ocean=ocean,
        tapers=request.tapers,
    )
    checks.check_earth(built)
    check_width(built, request.values["channel_width"])
    _check_fields(
        built, domain, has_gaps_filled=schemes.is_observed(request) and not domain.is_fitted
    )
    points = domain.samples()
    points = points[np.isfinite([built.sampled(k, points, {}) for k in built.varying]).all(axis=0)]
    checks.try_laws(built, points[[len(points) // 4, len(points) // 2]])
    varied = {request.settings.param, *request.keys.get("forcing", ())}
    varied |= {"warming"} if "speed" in request.keys else set()  # as an assessment will
    for key in (*checks.SHELF_KEYS, "channel_width", "slippery_patch"):
        is_given = key in built.varying or request.values[key] != PARAMETERS[key].default
        if is_given and not (built.uses(key) or (key in checks.OCEAN_KEYS and "warming" in varied)):
            raise InputError(f"{key} has no part in the laws and fields of this case")
    return built


def check_width(glacier: Glacier, width: float) -> None:
    if glacier.follows_channel and width < _NARROWEST:
        raise InputError(
            f"channel_width must be {_NARROWEST:g} m or more for the domain to follow it, not "
            f"{width:g} m; or else give both sides of the domain"
        )


def refuse_flowline_keys(request: Request, profiles: Mapping[str, Profile]) -> None:
    settings = request.settings
    if settings.method == "fd":
        raise InputError("the reference scheme (fd) has no plan view; a domain needs method=fem")
    for key, why in _FOR_FLOWLINES.items():
        if key in PARAMETERS:
            is_given = key in profiles or request.values[key] != PARAMETERS[key].default
        else:
            is_given = getattr(settings, key) != Settings.model_fields[key].default
        if is_given and key not in request.own:
            raise InputError(f"{key} does not apply in plan view: {why}")


def _check_fields(glacier: Glacier, domain: Domain, *, has_gaps_filled: bool) -> None:
    x, y = (points := domain.samples()).T
    for name in glacier.varying:
        if name in glacier.profiles and x.max() * (1 - ROUNDING) > glacier.profiles[name].end:
            end = glacier.profiles[name].end
            raise InputError(f"the {name} table ends at {end / 1e3:g} km, within the domain")
        try:
            with np.errstate(all="ignore"):
                values = glacier.sampled(name, points, {})
        except Exception as error:
            raise InputError(f"the function for {name} fails: {describe(error)}") from error
        if (bad := ~np.isfinite(values) | ((values <= 0) & (name in ("A", "C", *EARTH)))).any():
            k = bad.argmax()
            where = f"({x[k] / 1e3:g}, {y[k] / 1e3:g}) km"
            if not isinstance(grid := glacier.maps.get(name), Grid) or not np.isnan(values[k]):
                raise InputError(f"{name} cannot be {values[k]:g}, as it is at {where}")
            if not grid.covers(points).all():
                off = 1 - grid.covers(points).mean()
                raise InputError(f"{off:.0%} of the domain lies off the grid of {name}")
            if not has_gaps_filled:
                raise InputError(f"the grid of {name} has a gap at {where}")
    all_over = glacier.bed_in_plan(points, {})
    if not (all_over < max(glacier.values["sea_level"], 0)).any():
        raise InputError(
            "the bed never goes below sea level, so there is no grounding line "
            "(elevation is positive up; for depths set bed.depth=true)"
        )
    if not domain.mesh or domain.is_fitted:
        return
    at_front = glacier.bed_in_plan(domain.front[:, 0], {})
    if at_front.min() > min(0, np.quantile(all_over, 0.5)):
        raise InputError(
            f"the mesh's front lies on a bed at {at_front.min():.0f} m, above most of the domain, "
            "where no shelf can end; are its boundary tags swapped?"
        )
