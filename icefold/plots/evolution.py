"""The grounding line in time, and its path over the bifurcation diagram."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from icefold.plots import branch, style


def draw(history: xr.Dataset) -> Figure:
    figure, (left, right) = style.panels(style.title_of(history), 1, 2, (10, 4.2))
    times, label = style.time_axis(history, history["year"].values)
    left.plot(times, history["x_g"] / 1e3, color="black", linewidth=1.2)
    left.set(xlabel=label, ylabel=style.X_G)
    left.ticklabel_format(useOffset=False)
    if "steady_parameter" in history:
        _path(right, history)
    else:
        branch.profiles(right, history, {"start": 0, "end": len(times) - 1})
    return figure


def _path(axes: Axes, history: xr.Dataset) -> None:
    steady, x_g = history["steady_parameter"], history["x_g"].values / 1e3
    forced = history[f"forcing_{steady.attrs['symbol']}"]
    states = steady.values, history["steady_x_g"].values / 1e3, history["steady_unstable"].values
    style.by_stability(axes, *states, piece=history["steady_piece"])
    axes.plot(forced, x_g, color="black", linewidth=0.9, label="path")
    axes.plot(forced[0], x_g[0], "o", color="black", markerfacecolor="white", label="start")
    axes.plot(forced[-1], x_g[-1], "o", color="black", markersize=3.5, label="end")
    style.parameter_axis(axes, steady.assign_attrs(scale=forced.attrs["scale"]))
    if np.ptp(x_g) < 0.05 * np.ptp(history["steady_x_g"].values / 1e3):
        axes.set_title("the path is short on this scale", fontsize="small")
    axes.set_ylabel(style.X_G)
    style.legend(axes)
