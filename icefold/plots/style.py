"""What the figures have in common. The colours stay apart for colour-blind readers."""

from __future__ import annotations

import json
import re
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from icefold.datasets.pieces import indices
from marine_ice import sea_level, units

STABLE, UNSTABLE, THEORY, FAINT = "#0b4f8a", "#d55e00", "#009e73", "#8a8a8a"
CYCLE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = {"fold": "o", "hopf": "s", "crossing": "D", "cusp": "v", "bogdanov-takens": "^"}
NAMES = {
    "hopf": "Hopf point",
    "bogdanov-takens": "Bogdanov–Takens point",
    "cycle-fold": "fold of cycles",
}
X_G = "grounding line position (km)"
_PARTS = 8  # of the line between two computed points
_SUPERSCRIPTS = str.maketrans("-0123456789/", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹ᐟ")


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float], **grid: Any
) -> tuple[Figure, Any]:
    """Margins are worked out, which is slow, unless `grid` gives them."""
    figure = Figure(figsize=size, layout=None if "left" in grid else "constrained")
    sharing = {key: grid.pop(key) for key in ("sharex", "sharey", "squeeze") if key in grid}
    axes = figure.subplots(rows, columns, gridspec_kw=grid, **sharing)
    for panel in np.ravel(axes):
        panel.spines[["top", "right"]].set_visible(False)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure, axes


def title_of(dataset: xr.Dataset) -> str:
    about = dataset.attrs
    mesh = ""
    if "resolution_m" in about:
        mesh = f", {about['resolution_m'] / 1e3:g} km cells, {about['grounding_zone_m']:g} m zone"
    elif "cells" in about:
        is_fem = about["method"] == "fem"
        mesh = (
            f", degree {about['degree']}, {about['cells']} cells"
            if is_fem
            else f", N = {about['cells']}"
        )
    unfinished = "" if about["status"] == "complete" else ", unfinished"
    return f"{about['title']} ({about['method']}{mesh}{unfinished})"


def on_mesh(result: xr.Dataset, name: str) -> Any:
    """The values that lie on one line with their neighbours, as extrapolated ones do not."""
    return result[f"{name}_on_mesh" if f"{name}_on_mesh" in result else name].values


def size_of(result: xr.Dataset) -> tuple[Any, str]:
    """What a diagram shows of each state, with the label of that axis."""
    if "vaf" in result:
        return on_mesh(result, "vaf") / 1e9, "volume above flotation (km³)"
    return result["x_g"].values / 1e3, X_G


def rise_per_volume(result: xr.Dataset) -> float:
    """In m of sea level, for each m³ of ice above flotation."""
    given = json.loads(result.attrs["case"])["keys"]["rho_i"]
    return sea_level.rise(1.0, units.quantity("rho_i", given, "kg/m^3", 1.0))


def mark_events(axes: Axes, kinds: Any, x: Any, y: Any, size: float = 6) -> None:
    """Mark each special point by its kind. Many of one kind get smaller marks."""
    for kind in MARKERS:
        if (found := kinds == kind).any():
            mark(axes, kind, x[found], y[found], size if found.sum() < 10 else 3.5)


def sea_level_axis(axes: Axes, result: xr.Dataset, start: float) -> None:
    """Beside an axis of volume above flotation, in km³, from its value `start`."""
    step = 1e3 * 1e9 * rise_per_volume(result)
    both_ways = (lambda volume: (start - volume) * step, lambda rise: start - rise / step)
    axes.secondary_yaxis("right", functions=both_ways).set_ylabel("rise of the sea (mm)")


def extrapolated(axes: Axes, result: xr.Dataset, x: str, y: str, y_factor: float = 1.0) -> None:
    """The points that have error bars, each tied to its place on the mesh."""
    if f"{y}_error" not in result or not (known := np.isfinite(result[f"{y}_error"].values)).any():
        return
    best, errors = (
        (result[x + part].values[known], y_factor * result[y + part].values[known])
        for part in ("", "_error")
    )
    ties = [best[0], on_mesh(result, x)[known]], [best[1], y_factor * on_mesh(result, y)[known]]
    axes.plot(*ties, ":", color=FAINT, linewidth=0.8)
    bars: dict[str, Any] = {"xerr": errors[0], "yerr": errors[1], "capsize": 2, "markersize": 4}
    axes.errorbar(*best, fmt="o", color="black", label="extrapolated", **bars)


def label_of(variable: xr.DataArray) -> str:
    """A parameter's symbol and unit, as plain text."""
    unit = re.sub(r"\^([-\d/]+)", lambda m: m[1].translate(_SUPERSCRIPTS), variable.attrs["units"])
    return variable.attrs["symbol"] + ("" if unit == "1" else f" ({unit})")


def parameter_axis(axes: Axes, variable: xr.DataArray, which: Literal["x", "y"] = "x") -> None:
    """Logarithmic where a positive parameter spans a decade."""
    values = variable.values[np.isfinite(variable.values)]
    least_ratio = {"log": 10, "either": 30}.get(variable.attrs["scale"], np.inf)
    is_wide = len(values) and 0 < values.min() < values.max() / least_ratio
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(label_of(variable))
    if is_wide:
        (axes.set_xscale if which == "x" else axes.set_yscale)("log")
        axis.set_major_formatter(lambda value, _: _power_of_ten(value))
        axis.set_minor_formatter("")
        if values.max() < 100 * values.min():  # there may be only one power of ten to label
            axis.set_major_locator(LogLocator(subs=(1, 3)))
    else:
        axes.locator_params(which, nbins=5)  # long numbers would run into each other


def _power_of_ten(value: float) -> str:
    digit, exponent = map(int, f"{value:.0e}".split("e"))
    power = "10" + str(exponent).translate(_SUPERSCRIPTS)
    return f"{value:g}" if abs(exponent) < 4 else power if digit == 1 else f"{digit}×{power}"


def mark(axes: Axes, kind: str, x: Any, y: Any, size: float = 6) -> None:
    style: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "markersize": size}
    axes.plot(x, y, MARKERS.get(kind, "o"), label=NAMES.get(kind, kind), zorder=5, **style)


def legend(axes: Axes, **placement: Any) -> None:
    """One entry for each label, taken literally."""
    handles, labels = axes.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        drawn = axes.legend(entries.values(), entries, frameon=False, fontsize="small", **placement)
        for text in drawn.get_texts():
            text.set_parse_math(False)


def by_stability(
    axes: Axes,
    x: Any,
    y: Any,
    unstable: Any,
    colour: str | None = None,
    name: str = "",
    piece: Any = None,
) -> None:
    """A line for each `piece`, solid where stable and dashed where not."""
    width = 1.8 if np.count_nonzero(np.diff(unstable)) < 12 else 1.2
    for rows in indices(np.ones(len(x)) if piece is None else np.asarray(piece)):
        _line(axes, x[rows], y[rows], unstable[rows], colour, name, width)


def _line(
    axes: Axes, x: Any, y: Any, unstable: Any, colour: str | None, name: str, width: float
) -> None:
    """Events count as the stabler side."""
    if len(x) < 2:
        return
    is_unstable = np.repeat(np.maximum(unstable[1:], unstable[:-1]) > 0, _PARTS)
    x, y = _rounded(np.asarray(x), np.asarray(y))
    for run in np.split(np.arange(len(x) - 1), np.flatnonzero(np.diff(is_unstable)) + 1):
        if len(run):
            part, grows = slice(run[0], run[-1] + 2), is_unstable[run[0]]
            label = f"{'unstable' if grows else 'stable'} {name}".strip()
            style, own = ("--", UNSTABLE) if grows else ("-", STABLE)
            axes.plot(x[part], y[part], style, color=colour or own, linewidth=width, label=label)


def _rounded(x: Any, y: Any) -> tuple[Any, Any]:
    """Cubics through the points. Each is monotone, so the line turns only where the points do."""
    is_wide = x.min() > 0 and x.max() > 10 * x.min()
    points = np.array([np.log(x) if is_wide else x, y])
    changes = np.diff(points)
    extent = np.nansum(abs(changes), axis=1, keepdims=True) + 1e-300
    lengths = np.hypot(*(changes / extent)) + 1e-12
    secants = np.pad(changes / lengths, ((0, 0), (1, 1)), mode="edge")
    before, after = secants[:, :-1], secants[:, 1:]
    fraction = np.pad(lengths[1:] / (lengths[1:] + lengths[:-1]), 1)
    bound = 3 * np.minimum(abs(before), abs(after)) * (before * after > 0)
    derivatives = np.clip(fraction * before + (1 - fraction) * after, -bound, bound)
    t = np.arange(_PARTS)[:, None, None] / _PARTS
    bulge = t * (1 - t) * lengths * ((1 - t) * derivatives[:, :-1] - t * derivatives[:, 1:])
    between = points[:, :-1] + t * t * (3 - 2 * t) * changes + bulge
    x, y = np.hstack([between.transpose(1, 2, 0).reshape(2, -1), points[:, -1:]])
    return np.exp(x) if is_wide else x, y


def time_axis(result: xr.Dataset, years: Any) -> tuple[Any, str]:
    """Where to draw the `years` of a run, and the label of that axis."""
    if "calendar_year" in result:
        return result["calendar_year"].values, "calendar year"
    return (years / 1e3, "time (kyr)") if years[-1] > 5e3 else (years, "time (yr)")
