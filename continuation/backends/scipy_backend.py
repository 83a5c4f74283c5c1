"""Solvers for one process, on SciPy alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from continuation.backends.whole_vectors import WholeVectors
from continuation.numerics.banded import Factoriser
from continuation.numerics.bdf import BackwardDifferences
from continuation.numerics.krylov import arnoldi
from continuation.numerics.matrices import join
from continuation.numerics.newton import newton
from continuation.problem import Factors, ImplicitSystem, RitzPairs, Root, TimeOptions, Vector
from continuation.sparse import Matrix


class ScipyBackend(WholeVectors):
    """See `continuation.problem.Backend`."""

    def __init__(self) -> None:
        self._factorise = Factoriser()

    def unused_options(self) -> list[str]:
        return []

    def factorise(self, matrix: Matrix) -> Factors:
        return self._factorise(matrix)

    def _sign(self, matrix: Matrix) -> int:
        return self._factorise(matrix).determinant_sign()

    def newton(
        self,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Matrix],
        guess: Vector,
        *,
        roughly: bool = False,
    ) -> Root:
        return newton(self, residual, lambda x: self.factorise(jacobian(x)), guess)

    def ritz_pairs(
        self, jacobian: Matrix, mass: Matrix, shift: float, start: Vector, dimension: int
    ) -> RitzPairs:
        factors = self.factorise(join(jacobian.shape, (0, 0, jacobian), (0, 0, -shift * mass)))
        rows = mass.tocsr()
        inverted = arnoldi(self, lambda vector: factors.solve(rows @ vector), start, dimension)
        with np.errstate(all="ignore"):
            return RitzPairs(shift + 1 / inverted.values, inverted.residuals, inverted.vector)

    def stepper(
        self, system: ImplicitSystem, time: float, x: Vector, options: TimeOptions
    ) -> BackwardDifferences:
        return BackwardDifferences(self, system, time, x, options)
