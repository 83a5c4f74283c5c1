"""Why a mode grows: its shape, and the parts of the flux that thicken the ice."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import xarray as xr

from continuation.problem import Vector
from icefold.datasets import states
from marine_ice.errors import InputError


def mechanism(branch: xr.Dataset, index: int, frame: Literal["x", "z"]) -> xr.Dataset:
    """See docs/mechanism.md. Values are complex if the mode oscillates."""
    from scipy.interpolate import CubicSpline

    if frame not in ("x", "z"):
        raise InputError(f"frame must be 'x' or 'z', not {frame!r}")
    row: dict[str, Any] = {str(k): v.values for k, v in branch.isel(point=index).data_vars.items()}
    layout, z = states.layout_of(branch), branch["z_mesh"].values
    state, mode = states.state_of(layout, row), states.mode_of(layout, row)
    rate = complex(row["mode_growth"], row["mode_frequency"])
    mode, rate_ = (mode, rate) if rate.imag else (mode.real, rate.real)
    x, shift = z * row["x_g"], mode[-1] * layout.length_scale

    # Fields are smooth in the vertex number, even across the boundary layer.
    count = np.arange(len(z))
    spacing = CubicSpline(count, x)(count, 1)

    def slope(field: Vector) -> Vector:
        return np.asarray(CubicSpline(count, field)(count, 1) / spacing)

    steady = {name: layout.evaluate(state, name, z) for name in layout.nodes}
    change = {name: layout.evaluate(mode, name, z) for name in layout.nodes}
    b = -layout.nodes["h"].evaluate(row["bed"], z)
    deflection = steady.get("w", steady.get("v", 0 * z))
    # At fixed z the unloaded bed slides by under the mesh.
    change["b"], steady["b"] = (
        change.get("w", change.get("v", 0)) + z * shift * slope(b - deflection),
        b,
    )
    if frame == "x":
        change = {name: part - z * shift * slope(steady[name]) for name, part in change.items()}
    by_velocity, by_thickness = -slope(change["u"] * steady["h"]), -slope(steady["u"] * change["h"])
    thickening = rate_ * change["h"]
    along = {
        "h": (steady["h"], "m", "steady thickness"),
        "u": (steady["u"], "m/yr", "steady velocity"),
        "b": (b, "m", "steady bed depth"),
        "h_hat": (change["h"], "m", "change of thickness"),
        "u_hat": (change["u"], "m/yr", "change of velocity"),
        "b_hat": (change["b"], "m", "change of bed depth"),
        "thickening": (thickening, "m/yr", "eigenvalue times h_hat"),
        "by_velocity": (by_velocity, "m/yr", "-(u_hat h)_x"),
        "by_thickness": (by_thickness, "m/yr", "-(u h_hat)_x"),
        "remainder": (
            thickening - by_velocity - by_thickness,
            "m/yr",
            "the rest of the thickening",
        ),
    }
    single = {
        "x_g_hat": (shift, "m", "change of the grounding line"),
        "eigenvalue": (rate_, "1/yr", "growth rate"),
        "discharge_change": (row["discharge_change"] * shift.real, "m3/yr", "following the line"),
        "accumulation_change": (
            row["accumulation_change"] * shift.real,
            "m3/yr",
            "on all the sheet",
        ),
    }
    variables = {
        name: xr.Variable(
            ("x",) if name in along else (), data, {"units": unit, "long_name": meaning}
        )
        for name, (data, unit, meaning) in (along | single).items()
    }
    coordinates = {"x": ("x", x, {"units": "m"}), "z": ("x", z)}
    return xr.Dataset(variables, coordinates, {"frame": f"perturbations at fixed {frame}"})
