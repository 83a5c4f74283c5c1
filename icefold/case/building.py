"""Building the glacier that a request describes, and the observations of it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from icefold.case import checks, plan_view
from icefold.case.data import fields
from icefold.case.data.domain import Domain
from icefold.case.data.loaded import Loaded
from icefold.case.request import Request
from icefold.readers import depths
from icefold.readers.layers import Field
from icefold.readers.options import FieldSpec, checked
from icefold.readers.table import Reading
from marine_ice.errors import InputError
from marine_ice.glacier import CORRECTION, EARTH, FORCING, OFFSET, THINNING, VARYING, Glacier
from marine_ice.maps import Mapped
from marine_ice.ocean import FAITHFUL, DepthProfile
from marine_ice.profiles import Profile


def glacier(request: Request, loaded: Loaded, domain: Domain | None) -> Glacier:
    """Checked, so that a mistake is named before any solver meets it."""
    keys, settings, (sliding, accumulation, melting) = request.keys, request.settings, request.laws
    names = [name for name in (*VARYING, *EARTH) if isinstance(keys.get(name), dict)]
    if not domain and (earth := [name for name in names if name in EARTH]):
        raise InputError(f"{earth[0]} must be a number on a flowline; a grid of it needs a domain")
    if "bed" not in names:
        raise InputError("the case needs a bed: a table, a polynomial or a function")
    # The data's own thinning is an observation, which only a fit turns into a term.
    mapped = CORRECTION, FORCING, OFFSET, *[THINNING] * bool(domain and domain.is_fitted)
    maps: dict[str, Mapped] = {
        name: found
        for name in (*names, *mapped)
        if isinstance(keys.get(name), dict) and (found := _map(request, loaded, name))
    }
    profiles = {name: _profile(request, loaded, name) for name in names if name not in maps}
    for name in (CORRECTION, OFFSET):
        if name in keys and not (name in request.own or (domain and name in maps)):
            raise InputError(f"a {name} is a map, which a fit in plan view makes")
    has_profile = isinstance(keys.get(FORCING), dict) and FORCING not in maps
    ocean = _ocean(request, loaded) if has_profile else None
    if domain:
        plan_view.check_thinning(request, domain, loaded.layers.get(THINNING))
        return plan_view.glacier(request, domain, profiles, maps, ocean)
    plan_view.refuse_on_a_flowline(request, maps)
    length = None if settings.length is None else request.measure("length", settings.length, "m")
    is_on = request.is_on
    built = Glacier(
        request.values,
        profiles,
        checks.usable_length(profiles, length),
        sliding,
        accumulation,
        settings.lateral_drag,
        settings.moving_bed,
        calving=settings.calving if settings.shelf else None,
        melting=melting,
        flexes=settings.moving_bed and is_on("rigidity"),
        has_inflow=is_on("inflow"),
        ocean=ocean,
        tapers=settings.shelf and request.tapers,
    )
    is_observed = any(name in keys for name in fields.OBSERVED)
    checks.check_shelf(built, settings, may_warm=is_on("warming") or is_observed)
    checks.check_glacier(built, has_width="width" in keys)
    checks.check_bare_units(built, loaded.readings)
    return built


def observed(request: Request, loaded: Loaded) -> dict[str, Profile]:
    names = [name for name in fields.OBSERVED if name in request.keys and name not in request.own]
    for name in names:
        if not isinstance(given := request.keys[name], dict):
            raise InputError(f"{name} must be a table along the flowline, not {given!r:.40}")
    return {name: _profile(request, loaded, name) for name in names if name not in loaded.layers}


def _map(request: Request, loaded: Loaded, name: str) -> Mapped | None:
    if isinstance(layer := loaded.layers.get(name), Field):
        return layer
    spec = checked(FieldSpec, request.keys[name], f"{name}.")
    return fields.as_map(spec, request.wanted(name, "x"))


def _ocean(request: Request, loaded: Loaded) -> DepthProfile:
    spec = checked(FieldSpec, request.keys[FORCING], f"{FORCING}.")
    is_in_a_file = spec.file is not None or spec.data is not None
    read = depths.read_profile if is_in_a_file else fields.samples
    if not (rows := loaded.rows(FORCING, partial(read, spec, request.wanted(FORCING, "x")))):
        raise InputError(f"{FORCING} must be a number, a table against depth, or a map")
    try:
        levels, warmth = depths.in_order(*rows)
    except InputError as error:
        raise InputError(f"{FORCING}: {error}") from None
    profile = DepthProfile.through(levels, warmth)
    if (miss := np.abs(profile(levels) - warmth).max()) > FAITHFUL:
        loaded.assumptions.append(
            f"the profile of {FORCING} is followed by {len(profile.depths)} of its depths, which "
            f"miss the others by up to {miss:.2g} K; smooth it if that matters"
        )
    return profile


def _profile(request: Request, loaded: Loaded, name: str) -> Profile:
    keys, wanted = request.keys, request.wanted(name, "x")
    spec = checked(FieldSpec, keys[name], f"{name}.")
    tabled = [key for key in (*VARYING, *fields.OBSERVED) if isinstance(keys.get(key), dict)]
    in_files = {key: keys[key] for key in tabled if loaded.can_read_again(key)}
    terminus = loaded.readings["bed"].terminus if "bed" in loaded.readings else None
    flowline = partial(fields.flowline_for, wanted, in_files)
    wanted = replace(wanted, flowline=flowline, terminus=terminus)
    rows = loaded.rows(name, partial(fields.samples, spec, wanted))
    reading = loaded.readings.get(name, Reading("the case"))
    profile, notes = fields.profile(spec, wanted, rows, request.smoothing, reading.rounding)
    loaded.assumptions += [f"{reading.file} (for {name}): {note}" for note in notes]
    return profile
