"""A case: what the user asked for, with the glacier and the forcings that were built from it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from continuation.steady.axis import Axis
from icefold.case import axes, building, case_files, checks, forcing, plan_view
from icefold.case.data import data_cases, surveys
from icefold.case.data.domain import Domain
from icefold.case.data.loaded import Loaded, Rows
from icefold.case.forcing import Forcing
from icefold.case.keys import canonical, updated
from icefold.case.noise import Noise
from icefold.case.request import Request
from icefold.readers.layers import Layer
from icefold.readers.table import Reading
from marine_ice import parameters
from marine_ice.errors import InputError, unknown
from marine_ice.glacier import EARTH, FORCING

_NUMERICS = {"method", "cells", "degree", "step", "tol"}
"""Keys on which the glacier does not depend, but for `degree` in plan view."""


class Case(Request):
    """Make one with `Case.load`, and variants of it with `set`. docs/cases.md lists the keys."""

    assumed: frozenset[str] = frozenset()
    """The keys that a data file's case got for want of the user's."""

    time_name, shortest_time, has_own_state = "year", 1e-6, False
    axis = staticmethod(axes.axis_for)

    def __init__(
        self,
        name: str,
        keys: Mapping[str, Any],
        tables: Mapping[str, Rows] = {},
        readings: Mapping[str, Reading] = {},
        layers: Mapping[str, Layer] = {},
    ) -> None:
        super().__init__(keys)
        # One from an older pickle lacks the newer attributes.
        kept = {k: Reading(**vars(one)) for k, one in readings.items() if k in {*tables, *layers}}
        self.name, self._loaded = name, Loaded(self.keys, dict(tables), kept, dict(layers))
        has_domain = self.settings.domain is not None
        self._domain = surveys.read(self, self._loaded) if has_domain else None
        self.glacier = building.glacier(self, self._loaded, self._domain)
        self.observed = building.observed(self, self._loaded)
        forced = keys.get("forcing", {})
        self.start_year = self._start_year(forced)
        self.forcings = {key: self._forcing(key, given) for key, given in forced.items()}

    @classmethod
    def load(cls, case: Case | str | os.PathLike[str], /, **changes: Any) -> Case:
        """Return a checked case, with its data read.

        Args:
            case: A built-in name, a TOML file, a data file, an xarray dataset, or another case.
            **changes: Other values for its keys. None removes a key.

        Raises:
            InputError: If a key, a value or a file is bad.
        """
        if isinstance(case, Case):
            return case.set(**changes)
        if (is_array := hasattr(case, "dims")) or data_cases.is_data(Path(case)):
            name, source = ("glacier", case) if is_array else (Path(case).stem, Path(case))
            made = cls(name, data_cases.keys_for(source, changes))
            made.assumed = frozenset(data_cases.USUAL) - _heads(changes)
            return made
        path = case_files.find(os.fspath(case), Path())
        keys: dict[str, Any] = {}
        for file, layer in case_files.layers(path):
            keys = updated(keys | {"description": None}, layer, file.parent)
        return cls(path.stem, updated(keys, changes, Path()))

    def set(self, /, **changes: Any) -> Case:
        """This case with other values for some keys."""
        if not changes:
            return self
        keys = updated(self.keys, changes, Path())
        touched = _heads(changes)
        if touched <= _NUMERICS and not (self._domain and "degree" in touched):
            other = object.__new__(Case)
            vars(other).update(vars(self) | vars(Request(keys)))
            if self._domain:
                plan_view.refuse_flowline_keys(other, self.glacier.profiles)
        else:
            tables, layers = self._loaded.spared_by(touched)
            other = Case(self.name, keys, tables, self.readings, layers)
        other.assumed = self.assumed - touched
        return other

    def on_a_fixed_bed(self) -> Case:
        """This case with `moving_bed` off, and without the keys that need it."""
        moves = self.settings.moving_bed
        return self.set(moving_bed=False, **dict.fromkeys(EARTH)) if moves else self

    @property
    def read(self) -> list[dict[str, Any]]:
        """What was taken from its files: a row for each key."""
        return self._loaded.summary(self.unit_of_field)

    @property
    def notes(self) -> list[str]:
        """What the user should know of how its files were read, and of doubtful values."""
        sought = ["a"] if self._domain else ["width", "a", *["melt"] * self.settings.shelf]
        sought += ["speed"] if self.observed else ["C"]
        lacking = [name for name in sought if name not in self.keys]
        return [*self._loaded.notes(lacking), *checks.ocean_notes(self.values)]

    @property
    def tables(self) -> Mapping[str, Rows]:
        """The rows that were read for each key."""
        return self._loaded.tables

    @property
    def layers(self) -> Mapping[str, Layer]:
        """In plan view, the maps that were read for each key."""
        return self._loaded.layers

    @property
    def domain(self) -> Domain:
        if self._domain is None:
            raise AttributeError("a flowline has no domain")
        return self._domain

    @property
    def readings(self) -> Mapping[str, Reading]:
        return self._loaded.readings

    @property
    def today(self) -> dict[str, float]:
        """The values, where they are not its own, at which a run in time starts from rest."""
        thins = self.uses("thinning_scale") and self.values["thinning_scale"]
        return {"thinning_scale": 0.0} if thins and "thinning_scale" not in self.own else {}

    def scalar(self, name: str) -> str:
        """The key of a parameter that can be varied, given by any of its names."""
        name = canonical(name)
        if name == FORCING and isinstance(self.keys.get(name), dict):
            raise InputError(f"{name} varies from place to place; vary warming, which adds to it")
        if name in self.glacier.varying:
            raise InputError(f"{name} varies from place to place; vary its multiplier {name}_scale")
        if name not in self.values:
            raise unknown("parameter", name, self.values)
        return name

    def uses(self, name: str) -> bool:
        return self.glacier.uses(name)

    def attributes(self, name: str) -> dict[str, str]:
        """Return how a result describes the values of a parameter."""
        entry = parameters.describe(name)
        about = {"symbol": name, "units": self.unit(name) or "1", "long_name": entry.meaning}
        return about | {"scale": "log" if entry.positive else "linear"}

    def bounds(self, axis: Axis, low: float, high: float, margin: float) -> dict[float, str]:
        """Return ends that lie `margin` beyond `low` and `high`, or where the physics ends."""
        ends, count = axes.widened(axis, low, high, margin), 2 + self.settings.moving_bed
        return axes.out_of_range(
            axis, axes.within_physics(axis.name, ends, (low, high), self.values, count)
        )

    def overrun(self, axis: Axis, width: float) -> float:
        """Return how far a branch may turn back past its start, and yet head for its end again."""
        return max(width, 7.0 if axis.logarithmic else 1.0)

    def check_used(self, name: str) -> None:
        """Refuse to continue in a parameter that would change nothing."""
        forced = self.keys.get("forcing", ())
        warms = self.glacier.warms and "warming" in (self.settings.param, *forced)
        if not (self.glacier.uses(name) or (warms and name in checks.OCEAN_KEYS)):
            if name in ("inflow", "rigidity", "melt_taper"):
                needs = " and moving_bed=true" * (name == "rigidity")
                raise InputError(f"to vary {name} here, give the case a value above 0{needs}")
            if name in checks.SHELF_KEYS and not self.glacier.calving:
                raise InputError(f"{name} needs a shelf; set shelf=true")
            others = [key for key in self.values if self.glacier.uses(key)]
            others = [key for key in others if key not in self.glacier.varying]
            raise InputError(f"this case does not use {name}; vary one of {', '.join(others)}")

    def value(self, name: str, given: object) -> float:
        """`given` as a value that the parameter `name` may take."""
        number = self.measure(name, given, self.unit(name))
        if name in ("rigidity", "melt_taper") and self.uses(name) and number == 0:
            raise InputError(f"{name} can vary only among values above 0")
        if name == "channel_width":
            plan_view.check_width(self.glacier, number)
        parameters.check({**self.values, name: number}, moving_bed=self.settings.moving_bed)
        return number

    def __repr__(self) -> str:
        return f"Case({self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Its laws are found anew."""
        read = self.tables, self.readings, self.layers
        return Case, (self.name, self.keys, *read), {"assumed": self.assumed}

    def noise(self, name: str, text: str) -> Noise:
        self.check_used(name := self.scalar(name))
        return Noise.parse(text, self.wanted(name, "time"))

    def _start_year(self, forced: Mapping[str, Any]) -> float | None:
        """Unless it is given, the first that all tables in calendar time cover. Reads them."""
        firsts = []
        for name, given in forced.items():
            if isinstance(given, Mapping):
                wanted = self.wanted(self.scalar(name), "time")
                self._loaded.rows(
                    key := f"forcing.{name}", partial(forcing.table_rows, given, wanted)
                )
                if key in self.readings and self.readings[key].in_calendar:
                    firsts.append(float(self.tables[key][0][0]))
        given_year = self.settings.start_year
        return max(firsts, default=None) if given_year is None else given_year

    def _forcing(self, name: str, given: Any) -> Forcing:
        wanted, key = self.wanted(self.scalar(name), "time"), f"forcing.{name}"
        if key in self.tables:
            reading, base = self.readings.get(key, Reading("")), self.values[name]
            result = forcing.tabulated(name, self.tables[key], reading, base, self.start_year)
            result = forcing.scaled(result, given, wanted, base)
        else:
            result = forcing.parse(given, wanted, self.values[name])
        if name in checks.SHELF_KEYS:
            self.check_used(name)
        for extreme in result.extremes():
            self.value(name, extreme)
        return result


def with_layers(case: Case, layers: Mapping[str, Layer]) -> Case:
    """Return it with those maps in place of the ones that it read."""
    return Case(case.name, case.keys, case.tables, case.readings, {**case.layers, **layers})


def _heads(changes: Mapping[str, Any]) -> set[str]:
    return {canonical(key.partition(".")[0]) for key in changes}
