"""PETSc vectors, matrices and direct solvers made from whole vectors and matrix shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import coo_array

from continuation.numerics.newton import finite
from continuation.problem import Matrix, SolverError, Vector

# UMFPACK has less overhead than MUMPS, but slows down on the dense rows of a large matrix.
# KLU would not do: it raises an error on a singular matrix, and these two report it.
_LARGEST_FOR_UMFPACK = 600


def gather(vector: Any, comm: Any) -> Vector:
    """A distributed vector, whole on every rank."""
    if comm.size == 1:
        return np.array(vector.array_r)
    whole = np.empty(vector.getSize())
    comm.Allgatherv(np.array(vector.array_r), (whole, np.diff(vector.getOwnershipRanges())))
    return whole


def scatter(whole: Vector, vector: Any) -> None:
    """Fill a distributed vector."""
    vector.array_w[:] = whole[slice(*vector.getOwnershipRange())]


def reason_name(reasons: type, code: int) -> str:
    """The name of one of PETSc's converged reasons."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))


class Operator:
    """A distributed square AIJ matrix that keeps its structure, and so its symbolic factors.

    In parallel PETSc does not notice a new structure, and would go on with the old symbolic
    factors. `forget` is called to make its solver drop them.
    """

    def __init__(self, size: int, comm: Any, forget: Callable[[], object] | None = None) -> None:
        self._comm, self._forget = comm, forget
        self.mat = PETSc.Mat().create(comm)
        self.mat.setSizes((size, size))
        self.mat.setType("aij")
        self.mat.setUp()
        self._pattern: tuple[Vector, ...] | None = None

    def fill(self, share: Matrix) -> Any:
        """Set the matrix to the sum of all ranks' shares."""
        same = self._pattern is not None and all(map(np.array_equal, self._pattern, share.coords))
        flags = np.array([same, np.isfinite(share.data).all()], dtype=np.int8)
        self._comm.Allreduce(MPI.IN_PLACE, flags, MPI.MIN)
        if not flags[1]:
            raise SolverError("the Jacobian has entries that are not finite")
        if not flags[0]:
            if self._forget and self._pattern is not None:
                self._forget()
            self._pattern = share.coords
            self.mat.setPreallocationCOO(*(index.astype(PETSc.IntType) for index in share.coords))
        self.mat.setValuesCOO(share.data)
        return self.mat

    def fill_identity(self) -> None:
        """Something harmless to factorise, when there is no Jacobian to be had."""
        owned = np.arange(*self.mat.getOwnershipRange())
        self.fill(coo_array((np.ones(len(owned)), (owned, owned)), shape=self.mat.getSize()))


def use_direct_solver(ksp: Any, size: int) -> None:
    """Make LU with pivoting the default: the systems have zeros on their diagonals."""
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    is_small = ksp.comm.size == 1 and size <= _LARGEST_FOR_UMFPACK
    has_umfpack = PETSc.Sys.hasExternalPackage("umfpack")
    ksp.getPC().setFactorSolverType("umfpack" if is_small and has_umfpack else "mumps")


class LinearSolver:
    """See `continuation.problem.Factors`."""

    def __init__(self, ksp: Any, comm: Any) -> None:
        self._ksp, self._comm = ksp, comm
        self._solution, self._right_side = ksp.getOperators()[0].createVecs()

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        scatter(finite(right_side), self._right_side)
        solve = self._ksp.solveTranspose if transpose else self._ksp.solve
        solve(self._right_side, self._solution)
        if (code := self._ksp.getConvergedReason()) < 0:
            name = reason_name(PETSc.KSP.ConvergedReason, code)
            raise SolverError(f"the linear solver stopped with {name}")
        return finite(gather(self._solution, self._comm))
