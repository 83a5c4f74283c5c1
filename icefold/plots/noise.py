"""The early warnings along a branch: spread, recovery time and spectrum."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from icefold.datasets.pieces import indices
from icefold.plots import style


def draw_on(row: Any, branch: xr.Dataset) -> None:
    spread, recovery, spectra = row
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
    parameter, is_linear = branch["parameter"].values, branch["noise_is_linear"].values > 0
    for axes, name, label in (
        (spread, "x_g_std", "standard deviation of x_g (km)"),
        (recovery, "recovery_time", "recovery time (kyr)"),
    ):
        values = branch[name].values / 1e3
        for rows in indices(branch["piece"].values):
            axes.plot(parameter[rows], values[rows], ".-", color=style.STABLE)
        if (is_doubtful := ~is_linear & np.isfinite(values)).any():
            axes.plot(
                parameter[is_doubtful],
                values[is_doubtful],
                "x",
                color=style.UNSTABLE,
                label="not linear",
            )
        for fold in parameter[(branch["kind"].values == "fold") & (branch["unstable"].values == 0)]:
            axes.axvline(fold, color=style.FAINT, linewidth=0.6, linestyle=":", label="fold")
        style.parameter_axis(axes, branch["parameter"])
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
    style.legend(spread)
    by_recovery = np.flatnonzero(is_linear)[np.argsort(branch["recovery_time"].values[is_linear])]
    shown: Any = (
        np.unique(np.linspace(0, len(by_recovery) - 1, 3).astype(int)) if len(by_recovery) else []
    )
    for k, colour in zip(by_recovery[shown], style.CYCLE, strict=False):
        state = branch.isel(point=k)
        label = f"x_g = {float(state['x_g']) / 1e3:.0f} km"
        spectra.loglog(state["noise_frequency"], state["x_g_spectrum"], color=colour, label=label)
    spectra.set(xlabel="frequency (1/yr)", ylabel="spectrum of x_g (m² yr)")
    style.legend(spectra)
