"""Where each field decides a fold: as maps in plan view, and along x on a flowline."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from icefold.datasets import sensitivities
from icefold.datasets.variables import model_of
from icefold.plots import maps, style
from marine_ice.errors import InputError

NAMES = {"bed": "bed", "C": "friction", "A": "rate factor", "a": "snowfall", "melt": "melt"}
_DECADES = 2  # of the colour scale, to either side of zero


def draw(result: xr.Dataset, point: int | None) -> Figure:
    if model_of(result) == "form":
        raise InputError("a form's sensitivities are not drawn; to_xarray() has their densities")
    if not (folds := sensitivities.folds_with_densities(result)):
        raise InputError(
            "this result has no maps of a fold's sensitivity; use continue --sensitivity"
        )
    if (point := folds[0] if point is None else point) not in folds:
        raise InputError(f"point {point} is no fold; choose from {folds}")
    title = f"{result.attrs['title']}: what decides {maps.name_of(result, point)}"
    if model_of(result) == "flowline":
        return _along_x(title, result, point)
    state = maps.state_at(result, point)
    names = [name for name in NAMES if f"sensitivity_map_{name}" in result]
    rows = (len(names) + ("survey_gain" in result) + 1) // 2
    shape = np.clip(np.ptp(result["node_y"].values) / np.ptp(result["node_x"].values), 0.45, 1)
    figure, panels = style.panels(
        title, rows, 2, (9.5, 0.6 + rows * (0.9 + 3.2 * shape)), squeeze=False
    )
    spare = list(panels.flat)
    for name in names:
        density(spare.pop(0), result, point, name, state[f"sensitivity_map_{name}"])
    if "survey_gain" in result:
        places = json.loads(result.attrs["survey_places"])[str(point)]
        survey(spare.pop(0), result, point, state["survey_gain"], places)
    for axes in spare:
        axes.set_axis_off()
    return figure


def density(axes: Axes, result: xr.Dataset, point: int, name: str, values: xr.DataArray) -> None:
    """Over the state at that `point`."""
    most = float(np.abs(values).max()) or 1.0
    # Just above a whole power, since the first tick would otherwise crowd that of 0.
    least = 1.001 * 10.0 ** (round(np.log10(most)) - _DECADES)
    colours = SymLogNorm(least, linscale=0.5, vmin=-most, vmax=most)
    maps.paint(axes, result, point, values.values, values.attrs["units"], cmap="RdBu", norm=colours)
    maps.grounding_line(axes, result, point, colors="black", linewidths=0.7)
    maps.close_up(axes, result, np.abs(values.values) >= most / 10**_DECADES * bool(values.any()))
    axes.set_title(f"by the {NAMES[name]}", fontsize="medium")


def survey(
    axes: Axes,
    result: xr.Dataset,
    point: int,
    gain: xr.DataArray,
    places: Sequence[Mapping[str, Any]],
) -> None:
    label = "less σ after one survey (%)"
    maps.paint(
        axes, result, point, 100 * gain.values, label, cmap=maps.pale("Purples", 0.05, 0.75), vmin=0
    )
    maps.grounding_line(axes, result, point, colors="black", linewidths=0.7)
    maps.close_up(axes, result, gain.values >= gain.values.max() / 10**_DECADES)
    for number, place in enumerate(places, 1):
        axes.plot(
            x := place["x_m"] / 1e3,
            y := place["y_m"] / 1e3,
            "o",
            color=style.UNSTABLE,
            markersize=4,
        )
        axes.annotate(str(number), (x, y), (3, 3), textcoords="offset points", fontweight="bold")
    axes.set_title("where to survey the bed", fontsize="medium")


def _along_x(title: str, result: xr.Dataset, point: int) -> Figure:
    names = [name for name in NAMES if f"sensitivity_line_{name}" in result]
    figure, panels = style.panels(title, len(names), 1, (6.5, 1 + 2.4 * len(names)), squeeze=False)
    for (axes,), name in zip(panels, names, strict=True):
        values = result[f"sensitivity_line_{name}"][point]
        axes.plot(result["sensitivity_x"][point] / 1e3, values, color=style.STABLE)
        axes.axvline(float(result["x_g"][point]) / 1e3, color=style.FAINT, label="grounding line")
        axes.set(
            xlabel="distance from the divide (km)",
            ylabel=f"by the {NAMES[name]},\n{values.attrs['units']}",
        )
        style.legend(axes)
    return figure
