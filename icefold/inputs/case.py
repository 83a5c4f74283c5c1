"""A case: everything that defines a computation, checked when it is made."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from icefold.inputs import case_files, checks, data_cases, fields, forcing, functions
from icefold.inputs.data.geography import Flowline
from icefold.inputs.data.sheet import Reading, Wanted
from icefold.inputs.forcing import Forcing
from icefold.inputs.keys import FUNCTION_KEYS, canonical, updated
from icefold.inputs.loaded import Loaded, Rows
from icefold.inputs.noise import Noise
from icefold.inputs.settings import FieldSpec, Settings, checked
from marine_ice import laws, parameters, units
from marine_ice.errors import InputError, unknown
from marine_ice.glacier import VARYING, Glacier
from marine_ice.parameters import PARAMETERS
from marine_ice.profiles import Profile


class Case:
    """Make one with `Case.load`, and variants of it with `set`. docs/cases.md lists the keys."""

    def __init__(
        self,
        name: str,
        keys: Mapping[str, Any],
        tables: Mapping[str, Rows] = {},
        readings: Mapping[str, Reading] = {},
    ) -> None:
        self.name, self.keys = name, dict(keys)
        kept = {key: reading for key, reading in readings.items() if key in tables}
        self._loaded = Loaded(self.keys, dict(tables), kept)
        self._assumptions: list[str] = []
        own = self._read_settings()
        sliding, accumulation, melting = self._laws
        self.values = {key: parameter.default for key, parameter in PARAMETERS.items()} | own
        self._read_values()
        self._check_state()
        profiles = {key: self._profile(key) for key in VARYING if isinstance(keys.get(key), dict)}
        if "bed" not in profiles:
            raise InputError("the case needs a bed: a table, a polynomial or a function")
        length = self.settings.length
        self.glacier = Glacier(
            self.values,
            profiles,
            checks.usable_length(
                profiles, None if length is None else self.measure("length", length, "m")
            ),
            sliding,
            accumulation,
            self.settings.lateral_drag,
            self.settings.moving_bed,
            calving=self.settings.calving if self.settings.shelf else None,
            melting=melting,
            flexes=self.settings.moving_bed and self._is_on("rigidity"),
            has_inflow=self._is_on("inflow"),
        )
        checks.check_shelf(self.glacier, self.settings)
        checks.check_glacier(self.glacier, has_width="width" in keys)
        checks.check_bare_units(self.glacier, self.readings)
        self.observed = {
            key: self._observed(key) for key in fields.OBSERVED if key in keys and key not in own
        }
        forced = keys.get("forcing", {})
        self.start_year = self._start_year(forced)
        self.forcings = {key: self._forcing(key, given) for key, given in forced.items()}

    @classmethod
    def load(cls, case: Case | str | os.PathLike[str], /, **changes: Any) -> Case:
        """A built-in case, a TOML or data file or an xarray object, with `changes` to its keys."""
        if isinstance(case, Case):
            return case.set(**changes)
        if hasattr(case, "dims"):
            return cls("glacier", data_cases.keys_for(case, changes))
        if data_cases.is_data(Path(case)):
            return cls(Path(case).stem, data_cases.keys_for(Path(case), changes))
        path = case_files.find(os.fspath(case), Path())
        keys: dict[str, Any] = {}
        for file, layer in case_files.layers(path):
            keys = updated(keys | {"description": None}, layer, file.parent)
        return cls(path.stem, updated(keys, changes, Path()))

    def set(self, /, **changes: Any) -> Case:
        """This case with other values for some keys."""
        if not changes:
            return self
        kept = self._loaded.spared_by({canonical(key.partition(".")[0]) for key in changes})
        return Case(self.name, updated(self.keys, changes, Path()), kept, self.readings)

    def with_method(self, method: str) -> Case:
        """Like `set`, but it checks nothing again: no check depends on the method."""
        other = object.__new__(Case)
        vars(other).update(vars(self), keys=self.keys | {"method": method})
        other.settings = self.settings.model_copy(update={"method": method})
        return other

    @property
    def read(self) -> list[dict[str, Any]]:
        """What was taken from its files: a row for each key."""
        return self._loaded.summary(self.unit_of_field)

    @property
    def notes(self) -> list[str]:
        """What the user should know of how its files were read."""
        sought = ["width", "a", *["melt"] * self.settings.shelf]
        sought += ["speed"] if self.observed else ["C"]
        lacking = [name for name in sought if name not in self.keys]
        return [*self._loaded.notes(lacking), *self._assumptions]

    @property
    def tables(self) -> Mapping[str, Rows]:
        """The rows that were read for each key."""
        return self._loaded.tables

    @property
    def readings(self) -> Mapping[str, Reading]:
        return self._loaded.readings

    def unit(self, name: str) -> str:
        return parameters.unit_of(name, self.values)

    def unit_of_field(self, name: str) -> str:
        return {"bed": "m", **fields.OBSERVED}.get(name) or self.unit(name)

    def measure(self, what: str, given: object, unit: str) -> float:
        """A finite number in `unit`, from a number or from text with its own unit."""
        number = units.quantity(what, given, unit, self.values["year"], self.values["rho_i"])
        if not np.isfinite(number):
            raise InputError(f"{what} must be a finite number, not {number}")
        return number

    def scalar(self, name: str) -> str:
        """The key of a parameter that can be varied, given by any of its names."""
        name = canonical(name)
        if name in self.glacier.profiles:
            raise InputError(f"{name} varies along the flowline; vary its multiplier {name}_scale")
        if name not in self.values:
            raise unknown("parameter", name, self.values)
        return name

    def check_used(self, name: str) -> None:
        """Refuse to continue in a parameter that would change nothing."""
        if not self.glacier.uses(name):
            if name in ("inflow", "rigidity"):
                needs = " and moving_bed=true" * (name == "rigidity")
                raise InputError(f"to vary {name} here, give the case a value above 0{needs}")
            if name in checks.SHELF_KEYS and not self.settings.shelf:
                raise InputError(f"{name} needs a shelf; set shelf=true")
            others = [key for key in self.values if self.glacier.uses(key)]
            others = [key for key in others if key not in self.glacier.profiles]
            raise InputError(f"this case does not use {name}; vary one of {', '.join(others)}")

    def value(self, name: str, given: object) -> float:
        """`given` as a value that the parameter `name` may take."""
        number = self.measure(name, given, self.unit(name))
        if name == "rigidity" and self.glacier.flexes and number == 0:
            raise InputError("rigidity can vary only among values above 0")
        parameters.check({**self.values, name: number}, moving_bed=self.settings.moving_bed)
        return number

    def __repr__(self) -> str:
        return f"Case({self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.name, self.keys, self.tables, self.readings)  # laws are found anew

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
        self._laws = (
            functions.resolve("sliding law", named.sliding, laws.SLIDING),
            functions.resolve("accumulation", named.accumulation, laws.ACCUMULATION),
            functions.resolve("melting", named.melting, laws.MELTING),
        )
        own = checks.own_parameters(*self._laws)
        self.settings = checked(Settings, {k: v for k, v in given.items() if k not in own})
        return own

    def _is_on(self, name: str) -> bool:
        """Of a parameter whose default, 0, leaves a term out of the equations."""
        return bool(self.values[name]) or name in (
            self.settings.param,
            *self.keys.get("forcing", ()),
        )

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
        known = [*self.values, *Settings.model_fields, "bed", "forcing", *fields.OBSERVED]
        for key in self.keys:
            if key not in known:
                raise unknown("key", key, [name.rstrip("_") for name in known])
        # The units of the others depend on these.
        for key in sorted(self.values, key=lambda key: key not in ("year", "n", "m", "rho_i")):
            if key in self.keys and not (key in VARYING and isinstance(self.keys[key], dict)):
                self.values[key] = self.measure(key, self.keys[key], self.unit(key))
        parameters.check(self.values, moving_bed=self.settings.moving_bed)

    def _profile(self, name: str) -> Profile:
        spec = checked(FieldSpec, self.keys[name], f"{name}.")
        wanted = self._wanted(name, self.unit_of_field(name), "x")
        wanted = replace(wanted, flowline=partial(self._flowline, wanted))
        rows = self._loaded.rows(name, lambda: fields.samples(spec, wanted))
        smoothing = self.measure("smoothing", self.settings.smoothing, "m")
        reading = self.readings.get(name, Reading("the case"))
        profile, notes = fields.profile(spec, wanted, rows, smoothing, reading.rounding)
        self._assumptions += [f"{reading.file} (for {name}): {note}" for note in notes]
        return profile

    def _flowline(self, wanted: Wanted) -> Flowline | None:
        names = [
            key for key in (*VARYING, *fields.OBSERVED) if isinstance(self.keys.get(key), dict)
        ]
        specs = {name: self.keys[name] for name in names if self._loaded.can_read_again(name)}
        return fields.flowline_for(wanted, specs)

    def noise(self, name: str, text: str) -> Noise:
        self.check_used(name := self.scalar(name))
        return Noise.parse(text, self._wanted(name, self.unit(name), "time"))

    def _observed(self, name: str) -> Profile:
        if not isinstance(self.keys[name], dict):
            raise InputError(
                f"{name} must be a table along the flowline, not {self.keys[name]!r:.40}"
            )
        return self._profile(name)

    def _start_year(self, forced: Mapping[str, Any]) -> float | None:
        """Unless it is given, the first that all tables in calendar time cover. Reads them."""
        firsts = []
        for name, given in forced.items():
            if isinstance(given, Mapping):
                wanted = self._wanted(self.scalar(name), self.unit(name), "time")
                self._loaded.rows(
                    key := f"forcing.{name}", partial(forcing.table_rows, given, wanted)
                )
                if key in self.readings and self.readings[key].in_calendar:
                    firsts.append(float(self.tables[key][0][0]))
        given_year = self.settings.start_year
        return max(firsts, default=None) if given_year is None else given_year

    def _forcing(self, name: str, given: Any) -> Forcing:
        wanted, key = self._wanted(self.scalar(name), self.unit(name), "time"), f"forcing.{name}"
        if key in self.tables:
            reading, base = self.readings.get(key, Reading("")), self.values[name]
            result = forcing.tabulated(name, self.tables[key], reading, base, self.start_year)
        else:
            result = forcing.parse(given, wanted, self.values[name])
        if name in checks.SHELF_KEYS:
            self.check_used(name)
        for extreme in result.extremes():
            self.value(name, extreme)
        return result

    def _wanted(self, name: str, unit: str, against: str) -> Wanted:
        crs, year, ice_density = self.settings.crs, self.values["year"], self.values["rho_i"]
        code = None if crs is None else str(crs)
        return Wanted(name, unit, year, ice_density, against, code, self.settings.line)
