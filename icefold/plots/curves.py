"""The plane of two parameters, cut into regions by curves of folds and Hopf points."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from icefold.datasets.pieces import indices
from icefold.plots import style

_COLOURS = {"fold": style.STABLE, "hopf": style.UNSTABLE}
_SHADES = ("#cfe0f0", "#9fc1e2", "#6fa3d4")
_RASTER = 500


def draw(curves: xr.Dataset) -> Figure:
    figure, (left, right) = style.panels(
        style.title_of(curves), 1, 2, (10, 4.2), width_ratios=(3, 2)
    )
    plane(left, curves)
    has_period = bool(np.isfinite(curves["period"]).any())
    measure, label = ("period", "period (kyr)") if has_period else ("x_g", style.X_G)
    for _, one in curves.groupby("curve"):
        right.plot(one["second"], one[measure] / 1e3, color=_COLOURS[one["curve_type"].values[0]])
    style.parameter_axis(right, curves["second"])
    right.set_ylabel(label)
    return figure


def plane(axes: Axes, curves: xr.Dataset) -> None:
    first, second = (style.on_mesh(curves, name) for name in ("parameter", "second"))
    for rows in indices(curves["curve"].values):
        kind = str(curves["curve_type"].values[rows[0]])
        label = style.NAMES.get(kind, kind) + "s"
        axes.plot(first[rows], second[rows], color=_COLOURS[kind], label=label)
    for kind in ("cusp", "bogdanov-takens"):
        if (found := curves["kind"].values == kind).any():
            style.mark(axes, kind, first[found], second[found])
            axes.lines[-1].set_clip_on(False)  # where curves end in it, it is on the frame
    style.extrapolated(axes, curves, "parameter", "second")
    style.parameter_axis(axes, curves["parameter"])
    style.parameter_axis(axes, curves["second"], "y")
    axes.margins(0.12, 0)
    _shade(axes, curves)
    style.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)


def _shade(axes: Axes, curves: xr.Dataset) -> None:
    """Each curve that a horizontal line crosses adds or takes two states, or an oscillation."""
    limits = axes.get_xlim(), axes.get_ylim()
    x, y = (
        (np.geomspace if scale == "log" else np.linspace)(*ends, _RASTER)
        for scale, ends in zip((axes.get_xscale(), axes.get_yscale()), limits, strict=True)
    )
    folds, hopf = (_count(curves, kind, x, y, axes) for kind in ("fold", "hopf"))
    rest = "one steady state" if folds.any() else "no growing oscillation"
    axes.fill([], [], facecolor="white", edgecolor=style.FAINT, label=rest)
    for pairs, shade in enumerate(_SHADES, 1):
        if (folds >= pairs).any():
            axes.contourf(x, y, folds, [pairs - 0.5, 1e9], colors=[shade])
            more = " or more" if pairs == len(_SHADES) else ""
            axes.fill(
                [],
                [],
                color=shade,
                label=f"{('three', 'five', 'seven')[pairs - 1]}{more} steady states",
            )
    if hopf.any():
        axes.contourf(x, y, hopf, [0.5, 1e9], colors=[style.UNSTABLE], alpha=0.2)
        axes.fill([], [], color=style.UNSTABLE, alpha=0.2, label="growing oscillation")
    axes.set(xlim=limits[0], ylim=limits[1])


def _count(curves: xr.Dataset, kind: str, x: Any, y: Any, axes: Axes) -> Any:
    # Lines are straight on the page, and the shading must meet them.
    across, up = (axis.get_transform().transform for axis in (axes.xaxis, axes.yaxis))
    x, y = (
        across(x),
        np.clip(up(y), *np.sort(up(y))[[0, -1]] + np.ptp(up(y)) * np.array([1e-9, -1e-9])),
    )
    columns = [curves[name].values for name in ("curve", "curve_type", "side")]
    points = zip(
        *columns,
        across(style.on_mesh(curves, "parameter")),
        up(style.on_mesh(curves, "second")),
        strict=True,
    )
    count = np.zeros((len(y), len(x)))
    sides: dict[int, float] = {}
    for (number, its_kind, side, x0, y0), (following, _, _, x1, y1) in pairwise(points):
        if number == following and its_kind == kind and y0 != y1:
            # The side is unsure just where a curve turns, and flips each time that it does.
            sense = sides.setdefault(number, side * np.sign(y1 - y0)) * np.sign(y1 - y0)
            rows = (min(y0, y1) <= y) & (y < max(y0, y1))
            count[rows] += sense * (x > (x0 + (y[rows] - y0) / (y1 - y0) * (x1 - x0))[:, None])
    return count - count.min(axis=1, keepdims=True)
