"""The figures of an assessment in plan view."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from icefold.datasets.pieces import indices
from icefold.plots import assessment, locator, maps, style

_SIZE = (4.8, 4.3)


def alone(draw: Callable[..., None], *arguments: Any) -> Figure:
    """One narrow panel, so that a phone can show it. It is as tall as its map."""
    figure, axes = style.panels("", 1, 1, _SIZE)
    draw(axes, *arguments)
    if (aspect := axes.get_aspect()) != "auto":
        shape = float(aspect) * np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
        figure.set_figheight(
            0.7 + 3.2 * float(np.clip(shape, 0.55, 1.3)) + 0.5 * bool(axes.get_legend())
        )
        figure.draw_without_rendering()  # with a fixed aspect, one pass leaves labels outside
        figure.draw_without_rendering()
    return figure


def staircase(axes: Axes, diagram: xr.Dataset, found: Mapping[str, Any]) -> None:
    for member in found["ensemble"]:
        if "staircases" in member:
            value, size = np.transpose(member["staircases"]["warming"]["path"])
            axes.plot(value, 100 * size, color=style.FAINT, linewidth=0.7, label="members")
    value, size = diagram["parameter"].values, 100 * diagram["vaf"].values / found["vaf_m3"]
    for rows in indices(diagram["piece"].values):
        grows = np.convolve(diagram["unstable"].values[rows] > 0, [1, 1])[1:-1] > 0
        for a, b, is_unstable in zip(rows, rows[1:], grows, strict=False):
            look = (
                ("--", style.UNSTABLE, "unstable")
                if is_unstable
                else (".-", style.STABLE, "stable")
            )
            axes.plot(value[[a, b]], size[[a, b]], look[0], color=look[1], label=look[2])
    for step, row in zip(found["staircases"]["warming"]["steps"], found["tipping"], strict=True):
        start, end = ((step["value"], size[step[f"point_{k}"]]) for k in ("before", "after"))
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
        axes.update_datalim([end])
        if row["value_error"] is not None:
            about: dict[str, Any] = {"color": "black", "capsize": 3, "label": "on the finest mesh"}
            axes.errorbar(
                row["value"], (start[1] + end[1]) / 2, xerr=row["value_error"], fmt="s", **about
            )
        if step["is_fold"]:
            style.mark(axes, "fold", *start)
    for onset in found["staircases"]["warming"]["hopf_points"]:
        style.mark(axes, "hopf", onset["value"], size[np.abs(value - onset["value"]).argmin()])
    axes.plot(value[0], 100, "*", color=style.THEORY, markersize=14, zorder=6, label="today")
    axes.set(xlabel="warming of the ocean (K)", ylabel="ice above flotation (% of today's)")
    style.sea_level_axis(axes, diagram, 100, found["vaf_m3"] / 100)
    assessment.band(axes, {**found, "tipping": found["tipping"][:1]}, "warming")
    style.legend(axes, **assessment.BELOW)


def grounding_lines(axes: Axes, diagram: xr.Dataset, found: Mapping[str, Any]) -> None:
    """Today's, and those before and after each large retreat."""
    steps, last = found["staircases"]["warming"]["steps"], diagram.sizes["point"] - 1
    maps.bed(axes, diagram, 0)
    lines = [(0, "black", "-", "today")]
    for step, colour in zip(steps, style.CYCLE, strict=False):
        label = f"{'after' if step['rests'] else 'during'} {step['value']:.2g} K"
        lines += [
            (step["point_before"], colour, ":", ""),
            (step["point_after"], colour, "-", label),
        ]
    if last not in [point for point, *_ in lines]:
        lines.append((last, style.CYCLE[4], "-", f"at {float(diagram['parameter'][last]):.2g} K"))
    for point, colour, dashes, label in lines:
        maps.grounding_line(axes, diagram, point, colors=colour, linestyles=dashes, linewidths=1.1)
        axes.plot([], [], dashes, color=colour, label=label)
    maps.close_up(axes, diagram, maps.state_at(diagram, last)["above_flotation"].values < 0)
    locator.graticule(axes, diagram)
    style.legend(axes, **assessment.BELOW | maps.LEGEND_BELOW)
