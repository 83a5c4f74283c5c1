"""The members of an ensemble in time, and the chance of having tipped."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from icefold.datasets import chances
from icefold.plots import style

_MOST_LINES = 60


def draw(ensemble: xr.Dataset) -> Figure:
    figure, (left, right) = style.panels(style.title_of(ensemble), 1, 2, (10, 4.2))
    years = ensemble["time"].values
    times, time_label = style.time_axis(ensemble, years)
    for x_g, tipped in zip(
        ensemble["member_x_g"].values[:_MOST_LINES], ensemble["tipped_year"].values, strict=False
    ):
        colour, label = (style.STABLE, "holds") if np.isnan(tipped) else (style.UNSTABLE, "tips")
        left.plot(times, x_g / 1e3, color=colour, linewidth=0.6, alpha=0.7, label=label)
    left.set(xlabel=time_label, ylabel=style.X_G)
    left.ticklabel_format(axis="y", useOffset=False)
    rows = chances.by_year(ensemble, years)
    chance, low, high = (
        [100 * row[key] for row in rows] for key in ("chance", "chance_low", "chance_high")
    )
    right.fill_between(
        times,
        low,
        high,
        step="post",
        color=style.UNSTABLE,
        alpha=0.2,
        linewidth=0,
        label="95 % interval",
    )
    right.step(
        times,
        chance,
        where="post",
        color=style.UNSTABLE,
        label=f"of {ensemble.sizes['point']} members",
    )
    right.set(xlabel=time_label, ylabel="chance of having tipped (%)", ylim=(-2, 102))
    for axes in (left, right):
        style.legend(axes)
    return figure
