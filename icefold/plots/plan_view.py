"""A result in plan view: its diagram in volume above flotation, beside maps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from icefold.plots import curves, fit_maps, maps, style


def draw(result: xr.Dataset) -> Figure:
    if result.attrs["study"] == "fit":
        return fit_maps.fit(result)
    has_mode = "mode_thickness" in result
    rows = 3 if has_mode else 2
    figure = Figure(figsize=(11, 0.8 + 2.1 * rows), layout="constrained")
    figure.suptitle(style.title_of(result), parse_math=False)
    grid = figure.add_gridspec(rows, 2, width_ratios=(1, 1.15))
    diagram = figure.add_subplot(grid[:, 0])
    diagram.spines[["top", "right"]].set_visible(False)
    _DIAGRAMS[result.attrs["study"]](diagram, result)

    stored = result["state_point"].values.tolist()
    special = [k for k in stored if result["kind"].values[k] not in ("step", "at", "transient")]
    # The special point with most ice is the one from which the sheet collapses.
    shown = max(special, key=lambda k: float(result["vaf"][k])) if special else stored[-1]
    panels = [figure.add_subplot(grid[row, 1]) for row in range(rows)]
    maps.speed(panels[0], result, shown)
    maps.grounding_line(panels[0], result, shown, colors="white", linewidths=1.0)
    panels[0].set_title(f"at {maps.name_of(result, shown)}", fontsize="medium", parse_math=False)
    maps.thickness(panels[1], result, shown)
    for point in [shown] if "second" in result else stored:
        grows = "unstable" in result and result["unstable"][point] > 0
        colour, dashes = (style.UNSTABLE, "--") if grows else (style.STABLE, "-")
        maps.grounding_line(
            panels[1], result, point, colors=colour, linestyles=dashes, linewidths=0.8
        )
    lines = "its grounding line" if "second" in result else "the grounding lines on the way"
    panels[1].set_title(f"with {lines}", fontsize="medium")
    if has_mode:
        maps.mode(panels[2], result, shown)
        title = "its critical mode: where the change begins" if special else "its leading mode"
        panels[2].set_title(title, fontsize="medium")
    for axes in panels[:-1]:
        axes.set_xlabel("")
    return figure


def _branch(axes: Axes, branch: xr.Dataset) -> None:
    parameter, (vaf, label) = style.on_mesh(branch, "parameter"), style.size_of(branch)
    style.by_stability(
        axes, parameter, vaf, branch["unstable"].values, piece=branch["piece"].values
    )
    style.mark_events(axes, branch["kind"].values, parameter, vaf)
    style.extrapolated(axes, branch, "parameter", "vaf", 1e-9)
    style.parameter_axis(axes, branch["parameter"])
    axes.set_ylabel(label)
    axes.margins(0.05)
    style.legend(axes)


def _evolution(axes: Axes, history: xr.Dataset) -> None:
    (times, along), (vaf, label) = (
        style.time_axis(history, history["year"].values),
        style.size_of(history),
    )
    axes.plot(times, vaf, color="black", linewidth=1.2)
    axes.set(xlabel=along, ylabel=label)
    axes.ticklabel_format(useOffset=False)
    style.sea_level_axis(axes, history, vaf[0])
    if np.ptp(vaf) < 1e-6 * vaf.max():  # or rounding error would fill the frame
        axes.set_ylim(0.99 * vaf.max(), 1.01 * vaf.max())


_DIAGRAMS: dict[str, Callable[[Axes, xr.Dataset], None]] = {
    "branch": _branch,
    "evolution": _evolution,
    "curves": curves.plane,
}
