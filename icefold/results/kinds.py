"""The result of each study, and opening a stored one."""

from __future__ import annotations

import json
import os
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from continuation.steady.branch import EVENTS
from icefold.case.case import Case
from icefold.case.record import from_record, functions_of
from icefold.datasets import chances, mechanism, pieces, sensitivities
from icefold.datasets.variables import OVERSHOOT, Row, model_of, to_rows
from icefold.results import folder
from icefold.results.base import Result, plain, save_figure
from marine_ice import parameters, theory
from marine_ice.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHELF = ("x_front", "front_thickness", "effective_buttressing")
_PLAN = ("vaf", "vaf_error", "grounded_area", "parameter_on_mesh", "period_error")


class Branch(Result):
    """Steady states along one parameter."""

    study = "branch"
    _event_kinds = EVENTS
    _event_columns = (
        "parameter",
        "x_g",
        "period",
        "parameter_error",
        "parameter_std",
        "members_std",
        "x_g_error",
        "piece",
        *_SHELF,
        *_PLAN,
    )
    _at_columns = (
        "parameter",
        "x_g",
        "unstable",
        "growth",
        "x_g_error",
        "piece",
        "x_g_std",
        "recovery_time",
        "noise_is_linear",
        *_SHELF,
        *_PLAN,
    )

    @property
    def pieces(self) -> list[SimpleNamespace]:
        """From the divide to the sea, with the attributes that `summary` has as keys."""
        return [SimpleNamespace(**row) for row in pieces.pieces(self._dataset)]

    def summary(self) -> dict[str, Any]:
        summary = super().summary()
        for event in summary["events"]:
            if event["type"] == "fold" and model_of(self._dataset) != "form":
                event["tips"] = pieces.tips(self._dataset, event["index"])
            if event["type"] == "fold":
                event |= sensitivities.of_fold(self._dataset, event["index"])
        return summary | {
            "pieces": pieces.pieces(self._dataset),
            "stretches": list(pieces.stretches(self._dataset)),
            "gaps": json.loads(self._dataset.attrs.get("gaps", "[]")),
            "unsearched": json.loads(self._dataset.attrs.get("unsearched", "[]")),
        }

    def mechanism(self, index: int, frame: Literal["x", "z"] = "x") -> xr.Dataset:
        """The mode of the point `index`, and what drives it, at fixed x or at fixed z = x/x_g."""
        if model_of(self._dataset) != "flowline":
            raise InputError("mechanism is for a flowline; in plan view, plot_modes maps the modes")
        return mechanism.mechanism(self._dataset, index, frame)

    def schoof(self) -> np.ndarray[Any, Any]:
        """For each point's x_g, the parameter at which boundary-layer theory has a steady state."""
        if self.case.glacier.shelf_buttresses:
            raise InputError("boundary-layer theory does not cover a shelf that drags at its sides")
        name, start = self._dataset["parameter"].attrs["symbol"], self._dataset["parameter"].values
        is_positive = parameters.describe(name).positive
        x_g = self._dataset["x_g"].values
        return theory.balancing_value(self.case.glacier, x_g, name, start, positive=is_positive)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, schoof: bool = False, **options: Any
    ) -> Figure:
        """The diagram beside ice profiles; `schoof` overlays boundary-layer theory."""
        return super().plot(path, theory=self.schoof() if schoof else None, **options)

    def plot_sensitivity(
        self, path: str | os.PathLike[str] | None = None, point: int | None = None
    ) -> Figure:
        """Where each field decides the fold at that `point`, or else the first."""
        from icefold.plots import sensitivity

        return save_figure(sensitivity.draw(self._dataset, point), path)

    def plot_modes(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The mechanism at the first few special points and points asked for."""
        from icefold.plots import maps, modes, of_forms

        chosen = np.flatnonzero(self._dataset["kind"] != "step")[:5].tolist() or [0]
        draw: dict[str, Any] = {"plan": maps.modes, "flowline": modes.draw, "form": of_forms.modes}
        return save_figure(draw[model_of(self._dataset)](self._dataset, chosen), path)


class Evolution(Result):
    """An ice sheet in time."""

    study = "evolution"
    _at_columns = (
        *("year", "calendar_year", "x_g", "volume", "sea_level", "budget_error"),
        *_SHELF,
        *_PLAN,
    )

    def summary(self) -> dict[str, Any]:
        rows = to_rows(self._dataset)
        last = self._pick(rows[-1], ("sea_level", "budget_error")) if rows else {}
        last = {} if model_of(self._dataset) == "form" else last
        return super().summary() | last


class Ensemble(Result):
    """Runs in time that differ in their noise."""

    study = "ensemble"

    def summary(self) -> dict[str, Any]:
        if "member" not in self._dataset:
            return super().summary()
        asked = json.loads(self._dataset.attrs["arguments"])["at"]
        rows = chances.by_year(self._dataset, [*asked, float(self._dataset["time"][-1])])
        members = self._dataset.sizes["point"]
        return super().summary() | {"at": rows[:-1], "members": members, **rows[-1]}


class Curves(Result):
    """Folds and Hopf points along a second parameter."""

    study = "curves"
    _event_kinds = ("cusp", "bogdanov-takens")
    _event_columns = _at_columns = (
        *("second", "parameter", "x_g", "period", "curve", "curve_type"),
        *("second_error", "parameter_error", "x_g_error", "second_on_mesh", *_PLAN),
    )


class Orbits(Result):
    """Periodic orbits from a Hopf point."""

    study = "orbits"
    _event_kinds = ("hopf", "cycle-fold")
    _event_columns = ("parameter", "x_g", "vaf", "period", "amplitude")
    _at_columns = (
        *(*_event_columns, "x_g_min", "x_g_max", "vaf_min", "vaf_max"),
        *("unstable", "multiplier", "trivial_error"),
    )

    @property
    def lyapunov(self) -> float:
        """The first Lyapunov coefficient; stable cycles are born if it is negative."""
        return float(self._dataset.attrs.get("lyapunov", np.nan))

    def summary(self) -> dict[str, Any]:
        orbits = [self._pick(row, self._at_columns) for row in to_rows(self._dataset)[1:]]
        return super().summary() | {"lyapunov": plain(self.lyapunov), "orbits": orbits}


class Overshoot(Result):
    """The longest safe stay at each of some peaks of a parameter."""

    study = "overshoot"
    _at_columns = ("parameter", *OVERSHOOT)

    def summary(self) -> dict[str, Any]:
        about = self._dataset.attrs
        values = {
            key: plain(about.get(key)) for key in ("from", "back", "threshold", "rate_threshold")
        }
        return super().summary() | values | {"drifts": bool(about.get("drifts"))}


class Lock(Result):
    """Whether a cycle locks to a forcing, or to each of many."""

    study = "lock"

    @property
    def points(self) -> list[SimpleNamespace]:
        """One for each forcing, with the attributes that `summary` has as keys."""
        return [SimpleNamespace(**row) for row in self.summary()["points"]]

    @property
    def locked(self) -> bool | None:
        """For a single forcing. It is None if that is not known."""
        return self.summary().get("locked")

    @property
    def ratio(self) -> float | None:
        """For a single forcing: the number of its periods in one cycle."""
        return self.summary().get("ratio")

    @property
    def lyapunov_per_yr(self) -> float | None:
        """For a single forcing: the largest Lyapunov exponent."""
        return self.summary().get("lyapunov_per_yr")

    def summary(self) -> dict[str, Any]:
        about, points = self._dataset.attrs, list(map(self._point, to_rows(self._dataset)))
        ratios, widths = (np.ravel(self._dataset.get(k, [])) for k in ("tongue", "tongue_width"))
        free = {
            "free_period_yr": plain(about.get("free_period")),
            **{key: plain(about.get(key)) for key in ("free_amplitude", "free_multiplier", "mean")},
            "tongues": [
                {"ratio": ratio, "half_width_per_amplitude": plain(width)}
                for ratio, width in zip(ratios.tolist(), widths.tolist(), strict=True)
            ],
        }
        single = points[0] if points and not about["is_map"] else {}
        return super().summary() | free | single | {"points": points}

    @staticmethod
    def _point(row: Row) -> dict[str, Any]:
        names = {
            "period_yr": "forcing_period",
            "amplitude": "forcing_amplitude",
            "ratio": "lock_ratio",
            "lyapunov_per_yr": "exponent",
            "lyapunov_error_per_yr": "exponent_error",
            "responses": "responses",
            "evidence": "evidence",
        }
        locked = None if np.isnan(row["locked"]) else bool(row["locked"])
        verdict = {"locked": locked, "converges": bool(row["responses"] == 1)}
        return verdict | {key: plain(row[name]) for key, name in names.items()}


class Convergence(Result):
    """One special point on a sequence of meshes."""

    study = "convergence"

    def summary(self) -> dict[str, Any]:
        levels = [self._pick(row, tuple(row)) for row in to_rows(self._dataset)]
        return super().summary() | {"levels": levels}


class Sweep(Result):
    """The branches of several cases."""

    study = "sweep"

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"cases": json.loads(self._dataset.attrs.get("cases", "[]"))}


class Fit(Result):
    """A state with the observed geometry and its friction. It is steady, or thins as observed."""

    study = "fit"

    @property
    def fitted(self) -> Case:
        """The case that starts from that state."""
        return from_record(json.loads(self._dataset.attrs["fitted"]), functions_of(self.case))

    def summary(self) -> dict[str, Any]:
        return super().summary() | json.loads(self._dataset.attrs.get("fit", "{}"))


KINDS = {
    kind.study: kind
    for kind in (
        Branch,
        Evolution,
        Curves,
        Orbits,
        Overshoot,
        Lock,
        Convergence,
        Sweep,
        Fit,
        Ensemble,
    )
}


def load(path: str | os.PathLike[str]) -> Result:
    """Open a stored result. That needs no Firedrake.

    Args:
        path: A run's folder, or its NetCDF file.

    Returns:
        The result of that study, as far as it came.
    """
    path = Path(path)
    if not path.is_file():
        stored = [file for study in KINDS if (file := path / f"{study}.nc").is_file()]
        if not stored:
            folder.read_request(path)
            raise InputError(f"the run in {path} saved nothing yet; finish it with icefold resume")
        path = stored[0]
    dataset = folder.read_dataset(path)
    return KINDS[dataset.attrs["study"]](dataset, path.parent)
