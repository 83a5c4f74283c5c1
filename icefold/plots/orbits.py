"""The branch of cycles, and its largest stable cycle in time."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from icefold.plots import style


def draw(orbits: xr.Dataset, index: int | None = None) -> Figure:
    """`index` picks the cycle to show: by default the last asked for, or the last stable one."""
    figure, ((extent, cycle), (period, loop)) = style.panels(style.title_of(orbits), 2, 2, (10, 7))
    parameter, unstable, kinds = (orbits[name].values for name in ("parameter", "unstable", "kind"))
    if index is None:
        choices = (kinds == "at", (unstable == 0) & (kinds != "hopf"), np.isfinite(parameter))
        index = int(next(np.flatnonzero(choice) for choice in choices if choice.any())[-1])
    x_g, periods = orbits["cycle_x_g"].values / 1e3, orbits["period"].values / 1e3
    for axes, values in ((extent, x_g.min(axis=1)), (extent, x_g.max(axis=1)), (period, periods)):
        style.by_stability(axes, parameter, values, unstable, name="cycles")
        for kind in ("hopf", "cycle-fold"):
            if (kinds == kind).any():
                style.mark(axes, kind, parameter[kinds == kind], values[kinds == kind])
        axes.plot(parameter[index], values[index], ".", color="black", label="the cycle shown")
        style.parameter_axis(axes, orbits["parameter"])
    extent.set_ylabel(
        f"range of the {'grounding line' if 'x_g' in orbits else 'mean grounded length'} (km)"
    )
    period.set_ylabel("period (kyr)")
    style.legend(extent)

    shown = orbits.isel(point=index)
    measure = style.X_G if "x_g" in orbits else "mean grounded length (km)"
    x_g, volume = x_g[index], shown["cycle_volume"].values / 1e9
    cycle.plot(np.linspace(0, float(shown["period"]) / 1e3, len(x_g)), x_g, color="black")
    cycle.set(xlabel="time (kyr)", ylabel=measure)
    cycle.set_title(
        f"one cycle at {orbits['parameter'].attrs['symbol']} = {parameter[index]:.6g}",
        fontsize="medium",
    )
    anomaly = 100 * (volume / volume[:-1].mean() - 1)
    loop.plot(x_g, anomaly, color="black")
    for k in np.arange(len(x_g) // 8, len(x_g) - 1, len(x_g) // 4):
        arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
        loop.annotate("", (x_g[k + 1], anomaly[k + 1]), (x_g[k], anomaly[k]), arrowprops=arrow)
    loop.set(xlabel=measure, ylabel="ice volume about its mean (%)")
    return figure
