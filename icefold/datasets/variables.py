"""The variables of stored results, and the change between rows and datasets."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from marine_ice import scales

Row = dict[str, Any]

Variables = dict[str, tuple[str | None, str, str]]
"""By name: the dimension beside that of the rows, the unit, and the meaning."""

VARIABLES: Variables = {
    "kind": (None, "", "why this point was computed"),
    "parameter": (None, "", "the parameter that is varied"),
    "second": (None, "", "the second parameter"),
    "year": (None, "yr", "time"),
    "calendar_year": (None, "yr", "year of the calendar"),
    "x_g": (None, "m", "grounding line position"),
    "volume": (None, "m3", "volume of grounded ice"),
    "accumulation": (None, "m3/yr", "accumulation on grounded ice"),
    "discharge": (None, "m3/yr", "ice flux through the grounding line"),
    "afloat": (None, "1", "share of the flowline inland of x_g that is thin enough to float"),
    "unstable": (None, "1", "number of growing modes"),
    "growth": (None, "1/yr", "real part of the leading (at an event, the critical) eigenvalue"),
    "frequency": (None, "rad/yr", "imaginary part of that eigenvalue"),
    "mode_growth": (None, "1/yr", "real part of the stored mode's eigenvalue"),
    "mode_frequency": (None, "rad/yr", "imaginary part of the stored mode's eigenvalue"),
    "period": (None, "yr", "period of the oscillation"),
    "period_error": (None, "yr", "estimated discretisation error of the period"),
    "parameter_error": (None, "", "estimated discretisation error of the parameter"),
    "parameter_std": (None, "", "standard deviation of the parameter from the errors of the data"),
    "members_std": (None, "", "that standard deviation among the members of an ensemble"),
    "x_g_std": (None, "m", "standard deviation of x_g under the noise, to first order"),
    "recovery_time": (None, "yr", "time in which a disturbance dies away by a factor of e"),
    "noise_is_linear": (None, "1", "1 where the first-order estimate of the noise holds"),
    "noise_frequency": ("spectrum", "1/yr", "frequency, in cycles"),
    "x_g_spectrum": ("spectrum", "m2 yr", "one-sided power spectrum of x_g under the noise"),
    "member": (None, "1", "number of the member"),
    "tipped_year": (None, "yr", "when the member tipped, if it did"),
    "member_x_g": ("time", "m", "grounding line position of the member"),
    "x_g_error": (None, "m", "estimated discretisation error of x_g"),
    "discharge_change": (None, "m2/yr", "the mode's change of discharge per metre of x_g"),
    "accumulation_change": (None, "m2/yr", "the mode's change of accumulation per metre of x_g"),
    "bed_slope": (None, "1", "rise of the sea floor towards the sea, at the grounding line"),
    "h": ("z_h", "m", "ice thickness"),
    "u": ("z_u", "m/yr", "ice velocity"),
    "T": ("z_h", "N/m", "membrane force"),
    "w": ("z_h", "m", "deflection of the bed under its load"),
    "bed": ("z_h", "m", "bed elevation"),
    "h_shelf": ("z_h", "m", "thickness of the shelf, at x_shelf"),
    "u_shelf": ("z_u", "m/yr", "velocity of the shelf, at x_g + (1 - z_u) L_shelf"),
    "T_shelf": ("z_h", "N/m", "membrane force of the shelf"),
    "L_shelf": (None, "m", "length of the shelf"),
    "x_shelf": ("z_h", "m", "position of the shelf's nodes, from its front to the grounding line"),
    "shelf_base": ("z_h", "m", "elevation of the underside of the shelf"),
    "melt": ("z_h", "m/yr", "melt under the shelf"),
    "x_front": (None, "m", "position of the end of the shelf"),
    "front_thickness": (None, "m", "thickness at the end of the shelf"),
    "effective_buttressing": (None, "1", "force at the grounding line over the unconfined one"),
    "shelf_volume": (None, "m3", "volume of floating ice"),
    "shelf_accumulation": (None, "m3/yr", "accumulation on floating ice"),
    "ablation": (None, "m3/yr", "loss at the surface, of which the accumulations are net"),
    "melt_flux": (None, "m3/yr", "melt under all the shelf"),
    "calving_flux": (None, "m3/yr", "ice flux through the end of the shelf"),
    "inflow_flux": (None, "m3/yr", "ice that enters through openings in the walls"),
    "outflow_flux": (None, "m3/yr", "ice that leaves through openings in the walls"),
    "bound_flux": (None, "m3/yr", "ice that is added to keep the least thickness"),
    "budget_error": (None, "1", "error of the mass budget, over all ice that has come and gone"),
    "sea_level": (None, "m", "rise of the sea from the ice that is lost since the start"),
    "x_sea": ("z_u", "m", "position of the plate's nodes beyond the ice, from afar to its end"),
    "piece": (None, "1", "number of the piece of the diagram"),
    "curve": (None, "1", "number of the curve"),
    "curve_type": (None, "", "fold or hopf"),
    "side": (None, "1", "+1 if more states, or oscillation, lie at larger parameter; else -1"),
    "x_g_min": (None, "m", "least x_g of the cycle"),
    "x_g_max": (None, "m", "greatest x_g of the cycle"),
    "amplitude": (None, "m", "half the range of x_g over the cycle"),
    "multiplier": (None, "1", "modulus of the largest Floquet multiplier but the trivial one"),
    "trivial_error": (None, "1", "distance of the trivial Floquet multiplier from 1"),
    "multipliers_real": ("multiplier_rank", "1", "largest Floquet multipliers, real part"),
    "multipliers_imag": ("multiplier_rank", "1", "largest Floquet multipliers, imaginary part"),
    "cycle_x_g": ("phase", "m", "x_g through one cycle"),
    "cycle_volume": ("phase", "m3", "volume through one cycle"),
    "cycle_speed": ("phase", "m/yr", "ice velocity at the grounding line through one cycle"),
    "method": (None, "", "discretisation"),
    "degree": (None, "1", "degree of the thickness, or in plan view of the velocity; -1 for fd"),
    "upwind": (None, "", "transport scheme"),
    "cells": (None, "1", "number of cells; for fd the paper's N"),
    "unknowns": (None, "1", "number of unknowns"),
    "seconds": (None, "s", "solver time from the first guess to the special point"),
    "difference": (None, "", "D_N: the parameter less that on half as many cells"),
    "ratio": (None, "1", "R_N: the difference on half as many cells over this one"),
    "order": (None, "1", "observed order of convergence"),
    "extrapolated": (None, "", "Richardson extrapolation of the parameter"),
    "case": (None, "1", "number of the case"),
    "vaf": (None, "m3", "volume above flotation"),
    "vaf_error": (None, "m3", "estimated discretisation error of the volume above flotation"),
    "second_error": (None, "", "estimated discretisation error of the second parameter"),
    "grounded_area": (None, "m2", "area of grounded ice"),
    "correction": (None, "m3/yr", "what a fit adds to the mass balance of grounded ice"),
    "shelf_correction": (None, "m3/yr", "what a fit adds to the mass balance of floating ice"),
    "cell_size": (None, "m", "size of the cells in the grounding zone, weighted by the ice flux"),
    "has_fields": (None, "1", "1 if this point is among the states whose fields are stored"),
    "thickness": ("node", "m", "ice thickness"),
    "bed_elevation": ("node", "m", "bed elevation above the sea"),
    "above_flotation": ("node", "m", "height above flotation, which is 0 on the grounding line"),
    "deflection": ("node", "m", "how far the bed has sunk from the given one"),
    "bending": ("node", "m", "scaled bending moment of the lithosphere"),
    "moved_y": ("node", "m", "where the vertex is at this point's channel_width"),
    "mode_thickness": ("node", "1", "thickening in the leading (at an event, the critical) mode"),
    "mode_thickness_imag": ("node", "1", "imaginary part of that mode"),
    "mode_deflection": ("node", "1", "sinking of the bed in that mode"),
    "mode_deflection_imag": ("node", "1", "imaginary part of that sinking"),
    "vaf_min": (None, "m3", "least volume above flotation of the cycle"),
    "vaf_max": (None, "m3", "greatest volume above flotation of the cycle"),
}
OVERSHOOT: Variables = {
    "longest": (None, "yr", "longest stay at the peak that is safe"),
    "safe": (None, "yr", "longest stay that was shown to be safe"),
    "tips": (None, "yr", "shortest stay that was shown to tip"),
    "estimate": (None, "yr", "longest stay by the normal form of the fold"),
    "runs": (None, "1", "number of runs in time"),
}
LOCK: Variables = {
    "number": (None, "1", "number of the point, in the order of the request"),
    "forcing_period": (None, "yr", "period of the forcing, or of a table's strongest wave"),
    "forcing_amplitude": (None, "", "amplitude of a sine, or standard deviation of a table"),
    "locked": (None, "1", "1 if the cycle locks, 0 if it does not, and NaN if that is not known"),
    "lock_ratio": (None, "1", "periods of the forcing in one cycle"),
    "responses": (None, "1", "number of different responses that the runs come to"),
    "exponent": (None, "1/yr", "largest Lyapunov exponent"),
    "exponent_error": (None, "1/yr", "error of that exponent, from the length of the runs"),
    "evidence": (None, "", "what decided whether it locks, or why nothing did"),
}
VARIABLES |= OVERSHOOT | LOCK
SENSITIVE = ("bed", "C", "A", "a", "melt")
"""The fields of ice by which a fold has derivatives."""
for _name in SENSITIVE:
    VARIABLES[f"sensitivity_{_name}"] = None, "", f"derivative of the fold by a uniform {_name}"
    VARIABLES[f"sensitivity_map_{_name}"] = "node", "", f"density of the derivative by {_name}"
    VARIABLES[f"sensitivity_line_{_name}"] = "along", "", f"density of the derivative by {_name}"
VARIABLES["sensitivity_x"] = "along", "m", "position of the densities of the derivatives"
VARIABLES["survey_gain"] = "node", "1", "share of the fold's deviation that a survey here removes"
for _axis in "xy":
    VARIABLES[f"velocity_{_axis}"] = "node", "m/yr", f"ice velocity along {_axis}"
    VARIABLES[f"edge_velocity_{_axis}"] = "edge", "m/yr", f"ice velocity along {_axis}, mid-edge"
for _name in ("parameter", "second", "x_g", "vaf"):
    _, _unit, _meaning = VARIABLES[_name]
    VARIABLES[f"{_name}_on_mesh"] = None, _unit, f"{_meaning}, not extrapolated"
_SPREAD_OUT, _LATEST = 6, 4  # ordinary points whose fields are kept; the latest are to resume from
for _where, _words in (("", "sheet"), ("_shelf", "shelf"), ("_sea", "open sea")):
    VARIABLES[f"v{_where}"] = "z_u", "m", f"downward deflection of the plate under the {_words}"
    VARIABLES[f"e{_where}"] = "z_u", "m", f"deflection that it relaxes to, under the {_words}"
    VARIABLES[f"m{_where}"] = "z_u", "m", f"scaled curvature of that, under the {_words}"
for _field in (*scales.FIELDS, "x_g"):
    for _part in ("real", "imag"):
        _along, _unit, _meaning = VARIABLES[_field]
        VARIABLES[f"mode_{_field}_{_part}"] = _along, _unit, f"mode at fixed z, {_part}: {_meaning}"


def _is_field(along: str | None) -> bool:
    """Return whether a variable with that dimension lies on a mesh, and so is large."""
    return along is not None and along.endswith(("node", "edge"))


def to_dataset(
    rows: Sequence[Row], described: Mapping[str, Mapping[str, str]], known: Variables = VARIABLES
) -> xr.Dataset:
    """Return the rows along the dimension `point`. `described` adds to their attributes.

    Fields on a mesh are along `state`, for the rows that have them.
    """
    entries = {name: known.get(name, (None, "", name)) for name in (rows[0] if rows else ())}
    fields = [name for name, (along, *_) in entries.items() if _is_field(along)]
    with_fields = [k for k, row in enumerate(rows) if fields and row.get(fields[0]) is not None]
    variables = {}
    for name, (along, unit, meaning) in entries.items():
        attributes = {"units": unit, "long_name": meaning, **described.get(name, {})}
        first, chosen = (
            ("state", [rows[k] for k in with_fields]) if name in fields else ("point", rows)
        )
        if along in ("node", "edge"):
            attributes |= {"mesh": "mesh", "location": along}
        if chosen:
            data = np.array([row[name] for row in chosen])
            dimensions = (first, along, f"{along}_component", f"{along}_column")[: data.ndim]
            variables[name] = xr.Variable(
                dimensions, data, {k: v for k, v in attributes.items() if v}
            )
    if with_fields:
        about = {"units": "1", "long_name": "the point that this is the state of"}
        variables["state_point"] = xr.Variable("state", np.array(with_fields), about)
    return xr.Dataset(variables)


def to_rows(dataset: xr.Dataset) -> list[Row]:
    columns = {str(k): v.values for k, v in dataset.data_vars.items() if v.dims[:1] == ("point",)}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for name, variable in dataset.data_vars.items():
        if variable.dims[:1] == ("state",) and name != "state_point":
            fields = dict(zip(dataset["state_point"].values, variable.values, strict=True))
            for k, row in enumerate(rows):
                row[str(name)] = fields.get(k)
    return rows


def thin_out(rows: Sequence[Row], known: Variables) -> None:
    """Drop the fields of all rows but the special and requested ones, and a few others."""
    if not (rows and "has_fields" in rows[0]):
        return
    fields = [name for name in rows[0] if name in known and _is_field(known[name][0])]
    stride = 2 ** max(0, math.ceil(math.log2(len(rows) / _SPREAD_OUT)))
    steps = [k for k, row in enumerate(rows) if row["kind"] == "step"]
    for row in (rows[k] for k in steps[:-_LATEST] if k % stride):
        row.update(dict.fromkeys(fields), has_fields=0)


def model_of(dataset: xr.Dataset) -> str:
    """Return which model a result is of: "flowline", "plan" or "form"."""
    is_in_plan = "vaf" in dataset or "resolution_m" in dataset.attrs
    return str(dataset.attrs.get("model", "plan" if is_in_plan else "flowline"))


def observed_in(dataset: xr.Dataset) -> list[str]:
    """Return the names of the numbers that a user's form reports."""
    return list(json.loads(dataset.attrs.get("observed", "[]")))
