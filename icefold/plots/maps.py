"""Maps of the stored states of a result in plan view."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from icefold.plots import style

SLOWEST = 10.0  # m/yr
LEGEND_BELOW: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, 0),
    "borderaxespad": 4,
}
LEGEND_BELOW["ncols"] = 2
_PHASES = 6  # of an oscillation
_MOST_ELONGATED = 4.0  # a longer channel is drawn wider than it is


def speed(axes: Axes, result: xr.Dataset, point: int) -> None:
    state = state_at(result, point)
    fast = np.maximum(np.hypot(state["velocity_x"], state["velocity_y"]), SLOWEST)
    paint(axes, result, point, fast, "speed (m/yr)", cmap="cividis", norm=LogNorm())


def thickness(axes: Axes, result: xr.Dataset, point: int) -> None:
    h, colours = state_at(result, point)["thickness"], pale("Greys", 0, 0.55)
    paint(axes, result, point, h, "thickness (m)", cmap=colours, vmin=0)


def bed(axes: Axes, result: xr.Dataset, point: int) -> None:
    height, colours = state_at(result, point)["bed_elevation"].values, pale("Greys_r", 0.4, 1)
    paint(axes, result, point, height, "bed (m)", cmap=colours, vmax=min(height.max(), 500))


def pale(name: str, start: float, stop: float) -> ListedColormap:
    """A part of a colour map, on which lines show."""
    return ListedColormap(colormaps[name](np.linspace(start, stop)))


def mode(axes: Axes, result: xr.Dataset, point: int) -> None:
    """As the ice thins."""
    change = -state_at(result, point)["mode_thickness"]
    paint(
        axes, result, point, change, "thickness in the mode (scaled)", cmap="RdBu", vmin=-1, vmax=1
    )
    grounding_line(axes, result, point, colors="black", linewidths=0.7)


def grounding_line(axes: Axes, result: xr.Dataset, point: int, **line: Any) -> None:
    height = state_at(result, point)["above_flotation"].values
    if height.min() < 0 < height.max():
        axes.tricontour(triangulation(result, point), height, [0], **line)


def oscillation(branch: xr.Dataset, point: int) -> Figure:
    """The complex mode at that `point` through one period: the ice, and any bed that moves."""
    state, about = state_at(branch, point), branch.isel(point=point)
    names = {"thickness": "thickening", "deflection": "sinking of the bed"}
    names = {name: label for name, label in names.items() if f"mode_{name}_imag" in state}
    title = f"{style.title_of(branch)}: the mode at {name_of(branch, point)}"
    size = 0.5 + 5.5 * len(names), 0.6 + 1.7 * _PHASES
    figure, panels = style.panels(title, _PHASES, len(names), size, squeeze=False, sharex=True)
    frequency = float(about["mode_frequency"])
    for column, (name, label) in zip(panels.T, names.items(), strict=True):
        shape = state[f"mode_{name}"].values + 1j * state[f"mode_{name}_imag"].values
        colours = {"cmap": "RdBu", "vmin": -np.abs(shape).max(), "vmax": np.abs(shape).max()}
        for k, axes in enumerate(column):
            year = 2 * np.pi * k / _PHASES / abs(frequency)
            now = (shape * np.exp(1j * frequency * year)).real
            paint(axes, branch, point, now, "scaled", **colours)
            grounding_line(axes, branch, point, colors="black", linewidths=0.7)
            axes.set_title(f"{label} in year {float(f'{year:.3g}'):,g}", fontsize="medium")
            axes.set_xlabel("x (km)" if k == _PHASES - 1 else "")
    return figure


def modes(branch: xr.Dataset, points: Sequence[int]) -> Figure:
    """If the first of the `points` is a Hopf point, just that one, through its period."""
    if branch["kind"].values[points[0]] == "hopf" and "mode_thickness_imag" in branch:
        return oscillation(branch, points[0])
    size = 7.5, 0.6 + 2.6 * len(points)
    figure, panels = style.panels(style.title_of(branch), len(points), 1, size, squeeze=False)
    for (axes,), point in zip(panels, points, strict=True):
        mode(axes, branch, point)
        axes.set_title(f"the mode at {name_of(branch, point)}", fontsize="medium", parse_math=False)
    return figure


def name_of(result: xr.Dataset, point: int) -> str:
    if "year" in result:
        return f"year {float(result['year'][point]):.6g}"
    kind, parameter = str(result["kind"].values[point]), result["parameter"]
    value = f"{parameter.attrs['symbol']} = {float(parameter[point]):.4g}"
    return value if kind in ("step", "at") else f"the {style.NAMES.get(kind, kind)}, {value}"


def state_at(result: xr.Dataset, point: int) -> xr.Dataset:
    return result.isel(state=result["state_point"].values.tolist().index(point))


def triangulation(result: xr.Dataset, point: int) -> Triangulation:
    y = state_at(result, point).get("moved_y", result["node_y"])
    return Triangulation(result["node_x"] / 1e3, y / 1e3, result["face_nodes"])


def close_up(axes: Axes, result: xr.Dataset, is_wanted: Any) -> None:
    """On those vertices, and some way around them."""
    reach = 0.65 * max(np.ptp(result[f"node_{k}"].values[is_wanted]) for k in "xy")
    for k in "xy":
        along = result[f"node_{k}"].values
        middle = (along[is_wanted].min() + along[is_wanted].max()) / 2
        low = max(min(middle - reach, along.max() - 2 * reach), along.min())
        axes.set(**{f"{k}lim": (low / 1e3, min(low + 2 * reach, along.max()) / 1e3)})


def paint(
    axes: Axes, result: xr.Dataset, point: int, values: Any, label: str, **colours: Any
) -> None:
    mesh = triangulation(result, point)
    painted = axes.tripcolor(mesh, values, shading="gouraud", rasterized=True, **colours)
    bar = axes.figure.colorbar(painted, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=label)
    low, high = painted.get_clim()
    if low > 0 and high > 5 * low:  # there is a power of ten to read
        bar.ax.yaxis.set_minor_formatter("")
    stretch = max(1.0, np.ptp(mesh.x) / np.ptp(mesh.y) / _MOST_ELONGATED)
    axes.set(aspect=stretch, xlabel="x (km)", ylabel="y (km)")
    axes.margins(0)
    axes.locator_params(nbins=4)
