"""The keys that a user gave, as settings, laws and numbers. No data file is read here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from icefold.case import checks, functions
from icefold.case.data import fields
from icefold.case.keys import DOMAIN_OPTIONS, FUNCTION_KEYS, several
from icefold.case.settings import Settings
from icefold.readers.options import checked
from icefold.readers.table import Wanted
from marine_ice import laws, parameters, sea_level, units
from marine_ice.errors import InputError, unknown
from marine_ice.parameters import PARAMETERS


class Request:
    """`values` holds every parameter, with those that the `laws` bring along as their `own`."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys = dict(keys)
        self.own = self._read_settings()
        self.values = {key: parameter.default for key, parameter in PARAMETERS.items()} | self.own
        self._read_values()
        self._check_state()

    @property
    def smoothing(self) -> float:
        """In metres."""
        return self.measure("smoothing", self.settings.smoothing, "m")

    @property
    def large_retreat(self) -> float:
        """The fraction of today's volume above flotation whose loss counts as tipping."""
        if not 0 < (fraction := self.measure("large_retreat", self.settings.large_retreat, "")) < 1:
            raise InputError(
                "large_retreat must lie between 0 and 1, as '5 %' does, or be a sea level such as "
                f"'10 mm', not {fraction:g}"
            )
        return fraction

    @property
    def has_large_retreat_in_metres(self) -> bool:
        given = self.settings.large_retreat
        return isinstance(given, str) and given.strip()[-1:].isalpha()

    def large_retreat_of(self, volume: float) -> float:
        """Return it for that `volume` above flotation in m³, so that it may be a sea level too."""
        given = self.settings.large_retreat
        if not self.has_large_retreat_in_metres:
            return self.large_retreat
        rise = self.measure("large_retreat", given, "m")
        if not 0 < rise < (whole := sea_level.rise(volume, self.values["rho_i"])):
            limit = f"less than all the ice above flotation, {1e3 * whole:.3g} mm of sea level"
            raise InputError(
                f"large_retreat must be {limit if rise > 0 else 'positive'}, not {given!r:.40}"
            )
        return rise / whole

    @property
    def tapers(self) -> bool:
        """Whether the melt fades in a thin cavity."""
        return bool(self.values["melt_taper"]) and "melt_taper" not in self.own

    @property
    def domain_names(self) -> list[str]:
        """The features that `domain.name` picks."""
        return [str(name) for name in several(self.keys.get("domain.name", []))]

    def is_on(self, name: str) -> bool:
        """Of a parameter whose default, 0, leaves a term out of the equations."""
        is_varied = name in (self.settings.param, *self.keys.get("forcing", ()))
        return bool(self.values[name]) or is_varied or isinstance(self.keys.get(name), dict)

    def unit(self, name: str) -> str:
        return parameters.unit_of(name, self.values)

    def unit_of_field(self, name: str) -> str:
        return {"bed": "m", **fields.BESIDE}.get(name) or self.unit(name)

    def measure(self, what: str, given: object, unit: str) -> float:
        """A finite number in `unit`, from a number or from text with its own unit."""
        number = units.quantity(what, given, unit, self.values["year"], self.values["rho_i"])
        if not np.isfinite(number):
            raise InputError(f"{what} must be a finite number, not {number}")
        return number

    def wanted(self, name: str, against: str) -> Wanted:
        """What a reader is asked for, to read a field or a forcing of `name`."""
        crs, year, ice_density = self.settings.crs, self.values["year"], self.values["rho_i"]
        unit, code = self.unit_of_field(name), None if crs is None else str(crs)
        line, offset = (
            self.settings.line,
            self.measure("line_offset", self.settings.line_offset, "m"),
        )
        if offset and line is None:
            raise InputError("line_offset needs a line")
        return Wanted(name, unit, year, ice_density, against, code, line, line_offset=offset)

    def _read_settings(self) -> dict[str, float]:
        """Also finds the laws. Returns their own parameters, which may hide a newer setting."""
        given = {key: value for key, value in self.keys.items() if key in Settings.model_fields}
        named = checked(
            Settings,
            {
                k: v
                for k, v in given.items()
                if k in FUNCTION_KEYS and (k != "melting" or not isinstance(v, int | float))
            },
        )
        self.laws = (
            functions.resolve("sliding law", named.sliding, laws.SLIDING),
            functions.resolve("accumulation", named.accumulation, laws.ACCUMULATION),
            functions.resolve("melting", named.melting, laws.MELTING),
        )
        own = checks.own_parameters(*self.laws)
        self.settings = checked(Settings, {k: v for k, v in given.items() if k not in own})
        return own

    def _check_state(self) -> None:
        state = self.settings.state
        if isinstance(state, int) and state < 1:
            raise InputError(f"states are numbered from 1, not {state}")
        if isinstance(state, str) and state not in ("smallest", "largest"):
            if not (units.is_quantity(state) and state.strip()[-1].isalpha()):
                raise InputError(
                    "state must be smallest, largest, a number from 1, or a grounding line "
                    f"as in 411km, not {state!r:.60}"
                )
            self.measure("state", state, "m")

    def _read_values(self) -> None:
        known = [
            *self.values,
            *Settings.model_fields,
            "bed",
            "forcing",
            *fields.BESIDE,
            *DOMAIN_OPTIONS,
        ]
        if (given := set(DOMAIN_OPTIONS) & set(self.keys)) and self.settings.domain is None:
            raise InputError(f"{min(given)} needs a domain, as in domain=basins.geojson")
        for key in self.keys:
            if key not in known:
                raise unknown("key", key, [name.rstrip("_") for name in known])
        # The units of the others depend on these.
        for key in sorted(self.values, key=lambda key: key not in ("year", "n", "m", "rho_i")):
            if key in self.keys and not (key in fields.NAMES and isinstance(self.keys[key], dict)):
                self.values[key] = self.measure(key, self.keys[key], self.unit(key))
        parameters.check(self.values, moving_bed=self.settings.moving_bed)
