"""See `icefold.running.run.Family`: this module is the flowline's."""

from __future__ import annotations

from typing import Any

import xarray as xr

import fd_reference.upwind
from icefold.case.case import Case
from icefold.flowline import fit as fitting
from icefold.flowline import methods, partition
from icefold.flowline.model import Flowline

# For each method: how many meshes, and how many times coarser than the case's the first is.
_LADDERS = {"fem": (4, 4), "fd": (6, 32)}

settle, build = methods.choose, Flowline
check_observed, fit = fitting.check_observed, fitting.fit
can_partition, trace_partitioned = partition.can_partition, partition.trace_partitioned


def stored_mesh(dataset: xr.Dataset) -> Any:
    is_fem = dataset.attrs["method"] == "fem"
    return dataset["z_mesh"].values if is_fem else int(dataset.attrs["cells"])


def ladder(case: Case, comm: Any) -> tuple[int, int]:
    count, coarser = _LADDERS[case.settings.method or ""]
    if case.settings.method == "fd" and methods.flux_of(case) is not fd_reference.upwind.paper:
        coarser = 8  # its grounding-line rows need a few points in the boundary layer
    return max(Flowline(case, comm).usual_cells // coarser, 4), count
