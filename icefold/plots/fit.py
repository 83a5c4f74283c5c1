"""A fitted state against the data."""

from __future__ import annotations

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from icefold.plots import branch, style


def draw(fit: xr.Dataset) -> Figure:
    figure, ((shape, speed), (misfit, friction)) = style.panels(
        style.title_of(fit), 2, 2, (10, 6.5)
    )
    state = fit.isel(point=0)
    x_h, x_u = (fit[z].values * float(state["x_g"]) / 1e3 for z in ("z_h", "z_u"))
    shape_on(shape, fit)
    style.legend(shape, loc="lower left")
    misfit_on(misfit, fit)
    if "observed_speed" in fit:
        speed.plot(
            x_u, fit["observed_speed"], color=style.THEORY, linewidth=3, alpha=0.5, label="observed"
        )
    speed.plot(x_u, state["u"], color=style.STABLE, label="model")
    speed.set_ylabel("speed (m/yr)")
    style.legend(speed)
    friction.semilogy(x_h, fit["C"], color=style.STABLE)
    friction.set_ylabel(style.label_of(fit["C"].assign_attrs(symbol="friction C")))
    for axes in (speed, misfit, friction):
        axes.set(xlabel="distance from the divide (km)", xlim=shape.get_xlim())
    return figure


def shape_on(axes: Axes, fit: xr.Dataset) -> None:
    x, surface = fit["z_h"] * float(fit["x_g"][0]) / 1e3, fit["observed_surface"]
    axes.plot(x, surface, color=style.THEORY, linewidth=3, alpha=0.5, label="observed")
    branch.profiles(axes, fit, {"": 0})
    if "x_observed_shelf" in fit.coords:
        x = fit["x_observed_shelf"] / 1e3
        for side in ("top", "base"):
            axes.plot(x, fit[f"observed_shelf_{side}"], color=style.THEORY, linewidth=3, alpha=0.5)


def misfit_on(axes: Axes, fit: xr.Dataset) -> None:
    axes.axhline(0, color=style.FAINT, linewidth=0.5)
    axes.plot(fit["z_h"] * float(fit["x_g"][0]) / 1e3, surface_error(fit), color=style.STABLE)
    axes.set_ylabel("model less observed surface (m)")


def surface_error(fit: xr.Dataset) -> xr.DataArray:
    return (fit["bed"] + fit["h"]).isel(point=0) - fit["observed_surface"]
