"""The distributed back end for problems so large that each factorisation must serve many solves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from continuation.backends.bordered import Bordered
from continuation.backends.distributed_backend import DistributedBackend
from continuation.backends.reused_factors import DEFAULT_OPTIONS, ReusedFactors, SparseLU

TOLERANCE = 1e-4
"""Of Newton's last step. What is left after it is far less, and its Jacobian suits a tangent."""
_FOR_DISSECTION = 30_000  # unknowns: for fewer, approximate minimum fill is the better ordering
_FOR_METIS = 250_000  # unknowns: with a million, conda-forge's PORD aborts the process
_FOR_FEW = {"mat_mumps_icntl_7": "2", "mat_mumps_icntl_14": "400"}  # oblique walls delay its pivots


class ReusingBackend(DistributedBackend):
    """It holds one sparse LU, without any border, and all its matrices must have one pattern."""

    _defaults, _rounding, keeps_jacobian = DEFAULT_OPTIONS, 0.0, True

    def __init__(self, comm: Any, size: int, options: Mapping[str, str | None]) -> None:
        if (unknowns := comm.allreduce(size)) < _FOR_DISSECTION:
            self._defaults = DEFAULT_OPTIONS | _FOR_FEW
        elif unknowns > _FOR_METIS:
            self._defaults = DEFAULT_OPTIONS | {"mat_mumps_icntl_7": "5"}
        super().__init__(comm, size, options, TOLERANCE)
        self.sharpness, self._lu = 200 * TOLERANCE, SparseLU(self._options)
        self._signs: tuple[Any, dict[float, int]] = None, {}

    @property
    def factorisations(self) -> int:
        """How many its own linear solver has made."""
        return self._lu.factorisations

    def factorise(self, matrix: Bordered) -> ReusedFactors:
        self._collect_garbage()
        return ReusedFactors(self, self._lu, matrix)

    def _shifted(self, jacobian: Bordered, mass: Bordered, shift: float) -> SparseLU:
        self._lu.factorise(jacobian, mass, shift)
        if not self._for_signs:
            known = self._signs[1] if self._signs[0] is jacobian else {}
            self._signs = jacobian, known | {shift: self._lu.determinant_sign()}
        return self._lu

    def determinant_sign(self, jacobian: Bordered, mass: Bordered, shift: float) -> int:
        if self._signs[0] is jacobian and shift in self._signs[1]:
            return self._signs[1][shift]
        return super().determinant_sign(jacobian, mass, shift)
