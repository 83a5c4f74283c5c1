"""The modes of a branch, and the budget that decides whether they grow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from icefold.datasets.mechanism import mechanism
from icefold.plots import style

_SPLIT = {
    "by_velocity": ("−(û h)ₓ", "-."),
    "by_thickness": ("−(u ĥ)ₓ", ":"),
    "thickening": ("∂ĥ/∂t", "-"),
}


def draw(branch: xr.Dataset, indices: Sequence[int]) -> Figure:
    """A column for each point: ĥ, û, and the split of the thickening."""
    title = f"{style.title_of(branch)}\nreal part of the mode for 1 km of advance, at fixed x"
    size = (max(6.0, 0.8 + 2.5 * len(indices)), 7)
    figure, grid = style.panels(title, 3, len(indices), size, squeeze=False, sharex="col")
    symbol = branch["parameter"].attrs["symbol"]
    for (top, middle, bottom), index in zip(grid.T, indices, strict=True):
        point, mode = branch.isel(point=index), mechanism(branch, index, "x").real
        kind = str(point["kind"].values)
        stability = "unstable" if point["unstable"] else "stable"
        state = style.NAMES.get(kind, kind) if kind in style.MARKERS else stability
        top.set_title(f"{state}, {symbol} = {float(point['parameter']):.5g}", fontsize="medium")
        x = mode["x"] / 1e3
        top.plot(x, mode["h_hat"], color=style.STABLE)
        middle.plot(x, mode["u_hat"], color=style.STABLE)
        for (name, (label, line)), colour in zip(_SPLIT.items(), style.CYCLE, strict=False):
            bottom.plot(x, 1e3 * mode[name], line, color=colour, label=label)
        # The boundary layer's peak would flatten all the rest.
        inland = 1e3 * mode[list(_SPLIT)].to_dataarray().values[:, mode["z"].values < 0.95]
        bottom.set(ylim=np.abs(inland).max() * np.array([-1.3, 1.3]), xlabel="x (km)")
        for axes in (top, middle, bottom):
            axes.axhline(0, color=style.FAINT, linewidth=0.5)
    for axes, label in zip(grid[:, 0], ("ĥ (m)", "û (m/yr)", "thickening (mm/yr)"), strict=True):
        axes.set_ylabel(label)
    style.legend(grid[2, 0], loc="lower left")
    return figure


def budget(branch: xr.Dataset) -> Figure:
    """What a small advance adds to the discharge and to the accumulation, along the branch."""
    figure, (left, right, slope) = style.panels(style.title_of(branch), 1, 3, (11, 3.6))
    folds, x_g = branch["kind"].values == "fold", branch["x_g"].values / 1e3
    for axes, along in ((left, branch["parameter"].values), (right, x_g)):
        ratio = (branch["discharge_change"] / branch["accumulation_change"]).values
        style.by_stability(axes, along, ratio, branch["unstable"].values)
        axes.axhline(1, color=style.THEORY, linewidth=1, label="balance")
        style.mark(axes, "fold", along[folds], ratio[folds])
        axes.set_ylim(-4, 8)
    left.set_ylabel("change of discharge / of accumulation")
    style.parameter_axis(left, branch["parameter"])
    style.legend(right)
    per_km = 1e6 * branch["bed_slope"].values
    style.by_stability(slope, x_g, per_km, branch["unstable"].values)
    style.mark(slope, "fold", x_g[folds], per_km[folds])
    slope.axhline(0, color=style.FAINT, linewidth=0.5)
    slope.set(xlabel=style.X_G, ylabel="rise of the bed (mm/km)", ylim=(-2500, 1000))
    right.set_xlabel(style.X_G)
    return figure


def oscillation(branch: xr.Dataset, index: int) -> Figure:
    """An oscillating mode at four phases of its cycle."""
    title = f"{style.title_of(branch)}: the mode for 1 km of advance, at fixed z"
    figure, row = style.panels(title, 1, 3, (11, 3.6))
    mode: Any = mechanism(branch, index, "z")
    labels = {"h_hat": "ĥ (m)", "u_hat": "û (m/yr)", "b_hat": "change of bed depth (m)"}
    for axes, (name, label) in zip(row, labels.items(), strict=True):
        for quarter, phase in enumerate(("0", "π/2", "π", "3π/2")):
            wave = (mode[name] * 1j**quarter).real
            axes.plot(mode["x"] / 1e3, wave, color=style.CYCLE[quarter], label=f"ωt = {phase}")
        axes.set(xlabel="x (km)", ylabel=label)
    style.legend(row[1])
    return figure
