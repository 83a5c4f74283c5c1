"""Sums over the ranks, for the inner loops of the solvers."""

from __future__ import annotations

from typing import Any

import numpy as np

from continuation.problem import Vector


def summed(comm: Any, part: Vector) -> Any:
    """Return the sum of each rank's `part`, without the pickling that `allreduce` does."""
    if comm.size == 1 or not np.size(part):
        return part
    own = np.array(part, dtype=np.result_type(part, float), order="C", ndmin=1)
    total = np.empty_like(own)
    comm.Allreduce(own, total)
    return total.reshape(np.shape(part))[()]
