"""The error of a special point against unknowns and against time."""

from __future__ import annotations

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from icefold.plots import style


def draw(levels: xr.Dataset) -> Figure:
    figure, both = style.panels(style.title_of(levels), 1, 2, (10, 4.2), sharey=True)
    found = levels.dropna("point", subset=["parameter"])
    labels = np.array([_label(found.isel(point=k)) for k in range(found.sizes["point"])])
    series = [found.isel(point=labels == label) for label in dict.fromkeys(labels)]
    if not series:  # no mesh has the special point
        return figure
    best = min(series, key=_uncertainty)
    for one, colour in zip(series, cycle(style.CYCLE)):
        limit = _limit(best if levels.attrs.get("same_limit") else one)
        error = np.abs(one["parameter"].values / limit - 1)
        label = _label(one.isel(point=0))
        for axes, name in zip(both, ("unknowns", "seconds"), strict=True):
            axes.loglog(
                one[name][error > 0],
                error[error > 0],
                "o-",
                color=colour,
                label=label,
                markersize=4,
            )
    symbol = levels["parameter"].attrs["symbol"]
    both[0].set(xlabel="unknowns", ylabel=f"relative distance from the extrapolated {symbol}")
    both[1].set_xlabel("solver time (s)")
    both[1].xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    both[1].xaxis.set_major_formatter("{x:g}")
    for axes in both:
        axes.xaxis.set_minor_formatter("")  # its labels would run into each other
        axes.grid(color="#e6e6e6")
    style.legend(both[0])
    return figure


def _label(row: xr.Dataset) -> str:
    name, degree = str(row.get("upwind", row["method"]).values), int(row["degree"])
    return name if degree < 0 else f"{name}, degree {degree}"


def _limit(one: xr.Dataset) -> float:
    extrapolated = float(one["extrapolated"][-1])
    return extrapolated if np.isfinite(extrapolated) else float(one["parameter"][-1])


def _uncertainty(one: xr.Dataset) -> float:
    return float(np.nan_to_num(abs(one["difference"].values[-1]), nan=np.inf))
