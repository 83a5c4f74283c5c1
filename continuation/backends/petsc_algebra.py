"""PETSc vectors, matrices and direct solvers made from whole vectors and local matrices."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from continuation import interrupts
from continuation.backends import direct
from continuation.numerics.banded import Factoriser
from continuation.numerics.newton import finite, is_finite
from continuation.problem import Factors, SolverError, Vector
from continuation.sparse import Matrix

# UMFPACK has less overhead than MUMPS, but slows down on the dense rows of a large matrix.
# KLU would not do: it raises an error on a singular matrix, and these two report it.
_LARGEST_FOR_UMFPACK = 600
MUMPS_CONTROLS = {
    7: 6,  # the one ordering whose cost stays linear with dense rows
    14: 400,  # room for the fill that pivoting on a bordered matrix brings
}
_ENTRIES = "entries"  # kept on a matrix, to spare reading them back


class Callbacks:
    """Owns the functions that a PETSc solver calls, and gives the solver only weak references.

    They refer back to the solver. Python cannot collect such a cycle if petsc4py was built on its
    stable ABI, as conda-forge's is, and every solver would then keep its factors for ever.
    """

    def __init__(self) -> None:
        self._functions: dict[str, Callable[..., Any]] = {}

    def __call__(self, role: str, function: Callable[..., Any]) -> Callable[..., Any]:
        self._functions[role], owner = function, weakref.ref(self)
        return lambda *arguments: cast(Callbacks, owner())._functions[role](*arguments)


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


class AijMatrix:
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
        self._pattern: tuple[Vector, Vector] | None = None

    def fill(self, local: Matrix) -> Any:
        """Set the matrix to the sum of all ranks' local parts."""
        if self._comm.size == 1 and local is self.mat.getAttr(_ENTRIES):
            return self.mat
        places = local.row, local.col
        same = self._pattern is not None and local.has_places(*self._pattern)
        flags = np.array([same, is_finite(local.data)], dtype=np.int8)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, flags, MPI.MIN)
        if not flags[1]:
            raise SolverError("the Jacobian has entries that are not finite")
        if not flags[0]:
            if self._forget and self._pattern is not None:
                self._forget()
            self.mat.setPreallocationCOO(*(index.astype(PETSc.IntType) for index in places))
        self._pattern = places
        self.mat.setValuesCOO(local.data)
        self.mat.setAttr(_ENTRIES, local)
        return self.mat

    def fill_identity(self) -> None:
        """Something harmless to factorise, when there is no Jacobian to be had."""
        owned = np.arange(*self.mat.getOwnershipRange())
        self.fill(Matrix(np.ones(len(owned)), owned, owned, self.mat.getSize()))


@contextmanager
def calling_back() -> Iterator[None]:
    """For a call into PETSc that calls Python in turn, and so must not meet Ctrl-C."""
    with interrupts.deferred(), np.errstate(all="ignore"):
        try:
            yield
        except (PETSc.Error, SystemError) as error:  # slepc4py wraps the one in the other
            cause: BaseException | None = error
            while cause and not isinstance(cause, KeyboardInterrupt):
                cause = cause.__cause__
            if cause:
                interrupts.postpone()
            raise


class _BandedPreconditioner:
    """`continuation.numerics.banded` as a PETSc preconditioner that solves exactly.

    An exception must not cross PETSc, so a `failure` is kept. SNES ends in the regular way on
    values that are not finite. SLEPc would not, and is given `noise` to finish its pass on.
    """

    def __init__(self, factorise: Factoriser, noise: bool) -> None:
        self._factorise, self._noise = factorise, np.random.default_rng(0) if noise else None
        self._factors: Factors | None = None
        self._starts = self._rows = np.empty(0)
        self.failure: SolverError | None = None

    def setUp(self, pc: Any) -> None:
        self._factors = self.failure = None
        try:
            self._factors = self._factorise(self._entries(pc.getOperators()[1]))
        except (SolverError, KeyboardInterrupt) as error:
            self._keep(error)

    def apply(self, _: Any, right_side: Any, solution: Any) -> None:
        try:
            if self._factors:
                solution.array_w[:] = self._factors.solve(right_side.array_r)
                return
        except (SolverError, KeyboardInterrupt) as error:
            self._keep(error)
        solution.array_w[:] = self._noise.random(solution.size) if self._noise else np.nan

    def _keep(self, error: SolverError | KeyboardInterrupt) -> None:
        if isinstance(error, KeyboardInterrupt):
            interrupts.postpone()
        else:
            self.failure = SolverError(str(error))  # its traceback would hold locked vectors

    def _entries(self, mat: Any) -> Matrix:
        if (given := mat.getAttr(_ENTRIES)) is not None:
            return given
        starts, columns, entries = mat.getValuesCSR()
        if not np.array_equal(starts, self._starts):
            self._starts = starts
            self._rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return Matrix(entries, self._rows, columns, mat.getSize())


def use_direct_solver(
    ksp: Any, size: int, banded: Factoriser | None, *, for_slepc: bool = False
) -> None:
    """Make LU with pivoting the default: the systems have zeros on their diagonals."""
    ksp.setType("preonly")
    if banded:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_BandedPreconditioner(banded, for_slepc))
        return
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
        with calling_back():
            solve(self._right_side, self._solution)
        direct.check_solved(self._ksp)
        return finite(gather(self._solution, self._comm))


class Determinants:
    """The signs of the determinants of distributed matrices of one size, from MUMPS."""

    def __init__(self, size: int, comm: Any) -> None:
        self._pc = PETSc.PC().create(comm)
        self._pc.setOptionsPrefix("determinant_")  # the user's solvers may have none to give
        self._operator = AijMatrix(size, comm, self._pc.reset)

    def sign(self, matrix: Matrix) -> int:
        self._pc.setOperators(self._operator.fill(matrix))
        self._pc.setType("lu")
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        factors = self._pc.getFactorMatrix()
        for control, value in {**MUMPS_CONTROLS, direct.WANTS_DETERMINANT: 1}.items():
            factors.setMumpsIcntl(control, value)
        self._pc.setUp()
        direct.check_factorised(self._pc)
        return direct.determinant_sign(self._pc)
