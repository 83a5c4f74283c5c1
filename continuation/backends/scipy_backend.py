"""Solvers for one process, on SciPy alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from continuation.numerics.bdf import BackwardDifferences
from continuation.numerics.krylov import arnoldi
from continuation.numerics.matrices import join
from continuation.numerics.newton import finite, newton
from continuation.problem import (
    ImplicitSystem,
    Matrix,
    RitzPairs,
    Root,
    SolverError,
    TimeOptions,
    Vector,
)

_DENSE_ROW = 200


class _SuperLU:
    def __init__(self, matrix: Matrix) -> None:
        size = matrix.shape[0]
        with np.errstate(divide="ignore"):
            scale = 1 / np.bincount(matrix.row, np.abs(finite(matrix.data)), size)
        if not np.isfinite(scale).all():
            raise SolverError("the matrix is singular")
        # A dense row that is taken as a pivot early fills the factors. Small ones go last.
        scale[np.bincount(matrix.row, minlength=size) > _DENSE_ROW] *= 1e-12
        self._scale = scale
        scaled = coo_array((matrix.data * scale[matrix.row], matrix.coords), shape=matrix.shape)
        try:
            self._factors = splu(scaled.tocsc())
        except RuntimeError:
            raise SolverError("the matrix is singular") from None

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        if transpose:
            return finite(self._scale * self._factors.solve(right_side, "T"))
        return finite(self._factors.solve(self._scale * right_side))


class ScipyBackend:
    """See `continuation.problem.Backend`."""

    is_leader = True

    def unused_options(self) -> list[str]:
        return []

    def total(self, share: Vector) -> Vector:
        return share

    def factorise(self, matrix: Matrix) -> _SuperLU:
        return _SuperLU(matrix)

    def newton(
        self,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Matrix],
        guess: Vector,
    ) -> Root:
        return newton(residual, lambda x: _SuperLU(jacobian(x)), guess)

    def ritz_pairs(
        self, jacobian: Matrix, mass: Matrix, shift: float, start: Vector, dimension: int
    ) -> RitzPairs:
        factors = _SuperLU(join(jacobian.shape, (0, 0, jacobian), (0, 0, -shift * mass)))
        rows = mass.tocsr()
        inverted = arnoldi(lambda vector: factors.solve(rows @ vector), start, dimension)
        with np.errstate(all="ignore"):
            return RitzPairs(shift + 1 / inverted.values, inverted.residuals, inverted.vector)

    def stepper(
        self, system: ImplicitSystem, time: float, x: Vector, options: TimeOptions
    ) -> BackwardDifferences:
        return BackwardDifferences(self, system, time, x, options)
