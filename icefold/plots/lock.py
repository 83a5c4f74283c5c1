"""A forced cycle: its runs from several phases, or its Arnold tongues."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from icefold.datasets.lock import name_of
from icefold.datasets.variables import model_of, observed_in
from icefold.plots import style

_COLOURS = style.CYCLE[:-1]


def draw(result: xr.Dataset) -> Figure:
    title = f"{style.title_of(result)}: {result.attrs['ending']}"
    if not result.attrs["is_map"]:
        figure, (above, below) = style.panels(
            title, 2, 1, (10, 5), sharex=True, height_ratios=(1, 3)
        )
        _runs(above, below, result)
    elif result.attrs["is_sine"]:
        figure, (above, below) = style.panels(title, 2, 1, (9, 7.5), sharex=True, sharey=True)
        _tongues(above, result)
        _exponents(below, result)
    else:
        figure, axes = style.panels(title, 1, 1, (7, 4.4))
        _against_amplitude(axes, result)
    return figure


def _time_unit(result: xr.Dataset) -> tuple[float, str]:
    if model_of(result) == "form":
        return 1.0, ""
    return (1e3, " (kyr)") if result.attrs["free_period"] > 1e3 else (1.0, " (yr)")


def _runs(above: Axes, below: Axes, result: xr.Dataset) -> None:
    if "course" not in result:
        return
    (unit, words), is_form = _time_unit(result), model_of(result) == "form"
    times = result["time"].values / unit
    above.plot(times, result["forcing"], color="black", linewidth=0.7)
    above.set_ylabel(style.label_of(result["forcing"]))
    for course, colour in zip(result["course"].values, _COLOURS, strict=False):
        below.plot(times, course / (1 if is_form else 1e3), color=colour, linewidth=0.8)
    below.set(xlabel=f"time{words}", ylabel=observed_in(result)[0] if is_form else style.X_G)
    below.set_title("runs from five phases of the free cycle", fontsize="medium")
    below.margins(x=0)


def _places(result: xr.Dataset) -> tuple[Any, Any, dict[str, Any]]:
    """Return the periods, the amplitudes, and markers that about fill the frame."""
    periods = result["forcing_period"].values / _time_unit(result)[0]
    amplitudes = result["forcing_amplitude"].values
    side = min(420 / len(set(periods)), 190 / len(set(amplitudes)), 18)
    return periods, amplitudes, {"marker": "s", "s": (0.85 * side) ** 2}


def _tongues(axes: Axes, result: xr.Dataset) -> None:
    (periods, amplitudes, look), locked = _places(result), result["locked"].values
    names = np.array([name_of(r) if r == r else "" for r in result["lock_ratio"].values])
    common = [name for name, _ in Counter(names[locked == 1]).most_common(len(_COLOURS))]
    groups = [
        (f"locked {name}", (locked == 1) & (names == name), colour)
        for name, colour in zip(common, _COLOURS, strict=False)
    ]
    groups.append(("locked otherwise", (locked == 1) & ~np.isin(names, common), "#555555"))
    groups.append(("not locked", locked == 0, "#e4e4e4"))
    for label, chosen, colour in groups:
        if chosen.any():
            axes.scatter(periods[chosen], amplitudes[chosen], color=colour, label=label, **look)
    leaves = np.char.startswith(result["evidence"].values.astype(str), "a run left")
    for label, chosen, marker in (("beyond the model", leaves, "x"), ("not known", ~leaves, "$?$")):
        if (chosen := chosen & np.isnan(locked)).any():
            axes.scatter(
                periods[chosen], amplitudes[chosen], 25, "black", marker=marker, label=label
            )
    _predicted(axes, result, amplitudes.max())
    axes.set_ylabel(f"amplitude of {style.label_of(result['forcing_amplitude'])}")
    axes.set_title("periods of the forcing : cycles", fontsize="medium")
    style.legend(axes, loc="upper left", bbox_to_anchor=(1, 1), markerscale=0.7)


def _predicted(axes: Axes, result: xr.Dataset, largest: float) -> None:
    """The edges of the tongues for a weak forcing, from the phase response curve."""
    limits, free = axes.get_xlim(), result.attrs["free_period"] / _time_unit(result)[0]
    for ratio, width in zip(result["tongue"].values, result["tongue_width"].values, strict=True):
        if np.isnan(width):
            continue
        heights = np.array([1, 0, 1]) * min(largest, 0.15 / (width or 1e-300))
        edges = free / ratio * (1 + width * heights * [-1, 0, 1])
        axes.plot(edges, heights, color="black", linewidth=0.8, label="by the phase response")
    axes.set_xlim(limits)


def _exponents(axes: Axes, result: xr.Dataset) -> None:
    periods, amplitudes, look = _places(result)
    per_cycle = result["exponent"].values * result.attrs["free_period"]
    largest = np.nanmax(np.append(np.abs(per_cycle), 1e-3))
    colours: dict[str, Any] = {"cmap": "RdBu_r", "norm": CenteredNorm(0, largest)}
    dots = axes.scatter(periods, amplitudes, c=per_cycle, edgecolors="#cccccc", **colours, **look)
    bar = axes.inset_axes((1.03, 0, 0.025, 1))
    axes.figure.colorbar(dots, cax=bar, label="Lyapunov exponent × free period")
    axes.set_xlabel(f"period of the forcing{_time_unit(result)[1]}")
    axes.set_ylabel(f"amplitude of {style.label_of(result['forcing_amplitude'])}")


def _against_amplitude(axes: Axes, result: xr.Dataset) -> None:
    sizes, locked = result["forcing_amplitude"].values, result["locked"].values
    values, errors = (
        result[name].values * result.attrs["free_period"] for name in ("exponent", "exponent_error")
    )
    groups = (
        ("locked", locked == 1, style.STABLE),
        ("not locked", locked == 0, style.UNSTABLE),
        ("not known", np.isnan(locked) & ~np.isnan(values), style.FAINT),
    )
    for label, chosen, colour in groups:
        if chosen.any():
            axes.errorbar(
                sizes[chosen], values[chosen], errors[chosen], fmt="o", c=colour, label=label
            )
    if (ends := np.isnan(values)).any():
        axes.plot(sizes[ends], 0 * sizes[ends], "x", color="black", label="no whole run")
    axes.axhline(0, color=style.FAINT, linewidth=0.6)
    axes.set_xlabel(f"standard deviation of {style.label_of(result['forcing_amplitude'])}")
    axes.set_ylabel("Lyapunov exponent × free period")
    style.legend(axes)
