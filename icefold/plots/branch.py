"""The bifurcation diagram, beside ice profiles on the bed."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from continuation.steady.branch import CLOSED
from continuation.steady.pieces import GAVE_UP
from icefold.datasets.pieces import indices, pieces
from icefold.plots import noise, style

_MOST_PROFILES = 8


def draw(branch: xr.Dataset, theory: Any = None) -> Figure:
    is_busy = np.count_nonzero(branch["kind"].values != "step") > 10
    height, ratios = (7.0, (1, 1)) if is_busy else (4.2, (2, 3))
    margins = {"left": 0.075, "right": 0.98, "wspace": 0.22}
    margins |= {"bottom": (0.85 if is_busy else 0.525) / height, "top": 1 - 0.42 / height}
    figure, (left, right) = style.panels(
        style.title_of(branch), 1, 2, (10, height), width_ratios=ratios, **margins
    )
    if "x_g_std" in branch:  # the figure grows downwards, by a row of early warnings
        figure.set_figheight(taller := height + 3.4)
        below = {side: 1 - (1 - margins[side]) * height / taller for side in ("bottom", "top")}
        figure.axes[0].get_gridspec().update(**below)  # type: ignore[union-attr]
        for axes in (left, right):
            axes.set_subplotspec(axes.get_subplotspec())
        strip = margins | {"bottom": 0.55 / taller, "top": 3.1 / taller, "wspace": 0.35}
        noise.draw_on(figure.subplots(1, 3, gridspec_kw=strip), branch)
    diagram(left, branch)
    if theory is not None:
        for rows in indices(branch["piece"].values):
            line = theory[rows], branch["x_g"].values[rows] / 1e3
            left.plot(*line, ":", color=style.THEORY, label="boundary-layer theory")
    left.margins(0.08, 0.03 if is_busy else 0.08)
    under = {"loc": "upper left", "bbox_to_anchor": (0, -0.08), "ncols": 6}
    style.legend(left, **(under if is_busy else {}))
    shown = dict(zip("abcdefgh", _worth_showing(branch), strict=False))
    for letter, index in shown.items():
        place = float(branch["parameter"][index]), float(branch["x_g"][index]) / 1e3
        left.plot(*place, ".", color="black", markersize=4)
        around = branch["parameter"].values[max(index - 1, 0) : index + 2]
        is_leftmost = branch["kind"][index] == "fold" and place[0] == around.min()
        offset = (-12, -3) if is_leftmost else (6, -9) if branch["unstable"][index] else (5, 4)
        left.annotate(letter, place, offset, textcoords="offset points", fontweight="bold")
    profiles(right, branch, shown)
    return figure


def diagram(axes: Axes, branch: xr.Dataset) -> None:
    parameter, x_g, kinds = (
        branch["parameter"].values,
        branch["x_g"].values / 1e3,
        branch["kind"].values,
    )
    style.by_stability(axes, parameter, x_g, branch["unstable"].values, piece=branch["piece"])
    limits = _limits_met(branch)
    if limits:
        cross: dict[str, Any] = {"color": style.FAINT, "markersize": 5, "zorder": 4}
        axes.plot(parameter[limits], x_g[limits], "x", label="limit of the model", **cross)
    style.mark_events(axes, kinds, parameter, x_g)
    style.parameter_axis(axes, branch["parameter"])
    axes.set_ylabel(style.X_G)


def _limits_met(branch: xr.Dataset) -> list[int]:
    """The ends of pieces that are no ends of the range."""
    symbol, found = branch["parameter"].attrs["symbol"], []
    for piece, rows in zip(pieces(branch), indices(branch["piece"].values), strict=True):
        for reason, row in ((piece["beginning"], rows[0]), (piece["ending"], rows[-1])):
            if reason and symbol not in reason.split() and not reason.startswith((CLOSED, GAVE_UP)):
                found.append(int(row))
    return found


def profiles(axes: Axes, states: xr.Dataset, shown: dict[str, int]) -> None:
    """The labelled states, on the sea floor."""
    x, floor, sea = (
        states["x"].values / 1e3,
        states["sea_floor"].values,
        states.attrs["sea_level_m"],
    )
    right_edge = min(1.08 * float(states["x_g"].max()) / 1e3, x[-1])
    if "v_sea" in states:  # room for the forebulge
        right_edge = min(1.5 * right_edge, x[-1])
    if "x_front" in states:
        right_edge = max(
            right_edge, 1.02 * float(states["x_front"][list(shown.values())].max()) / 1e3
        )
    if "x_observed_shelf" in states.coords:
        right_edge = max(right_edge, 1.02 * float(states["x_observed_shelf"].max()) / 1e3)
    x, floor = x[x <= right_edge], floor[x <= right_edge]
    lowest = min(floor.min(), float(states["bed"].min())) - 200
    axes.fill_between(x, floor, sea, where=floor < sea, color="#dcecf7", linewidth=0)
    axes.fill_between(x, lowest, floor, color="#e4d9c6", linewidth=0)
    is_loaded = "w" in states or "v" in states
    name = "sea floor" if is_loaded else "bed"
    if "table_bed" in states:
        axes.plot(
            states["x_table"] / 1e3,
            states["table_bed"],
            color=style.FAINT,
            linewidth=0.5,
            label="table",
        )
        name += f", smoothed over {states['table_bed'].attrs['smoothing_m'] / 1e3:g} km"
    axes.plot(x, floor, color="#6b5334", linewidth=1.2, label=name)
    z = np.array([0, *states["z_h"].values, 1])
    for label, index in shown.items():
        state = states.isel(point=index)
        bed, along = state["bed"].values, z * float(state["x_g"]) / 1e3
        surface = bed + state["h"].values
        grows = "unstable" in state and state["unstable"] > 0
        line, colour = ("--", style.UNSTABLE) if grows else ("-", style.STABLE)
        outline = along, np.array([surface[0], *surface, bed[-1]])
        if "x_shelf" in state:  # out along the top of the shelf, and back underneath
            afloat, base = state["x_shelf"].values / 1e3, state["shelf_base"].values
            top = base + state["h_shelf"].values
            afloat[0] = float(state["x_front"]) / 1e3  # the first node is just short of it
            outline = (
                np.r_[along[:-1], afloat[::-1], afloat],
                np.r_[outline[1][:-1], top[::-1], base],
            )
        axes.plot(*outline, line, color=colour, linewidth=1.2)
        if is_loaded:
            axes.plot(along[1:-1], bed, color="#6b5334", linewidth=0.6, label="bed under the ice")
        if "v_sea" in state:
            out, sunk = state["x_sea"].values / 1e3, state["v_sea"].values
            axes.plot(out, np.interp(out, x, floor) - sunk, color="#6b5334", linewidth=0.6)
        axes.annotate(
            label,
            (along[-1], bed[-1]),
            (0, -11),
            textcoords="offset points",
            ha="center",
            fontweight="bold",
        )
    if "v_sea" in states:  # it is too slight to see on the bed itself
        inset, state = (
            axes.inset_axes((0.72, 0.5, 0.26, 0.24)),
            states.isel(point=max(shown.values())),
        )
        rise = -state["v_sea"].values
        is_near = np.arange(len(rise)) >= np.argmax(np.abs(rise) > 0.005 * np.abs(rise).max())
        inset.plot(state["x_sea"][is_near] / 1e3, rise[is_near], color="#6b5334", linewidth=1)
        inset.axhline(0, color=style.FAINT, linewidth=0.5)
        inset.set_title("uplift beyond the ice (m)", fontsize="x-small")
        inset.tick_params(labelsize="x-small")
    axes.set(xlim=(0, right_edge), xlabel="distance from the divide (km)", ylabel="elevation (m)")
    axes.set_ylim(bottom=lowest - 200)
    axes.axhspan(lowest - 200, lowest, color="#e4d9c6", linewidth=0)
    style.legend(axes, loc="upper right")


def _worth_showing(branch: xr.Dataset) -> list[int]:
    """Special points, the ends, and a state between each two, so far as their labels stay apart."""
    x_g = branch["x_g"].values
    special = np.flatnonzero(branch["kind"].values != "step").tolist()
    corners = sorted({0, *special, len(x_g) - 1})
    middles = (x_g[corners[1:]] + x_g[corners[:-1]]) / 2
    between = [int(np.abs(x_g - middle).argmin()) for middle in middles]
    gap = max(0.025 * x_g.max(), np.ptp(x_g) / _MOST_PROFILES if len(special) > 6 else 0)
    chosen: list[int] = []
    for index in [*special, 0, len(x_g) - 1, *between]:
        if all(abs(x_g[index] - x_g[other]) > gap for other in chosen):
            chosen.append(index)
    return sorted(chosen[:_MOST_PROFILES], key=lambda index: x_g[index])
