"""The fields of a result in plan view, as files that ParaView opens."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from icefold.results.folder import write_whole
from icefold.results.gis import stored_points
from marine_ice.errors import InputError


def write(dataset: xr.Dataset, path: Path) -> Path:
    """A collection, whose time is the year of an evolution and otherwise the point's number."""
    import meshio

    stored = stored_points(dataset, "as VTK")
    if path.suffix.lower() != ".pvd":
        raise InputError(f"the name of a VTK collection must end in .pvd: {path}")
    flat = np.zeros(dataset.sizes["node"])
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for k, point in enumerate(stored):
        fields = {n: v.values[k] for n, v in dataset.items() if v.dims == ("state", "node")}
        fields["velocity"] = np.column_stack([*(fields.pop(f"velocity_{k}") for k in "xy"), flat])
        points = np.column_stack(
            [dataset["node_x"], fields.pop("moved_y", dataset["node_y"]), flat]
        )
        part = path.with_name(f"{path.stem}-{point}.vtu")
        mesh = meshio.Mesh(points, [("triangle", dataset["face_nodes"].values)], fields)
        with TemporaryDirectory() as scratch:
            mesh.write(made := Path(scratch, "part.vtu"))
            write_whole(part, made.read_bytes())
        time = dataset["year"].values[point] if "year" in dataset else point
        ElementTree.SubElement(collection, "DataSet", timestep=str(time), file=part.name)
    write_whole(path, ElementTree.tostring(root, xml_declaration=True, encoding="utf-8"))
    return path
