"""An ice sheet's state and mode as stored variables."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from continuation.problem import Values, Vector
from icefold.datasets.variables import Row
from icefold.solving.model import Model
from marine_ice import scales
from marine_ice.profiles import Table

MODE_SIZE = 1e3  # m: a mode is scaled to move the grounding line by this much


def state_row(model: Model, x: Vector, values: Values) -> Row:
    """The fields of a state and its budget, in physical units."""
    glacier, nodes = model.glacier, model.layout.nodes["h"]
    fields, x_g = model.layout.fields(x), model.layout.length(x)
    site, front = glacier.site(nodes.z * x_g, values), glacier.site(np.array(x_g), values)
    h, b = fields["h"], glacier.unloaded_bed(site) + fields.get("w", 0.0)
    area = x_g * nodes.weights * site.width
    return {
        "x_g": x_g,
        "volume": area @ h,
        "accumulation": np.sum(area * glacier.mass_balance(site, h, b)),
        "discharge": float(front.width * model.problem.outflow(x)),
        "afloat": nodes.weights @ (h < 0.99 * glacier.flotation_thickness(site, b)),
        **fields,
        "bed": -b,
    }


def mode_row(model: Model, x: Vector, values: Values, eigenvalue: complex, mode: Vector) -> Row:
    """A mode, and what it does to the budget as the grounding line moves seaward."""
    size = mode[-1] * scales.LENGTH / MODE_SIZE
    # A mode that leaves the grounding line at rest cannot be scaled by it.
    mode = mode / size if abs(mode[-1]) > 1e-9 * np.abs(mode).max() else mode
    parts = model.layout.fields(mode) | {"x_g": mode[-1] * scales.LENGTH}
    nudge = 1e-3
    ahead, behind = (state_row(model, x + s * mode.real, values) for s in (nudge, -nudge))
    bed = model.glacier.profiles["bed"].slope(np.array(model.layout.length(x)))
    return {
        **{
            f"{name}_change": (ahead[name] - behind[name]) / (2 * nudge * MODE_SIZE)
            for name in ("discharge", "accumulation")
        },
        "mode_growth": eigenvalue.real / scales.TIME,
        "mode_frequency": eigenvalue.imag / scales.TIME,
        "bed_slope": float(bed) * {**model.glacier.values, **values}["bed_scale"],
        **{f"mode_{name}_real": np.real(part) for name, part in parts.items()},
        **{f"mode_{name}_imag": np.imag(part) for name, part in parts.items()},
    }


def surroundings(model: Model) -> xr.Dataset:
    """The mesh and the sea floor, which all states of a run share."""

    def along(name: str, values: Vector, unit: str, meaning: str) -> Any:  # generic in newer xarray
        return xr.Variable(name, values, {"units": unit, "long_name": meaning})

    glacier, nodes = model.glacier, model.layout.nodes
    x = np.linspace(0, glacier.length, 2001)
    coordinates = {
        "z_h": along("z_h", nodes["h"].z, "1", "x/x_g at the nodes of h, T and w"),
        "z_u": along("z_u", nodes["u"].z, "1", "x/x_g at the nodes of u"),
        "z_mesh": along("z_mesh", model.problem.sample_points, "1", "x/x_g at the mesh's vertices"),
        "x": along("x", x, "m", "distance from the divide"),
    }
    floor = -glacier.sea_floor(glacier.site(x))
    variables = {"sea_floor": along("x", floor, "m", "elevation of the sea floor")}
    if isinstance(table := glacier.profiles["bed"], Table) and table.smoothing:
        coordinates["x_table"] = along("x_table", table.x, "m", "distance from the divide")
        variables["table_bed"] = along("x_table", table.values, "m", "bed before smoothing")
        variables["table_bed"].attrs["smoothing_m"] = table.smoothing
    settings = model.case.settings
    attributes = {
        "method": settings.method,
        "cells": model.cells,
        "degree": settings.degree if settings.method == "fem" else -1,
        "unknowns": model.layout.size,
        "sea_level_m": glacier.values["sea_level"],
        "closure": glacier.closure if glacier.moving_bed else "fixed bed",
    }
    return xr.Dataset(variables, coordinates, attributes)
