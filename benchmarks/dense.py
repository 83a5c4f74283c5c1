"""Every finite eigenvalue by dense linear algebra, to check the stability against."""

from __future__ import annotations

import numpy as np

import icefold
from continuation.problem import Vector
from continuation.sparse import Matrix
from continuation.steady.stability import StabilityOptions
from icefold.datasets.variables import to_rows
from icefold.flowline.model import Flowline
from icefold.running.parallel import Alone

_SHIFT = -np.pi  # any that is no eigenvalue


def dense_spectrum(jacobian: Matrix, mass: Matrix) -> Vector:
    """Of σ M v = J v, rightmost first, as far as the sparse search claims to see."""
    shifted, right = jacobian.toarray() - _SHIFT * mass.toarray(), mass.toarray()
    scales = 1 / np.abs(shifted).sum(axis=1, keepdims=True)
    # Unknowns without a time derivative would only add infinite eigenvalues.
    evolving = np.flatnonzero(right.any(axis=0))
    inverted = np.linalg.eigvals(
        np.linalg.solve(scales * shifted, scales * right[:, evolving])[evolving]
    )
    values = _SHIFT + 1 / inverted[np.abs(inverted) > 1 / StabilityOptions().fastest]
    return values[np.argsort(-values.real)]


def against_dense(result: icefold.Branch, first: int, every: int) -> tuple[int, list[str]]:
    """How many of the stored points were compared, and those whose growing modes differ."""
    dataset = result.to_xarray()
    model = Flowline(result.case, Alone(), dataset["z_mesh"].values)
    # At an event the sign of one growth rate is rounding error.
    rows = [row for row in to_rows(dataset) if row["kind"] in ("step", "at")][first::every]
    mismatches = []
    for row in rows:
        x = model.state_of(row)
        values = {dataset["parameter"].attrs["symbol"]: row["parameter"]}
        rates = dense_spectrum(model.problem.jacobian(x, values), model.problem.mass(x, values))
        if (count := np.count_nonzero(rates.real > 0)) != row["unstable"]:
            mismatches.append(f"{count} modes grow at {row['x_g']:.0f} m, not {row['unstable']}")
    return len(rows), mismatches
