"""One pass of Arnoldi's method, and a GMRES that keeps its space.

ARPACK returns only what converged, in one chosen order, and stalls on a cluster. A stability
verdict needs every Ritz value with its residual.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count, islice

import numpy as np

from continuation.numerics.matrices import norm
from continuation.problem import Backend, RitzPairs, SolverError, Vector

_MOST_DIRECTIONS = 120


@lru_cache(4)
def scattered(size: int) -> Vector:
    """A start that has some of every mode in it, and is the same in every run."""
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    start.flags.writeable = False
    return start


def factorisation(
    backend: Backend, operator: Callable[[Vector], Vector], start: Vector, dimension: int
) -> tuple[Vector, Vector, float]:
    """An orthonormal basis of a Krylov space in rows, `operator` on it, and what leaves it."""
    basis = np.empty((dimension + 1, len(start)))
    hessenberg = np.zeros((dimension + 1, dimension))
    basis[0] = start / norm(backend, start)
    for size in range(1, dimension + 1):
        vector = operator(basis[size - 1])
        length = norm(backend, vector)
        for _ in range(2):  # Gram–Schmidt loses orthogonality unless repeated
            overlap = backend.dot(basis[:size], vector)
            vector = vector - overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        remainder = hessenberg[size, size - 1] = norm(backend, vector)
        if remainder <= 1e-14 * length:
            break
        basis[size] = vector / remainder
    return basis[:size], hessenberg[:size, :size], float(remainder)


def arnoldi(
    backend: Backend, operator: Callable[[Vector], Vector], start: Vector, dimension: int
) -> RitzPairs:
    """The Ritz pairs of `operator` on a Krylov space, with their relative residuals."""
    basis, hessenberg, remainder = factorisation(backend, operator, start, dimension)
    values, vectors = np.linalg.eig(hessenberg)
    with np.errstate(all="ignore"):
        residuals = remainder * np.abs(vectors[-1] / values)
    return RitzPairs(values.astype(complex), residuals, lambda k: vectors[:, k] @ basis)


class RecyclingSolver:
    """Least residuals for one operator. Each right side starts from the directions of all before.

    The operator gives, with each image, a vector that is linear in its argument too. `solve`
    returns that vector for the solution, and so need not apply the operator to it.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._images: list[Vector] = []
        self._companions: list[Vector] = []

    def solve(
        self, operator: Callable[[Vector], tuple[Vector, Vector]], wanted: Vector, tolerance: float
    ) -> Vector | float:
        allowed = tolerance * norm(self._backend, wanted)
        for result, left in islice(self.iterates(operator, wanted), _MOST_DIRECTIONS):
            if left <= allowed:
                return result
        raise SolverError("GMRES did not converge")

    def iterates(
        self, operator: Callable[[Vector], tuple[Vector, Vector]], wanted: Vector
    ) -> Iterator[tuple[Vector | float, float]]:
        """From zero on, ever better results, each with the norm of its residual."""
        residual, is_stalled, dot = wanted, False, self._backend.dot
        result: Vector | float = 0.0
        for k in count():
            yield result, (left := norm(self._backend, residual))
            if k == len(self._images):
                self._add(*operator(self._images[-1] if is_stalled else residual))
                is_stalled = abs(dot(self._images[k], residual)) < 0.1 * left
            along = dot(self._images[k], residual)
            residual = residual - along * self._images[k]
            result = result + along * self._companions[k]

    def _add(self, image: Vector, companion: Vector) -> None:
        length = norm(self._backend, image)
        for known, its in zip(self._images, self._companions, strict=True):
            overlap = self._backend.dot(known, image)
            image, companion = image - overlap * known, companion - overlap * its
        if not (rest := norm(self._backend, image)) > 1e-12 * length:
            raise SolverError("GMRES met a singular system")
        self._images.append(image / rest)
        self._companions.append(companion / rest)
