"""Triangles as a dataset, by the UGRID conventions."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from meshes.triangles import Triangles


def topology(mesh: Triangles) -> xr.Dataset:
    about = {
        "cf_role": "mesh_topology",
        "long_name": "the triangles",
        "topology_dimension": 2,
        "node_coordinates": "node_x node_y",
        "face_node_connectivity": "face_nodes",
        "edge_node_connectivity": "edge_nodes",
        "face_dimension": "face",
        "edge_dimension": "edge",
    }
    cells = np.where(mesh.signed_areas[:, None] > 0, mesh.cells, mesh.cells[:, ::-1])
    variables: dict[str, Any] = {"mesh": ((), 0, about)}
    for name, ends, along in (("face", cells, "corner"), ("edge", mesh.edges, "end")):
        role = {"cf_role": f"{name}_node_connectivity", "start_index": 0}
        variables[f"{name}_nodes"] = (name, along), ends.astype("int32"), role
    places = {
        f"node_{k}": ("node", values, {"units": "m", "standard_name": f"projection_{k}_coordinate"})
        for k, values in zip("xy", mesh.vertices.T, strict=True)
    }
    return xr.Dataset(variables, places, {"Conventions": "CF-1.11 UGRID-1.0"})


def triangles_of(dataset: xr.Dataset) -> Triangles:
    vertices = np.column_stack([dataset["node_x"], dataset["node_y"]])
    return Triangles(vertices, dataset["face_nodes"].values.astype(int))
