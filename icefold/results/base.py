"""What every result can do."""

from __future__ import annotations

import csv
import importlib
import io
import json
import math
import os
import re
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from icefold.case.case import Case
from icefold.case.record import from_record
from icefold.datasets.variables import model_of, observed_in, to_rows
from icefold.results import gis, vtk
from icefold.results.folder import write_whole
from marine_ice.errors import InputError
from meshes import ugrid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = {"m": "_m", "yr": "_yr", "1/yr": "_per_yr", "s": "", "1": "", "": ""}
_ALIASES = {
    "period": "period_yr",
    "growth": "growth_per_yr",
    "year": "time",
    "longest": "longest_yr",
}
"""In the results of a form, so that a script which was written for ice can read them."""
_FOR_ANY_MODEL = "overshoot", "lock"
"""The studies that have one figure, whatever the model."""
_OWN_UNITS = (
    "parameter",
    "second",
    "difference",
    "extrapolated",
    "year",
    "calendar_year",
    "sensitivity",
)


class Result:
    """A study's outcome, whole or as far as it came. `folder` is where it is stored, if it is."""

    study: ClassVar[str]
    _event_kinds: ClassVar[tuple[str, ...]] = ()
    _event_columns: ClassVar[tuple[str, ...]] = ()
    _at_columns: ClassVar[tuple[str, ...]] = ()

    def __init__(self, dataset: xr.Dataset, folder: Path | None = None, case: Case | None = None):
        self._dataset, self.folder, self._case = ugrid.linked_to_map(dataset), folder, case

    @property
    def status(self) -> str:
        """One of complete, failed, interrupted, and running if it runs or was killed."""
        return str(self._dataset.attrs["status"])

    @property
    def ending(self) -> str:
        """Why it stopped where it did."""
        return str(self._dataset.attrs["ending"])

    @property
    def notes(self) -> list[str]:
        """Warnings, and what else the reader of the numbers should know."""
        return list(json.loads(self._dataset.attrs["notes"]))

    @cached_property
    def case(self) -> Case:
        """The case that it was computed for."""
        return self._case or from_record(json.loads(self._dataset.attrs["case"]), {})

    @property
    def events(self) -> list[SimpleNamespace]:
        """The special points in order, with the attributes that `summary` has as keys."""
        return [SimpleNamespace(**row) for row in self.summary()["events"]]

    @property
    def at(self) -> list[SimpleNamespace]:
        """The points that were asked for, likewise."""
        return [SimpleNamespace(**row) for row in self.summary()["at"]]

    def to_xarray(self) -> xr.Dataset:
        """Everything that was computed, with units."""
        return self._dataset.copy()

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        attributes = self._dataset.attrs
        rows = list(enumerate(to_rows(self._dataset)))
        of_events = self._event_columns + ("unstable", "growth") * bool(self._observed)
        events = [
            {"type": str(row["kind"]), **self._pick(row, of_events), "index": k}
            for k, row in rows
            if row.get("kind") in self._event_kinds
        ]
        at = [
            {**self._pick(row, self._at_columns), "index": k}
            for k, row in rows
            if row.get("kind") == "at"
        ]
        varied = self._dataset["parameter"].attrs if "parameter" in self._dataset else {}
        return {
            **({"param": varied["symbol"]} if "symbol" in varied else {}),
            **{key: plain(attributes[key]) for key in ("method", "unknowns") if key in attributes},
            "events": events,
            "at": at,
            "status": self.status,
            "ending": self.ending,
            "notes": self.notes,
            "read": json.loads(attributes.get("read", "[]")),
            "out": self.folder and str(self.folder),
        }

    def to_csv(self) -> str:
        """The numbers that have one value for each point, with units in the header."""
        columns = {str(k): v for k, v in self._dataset.data_vars.items() if v.dims == ("point",)}
        of_a_mode = r"mode_.*_(real|imag)" if model_of(self._dataset) == "form" else "mode_.*"
        columns = {name: one for name, one in columns.items() if not re.fullmatch(of_a_mode, name)}
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self._key(name) for name in columns)
        for row in zip(*(column.values for column in columns.values()), strict=True):
            writer.writerow(_cell(plain(value)) for value in row)
        return text.getvalue()

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Figure:
        """The study's figure. With a `path` it is also saved, in the format of its suffix."""
        if not self._dataset.sizes.get("point"):
            raise InputError("this result has no points to plot")
        drawing = importlib.import_module(f"icefold.plots.{self.study}")
        if self.study in _FOR_ANY_MODEL:
            return save_figure(drawing.draw(self._dataset), path)
        if model_of(self._dataset) == "form":
            from icefold.plots import of_forms

            if options.get("index") is not None:
                raise InputError("index is for ice; the figure of a form shows several cycles")
            return save_figure(of_forms.draw(self._dataset), path)
        if "state_point" in self._dataset and self.study != "orbits":
            from icefold.plots import plan_view

            return save_figure(plan_view.draw(self._dataset), path)
        return save_figure(drawing.draw(self._dataset, **options), path)

    def to_vtk(self, path: str | os.PathLike[str]) -> Path:
        """In plan view, write its fields for ParaView: a .pvd file, and a .vtu for each state."""
        return vtk.write(self._dataset, Path(path))

    def to_geotiff(self, path: str | os.PathLike[str], point: int | None = None) -> Path:
        """In plan view, write the fields at a stored `point` as bands.

        By default that is the first fold that has maps of its sensitivity, or else the last point.
        """
        return gis.write_geotiff(self._dataset, Path(path), point)

    def to_geopackage(self, path: str | os.PathLike[str]) -> Path:
        """In plan view, write the grounding lines, the calving front and the outline."""
        return gis.write_geopackage(self._dataset, Path(path))

    def __repr__(self) -> str:
        points = self._dataset.sizes.get("point", 0)
        return f"<{type(self).__name__} of {points} points, {self.status}: {self.ending}>"

    def _key(self, name: str) -> str:
        """A variable's name with its unit, if that is the same in every case."""
        unit = self._dataset[name].attrs.get("units", "")
        if name.startswith(_OWN_UNITS) or "symbol" in self._dataset[name].attrs:
            return name
        return name + _SUFFIXES.get(unit, "_" + unit.replace("/", "_per_"))

    def _pick(self, row: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        observed = [name + end for name in self._observed for end in ("", "_min", "_max")]
        picked = {self._key(name): plain(row[name]) for name in (*names, *observed) if name in row}
        picked |= {
            alias: picked[key] for key, alias in _ALIASES.items() if observed and key in picked
        }
        return {k: v for k, v in picked.items() if v is not None or not k.startswith("period")}

    @cached_property
    def _observed(self) -> list[str]:
        return observed_in(self._dataset)


def plain(value: Any) -> Any:
    """A value that JSON can hold: None stands for what is not a finite number."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    """Spreadsheets would run text that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t")) else value


def save_figure(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        kind = Path(path).suffix[1:].lower()
        if kind not in ("png", "pdf", "svg", "eps"):
            raise InputError(f"a figure's name must end in .png, .pdf, .svg or .eps: {path}")
        content = io.BytesIO()
        figure.savefig(content, format=kind, dpi=180)
        write_whole(Path(path), content.getvalue())
    return figure
