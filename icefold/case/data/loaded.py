"""The tables or the layers that a case has read, and what the user should know of them."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icefold.case.data import fields
from icefold.readers.layers import Field, Grid, Layer, Outline
from icefold.readers.table import EMPTY, Reading
from marine_ice.profiles import Array

Rows = tuple[Array, Array]
_ON_WHICH_UNITS_DEPEND = {"year", "rho_i", "n", "m"}
_ON_WHICH_OUTLINES_DEPEND = {"speed", "thickness", "surface"}


@dataclass
class Loaded:
    """By key: a field's name, or "forcing." and a parameter's. `keys` are the case's."""

    keys: Mapping[str, Any]
    tables: dict[str, Rows] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)
    layers: dict[str, Layer] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)

    def rows(
        self, key: str, read: Callable[[], tuple[Array, Array, Reading | None] | None]
    ) -> Rows | None:
        """Those that it has, or else those that `read` gives."""
        if key not in self.tables and (found := read()):
            self.tables[key] = found[:2]
            self.readings |= {key: found[2]} if found[2] else {}
        return self.tables.get(key)

    def add_layer(self, key: str, read: Callable[[], tuple[Field, Reading] | None]) -> None:
        """Unless it has that field already."""
        if key not in self.layers and key not in self.tables and (found := read()):
            self.layers[key], self.readings[key] = found

    def spared_by(self, touched: set[str]) -> tuple[dict[str, Rows], dict[str, Layer]]:
        """The tables and layers that stay as they are when the keys `touched` change."""
        again = {key for key in self.readings if self.can_read_again(key)}
        if touched & _ON_WHICH_OUTLINES_DEPEND and isinstance(self.layers.get("domain"), Outline):
            touched = touched | {"domain"}
        stale = touched | {f"forcing.{key}" for key in touched}
        if touched & {"line", "line_offset", "crs", "domain"}:
            stale |= again
        if touched & _ON_WHICH_UNITS_DEPEND:
            in_the_case = {key for key in self.tables if {"x", "unit"} <= set(self._spec(key))}
            stale |= (again | in_the_case) - {"bed"}
        if "bed" in touched:  # whose places are the flowline
            stale |= {key for key in again if "." not in key}
        if "bed" in stale and isinstance(self.layers.get("bed"), Grid):  # whose map it lies on
            stale.add("domain")
        if "domain" in stale:
            stale.add("basins")
        tables = {k: v for k, v in self.tables.items() if not stale & {k, k.partition(".")[0]}}
        return tables, {key: layer for key, layer in self.layers.items() if key not in stale}

    def can_read_again(self, key: str) -> bool:
        """A stored case has the rows of its tables, but maybe not their files."""
        spec = self._spec(key)
        return hasattr(spec.get("data"), "dims") or os.path.isfile(spec.get("file") or "")

    def summary(self, unit_of: Callable[[str], str]) -> list[dict[str, Any]]:
        """A row for each key. The first for each file lists what no key took from it."""
        unused = dict(self._unused())
        rows = []
        for key, reading in self.readings.items():
            unit = unit_of(key.rpartition(".")[2])
            unit = "of the case's value" if reading.anomaly == "relative" else unit
            unit = "before it is scaled" if "std" in self._spec(key) else unit
            if isinstance(layer := self.layers.get(key), Field):
                along, values = layer.extent, layer.values
                values = np.hypot(values[..., 0], values[..., 1]) if key == "speed" else values
            else:
                x, values = self.tables[key]
                end = f"{x[-1]:.6g} yr" if "." in key else f"{x[-1] / 1e3:.1f} km"
                along = f"{reading.along}, to {end}"
            rows.append(
                {
                    "key": key,
                    "file": reading.file,
                    "variable": reading.variable,
                    "along": along,
                    "range": f"{np.nanmin(values):.5g} to {np.nanmax(values):.5g} {unit}",
                    "assumed": "; ".join(reading.assumed),
                    "unused": ", ".join(unused.get(key, ())),
                }
            )
        return rows

    def notes(self, lacking: Collection[str]) -> list[str]:
        """With a warning of each unused column that looks like a quantity that is `lacking`."""
        keys_of: dict[tuple[str, str], list[str]] = {}
        for key, reading in self.readings.items():
            for note in reading.notes:
                keys_of.setdefault((reading.file, note), []).append(key)
        notes = [
            f"{file} (for {', '.join(keys)}): {note}" for (file, note), keys in keys_of.items()
        ]
        for key, unused in self._unused():
            file = self.readings[key].file
            for title, name in unused.items():
                if name == EMPTY:
                    notes.append(f"{file}: {title!r} has no values, and is not used")
                elif name in lacking and "." not in key:
                    notes.append(
                        f"{file}: {title!r} looks like the field {name}, but is not used; to read "
                        f"it, set {name}={file} and {name}.column={title!r}"
                    )
        return [*notes, *fields.idle_options(self.keys, self.layers), *self.assumptions]

    def _unused(self) -> Iterator[tuple[str, dict[str, str]]]:
        """For the first key of each file, the columns that none of its keys used."""
        by_file: dict[object, list[str]] = {}
        for key in self.readings:
            by_file.setdefault(fields.source_of(self._spec(key))[:3], []).append(key)
        for first, *others in by_file.values():
            unused = self.readings[first].unused
            left = set(unused).intersection(*(self.readings[key].unused for key in others))
            yield first, {title: name for title, name in unused.items() if title in left}

    def _spec(self, key: str) -> Mapping[str, Any]:
        head, _, name = key.partition(".")
        return self.keys[head][name] if name else self.keys[head]
