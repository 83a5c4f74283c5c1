"""A PETSc solver that factorises a matrix, and the checks on what it returns."""

from __future__ import annotations

import math
from typing import Any

from petsc4py import PETSc

from continuation.problem import OptionsError, SolverError, Vector

WANTS_DETERMINANT, _MANTISSA = 33, 12  # MUMPS's ICNTL and RINFOG


def reason_name(reasons: type, code: int) -> str:
    """Return the name of one of PETSc's converged reasons."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))


def check_solved(ksp: Any) -> None:
    if (code := ksp.getConvergedReason()) < 0:
        name = reason_name(PETSc.KSP.ConvergedReason, code)
        raise SolverError(f"the linear solver stopped with {name}")


def check_factorised(pc: Any) -> None:
    """Raise an error that names the cause if it has failed, and leave it fit for reuse."""
    if not (code := pc.getFailedReason()):
        return
    reasons = PETSc.PC.FailedReason
    cause = reason_name(reasons, code)
    if _is_mumps(pc):
        cause += f", MUMPS's error {pc.getFactorMatrix().getMumpsInfog(1)}"
    pc.reset()
    pc.setFailedReason(0)
    if code in (reasons.FACTOR_STRUCT_ZEROPIVOT, reasons.FACTOR_NUMERIC_ZEROPIVOT):
        raise SolverError("the matrix is singular")
    if code == reasons.FACTOR_OUTMEMORY:  # pivots that are put off take room too
        raise SolverError(f"the matrix is singular, or its factors have too little room ({cause})")
    failure = OptionsError if code == reasons.FACTOR_OTHER else SolverError
    raise failure(f"the factorisation failed ({cause}); try other PETSc options")


def determinant_sign(pc: Any) -> int:
    """Return the sign of the determinant of the matrix that MUMPS has factorised."""
    if not (mantissa := pc.getFactorMatrix().getMumpsRinfog(_MANTISSA)):
        raise SolverError("the matrix is singular")
    return 1 if mantissa > 0 else -1


def _is_mumps(pc: Any) -> bool:
    return bool(pc.getType() == "lu" and pc.getFactorSolverType() == "mumps")


class DirectSolver:
    """A `ksp` with its options, for vectors of which each rank has its own part."""

    def __init__(self, ksp: Any) -> None:
        ksp.setFromOptions()
        self._ksp, self._vectors = ksp, list[Any]()

    @property
    def has_determinant(self) -> bool:
        """A user's own linear solver may have none to give."""
        return _is_mumps(self._ksp.getPC())

    def factorise(self, matrix: Any) -> None:
        """If `matrix` is the Mat that it last factorised, the ordering is kept."""
        if not matrix.norm() < math.inf:
            raise SolverError("the Jacobian has entries that are not finite")
        self._vectors = self._vectors or list(matrix.createVecs())
        self._ksp.setOperators(matrix)
        self._ksp.setUp()
        check_factorised(self._ksp.getPC())

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        solution, given = self._vectors
        given.array_w[:] = right_side[: given.getLocalSize()]
        (self._ksp.solveTranspose if transpose else self._ksp.solve)(given, solution)
        check_solved(self._ksp)
        return solution.array_r.copy()

    def determinant_sign(self) -> int:
        return determinant_sign(self._ksp.getPC())
