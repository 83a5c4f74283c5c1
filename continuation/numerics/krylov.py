"""One pass of Arnoldi's method.

ARPACK returns only what converged, in one chosen order, and stalls on a cluster. A stability
verdict needs every Ritz value with its residual.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from continuation.problem import RitzPairs, Vector


@lru_cache(4)
def scattered(size: int) -> Vector:
    """A start that has some of every mode in it, and is the same in every run."""
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    start.flags.writeable = False
    return start


def factorisation(
    operator: Callable[[Vector], Vector], start: Vector, dimension: int
) -> tuple[Vector, Vector, float]:
    """An orthonormal basis of a Krylov space in rows, `operator` on it, and what leaves it."""
    basis = np.empty((dimension + 1, len(start)))
    hessenberg = np.zeros((dimension + 1, dimension))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, dimension + 1):
        vector = operator(basis[size - 1])
        length = np.linalg.norm(vector)
        for _ in range(2):  # Gram–Schmidt loses orthogonality unless repeated
            overlap = basis[:size] @ vector
            vector = vector - overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        remainder = hessenberg[size, size - 1] = np.linalg.norm(vector)
        if remainder <= 1e-14 * length:
            break
        basis[size] = vector / remainder
    return basis[:size], hessenberg[:size, :size], float(remainder)


def arnoldi(operator: Callable[[Vector], Vector], start: Vector, dimension: int) -> RitzPairs:
    """The Ritz pairs of `operator` on a Krylov space, with their relative residuals."""
    basis, hessenberg, remainder = factorisation(operator, start, dimension)
    values, vectors = np.linalg.eig(hessenberg)
    with np.errstate(all="ignore"):
        residuals = remainder * np.abs(vectors[-1] / values)
    return RitzPairs(values.astype(complex), residuals, lambda k: vectors[:, k] @ basis)
