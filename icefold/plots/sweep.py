"""The branches of a sweep in one diagram."""

from __future__ import annotations

import json

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from icefold.plots import style

_MOST_LABELS = 12


def draw(sweep: xr.Dataset) -> Figure:
    figure, axes = style.panels(style.title_of(sweep), 1, 1, (7.5, 4.5))
    labels = [case["label"] for case in json.loads(sweep.attrs["cases"])]
    for number in sorted(set(sweep["case"].values)):
        one = sweep.isel(point=sweep["case"].values == number)
        colour = matplotlib.colors.to_hex(
            matplotlib.colormaps["viridis"](0.9 * (number - 1) / len(labels))
        )
        x, y, drawn = style.on_mesh(one, "parameter"), style.size_of(one)[0], len(axes.lines)
        style.by_stability(axes, x, y, one["unstable"].values, colour, piece=one["piece"])
        for line in axes.lines[drawn:]:
            line.set_label("_")
        if (number - 1) % -(-len(labels) // _MOST_LABELS) == 0:
            axes.plot([], [], color=colour, label=labels[number - 1])
    axes.plot([], [], "--", color=style.FAINT, label="unstable")
    sizes, label = style.size_of(sweep)
    style.mark_events(axes, sweep["kind"].values, style.on_mesh(sweep, "parameter"), sizes, 4)
    style.parameter_axis(axes, sweep["parameter"])
    axes.set_ylabel(label)
    style.legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
