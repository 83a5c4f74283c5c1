"""An ice sheet's state and mode, from stored variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from continuation.problem import Vector
from marine_ice import scales
from meshes import CellNodes, GridNodes, Layout, Nodes, OneNode


def state_of(layout: Layout, row: Mapping[str, Any]) -> Vector:
    return layout.pack(row, float(row["x_g"]))


def mode_of(layout: Layout, row: Mapping[str, Any]) -> Vector:
    parts = {k: row[f"mode_{k}_real"] + 1j * row[f"mode_{k}_imag"] for k in (*layout.nodes, "x_g")}
    return layout.pack(parts, parts["x_g"])


def layout_of(dataset: xr.Dataset) -> Layout:
    """The layout of stored states, without any solver."""

    def nodes(name: str) -> Nodes:
        if name == "L_shelf":
            return OneNode()
        z = dataset[dataset[name].dims[-1]].values
        if dataset.attrs["method"] == "fd":
            return GridNodes(z)
        return CellNodes(dataset["z_mesh"].values, z, continuous=name[0] in scales.CONTINUOUS)

    fields = {name: nodes(name) for name in map(str, dataset.data_vars) if name in scales.FIELDS}
    return Layout(fields, scales.FIELDS, scales.LENGTH)
