"""The figures of an assessment in plan view."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from icefold.datasets.pieces import indices
from icefold.datasets.staircases import COLDEST
from icefold.plots import assessment, locator, maps, style

_SIZE = (4.8, 4.3)
_STABLE, _UNSTABLE = (".-", style.STABLE, "stable"), ("--", style.UNSTABLE, "unstable")


def alone(draw: Callable[..., None], *arguments: Any) -> Figure:
    """One narrow panel, so that a phone can show it. It is as tall as its map."""
    figure, axes = style.panels("", 1, 1, _SIZE)
    draw(axes, *arguments)
    if (aspect := axes.get_aspect()) != "auto":
        shape = float(aspect) * np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
        figure.set_figheight(
            0.7 + 3.2 * float(np.clip(shape, 0.55, 1.3)) + 0.5 * bool(axes.get_legend())
        )
    return figure


def staircase(axes: Axes, diagram: xr.Dataset, found: Mapping[str, Any]) -> None:
    """The eventual loss against the warming."""
    stairs, whole = found["staircases"]["warming"], _whole_rise(diagram, found)
    for member in found["ensemble"]:
        if "staircases" in member:
            value, size = np.transpose(member["staircases"]["warming"]["path"])
            axes.plot(
                value,
                whole * (1 - size),
                ".-",
                color=style.FAINT,
                linewidth=0.6,
                markersize=2,
                label="members",
            )
    value, loss = diagram["parameter"].values, whole * (1 - diagram["vaf"].values / found["vaf_m3"])
    _states(axes, diagram, loss)
    if colder := [one for one in found["cooled"] if one["warming"] < stairs["path"][0][0]]:
        warmings = [*(one["warming"] for one in colder), stairs["today"]]
        rises = [*(one["sea_level_equivalent_m"] for one in colder), found["committed_sea_level_m"]]
        axes.plot(warmings, 1e3 * np.array(rises), ".-", color=style.STABLE, label="stable")
    for step, row in zip(stairs["steps"], found["tipping"], strict=True):
        _retreat(axes, step, row, loss)
    for onset in stairs["hopf_points"]:
        style.mark(axes, "hopf", onset["value"], loss[np.abs(value - onset["value"]).argmin()])
    axes.plot(value[0], 0, "*", color=style.THEORY, markersize=14, zorder=6, label="today")
    axes.set(xlabel="warming of the ocean (K)", ylabel="eventual rise of the sea (mm)")
    shares = (lambda rise: 100 * rise / whole, lambda share: whole * share / 100)
    axes.secondary_yaxis("right", functions=shares).set_ylabel("ice above flotation lost (%)")
    assessment.band(axes, {**found, "tipping": found["tipping"][:1]}, "warming")
    style.legend(axes, **assessment.BELOW)


def _whole_rise(diagram: xr.Dataset, found: Mapping[str, Any]) -> float:
    """In mm, of all today's ice above flotation."""
    return 1e3 * style.rise_per_volume(diagram) * found["vaf_m3"]


def _states(axes: Axes, diagram: xr.Dataset, loss: Any) -> None:
    value, grows = diagram["parameter"].values, diagram["unstable"].values > 0
    is_moving = diagram["kind"].values == "transient"
    for rows in indices(diagram["piece"].values):
        for a, b in pairwise(rows[~is_moving[rows]]):
            dashes, colour, label = _UNSTABLE if grows[a] or grows[b] else _STABLE
            axes.plot(value[[a, b]], loss[[a, b]], dashes, color=colour, label=label)
    axes.plot(value[~grows & ~is_moving], loss[~grows & ~is_moving], ".", color=style.STABLE)
    if (is_cut := is_moving & (np.arange(len(value)) > 0)).any():
        axes.plot(value[is_cut], loss[is_cut], "^", color=style.STABLE, label="at least")


def _retreat(axes: Axes, step: Mapping[str, Any], row: Mapping[str, Any], loss: Any) -> None:
    start, end = ((step["value"], loss[step[f"point_{k}"]]) for k in ("before", "after"))
    axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    if row["value_error"]:
        about: dict[str, Any] = {"color": "black", "capsize": 3, "label": "on the finest mesh"}
        axes.errorbar(
            row["value"], (start[1] + end[1]) / 2, xerr=row["value_error"], fmt="s", **about
        )
    if step["is_fold"]:
        style.mark(axes, "fold", *start)
    elif step["depends_on_start"] or step["is_upper_bound"]:
        axes.plot(*start, "D", color="black", markersize=5, label="jump from today's state")


def sea_level(axes: Axes, found: Mapping[str, Any]) -> None:
    for run, colour in zip(found["from_today"], (style.UNSTABLE, style.STABLE), strict=False):
        if run["path"]:
            year, rise = np.transpose(run["path"])
            axes.plot(
                year,
                1e3 * rise,
                color=colour,
                label="today's ocean" if run["is_today"] else f"{-COLDEST:g} K colder",
            )
            if (fast := run["fast_phase_year"]) is not None:
                begins = fast, 1e3 * np.interp(fast, year, rise)
                axes.plot(
                    *begins, "o", color="black", markerfacecolor="white", label="fast phase begins"
                )
    if path := (found.get("on_a_fixed_bed") or {}).get("path"):
        year, rise = np.transpose(path)
        axes.plot(year, 1e3 * rise, "--", color=style.UNSTABLE, label="today's, on a fixed bed")
    axes.set(xlabel="years from today", ylabel="rise of the sea (mm)")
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
