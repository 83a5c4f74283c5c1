"""Distributed PETSc matrices that are put together from blocks and borders, and their LU factors.

Each rank owns a range of rows. Any dense rows at the bottom belong to the last rank.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from continuation.backends.bordered import Bordered
from continuation.backends.direct import DirectSolver
from continuation.backends.low_rank import Corrected, LowRank
from continuation.backends.petsc_options import OwnOptions
from continuation.problem import Block, Vector


def own_rows(matrix: Any) -> Any:
    """Return this rank's rows of a PETSc matrix, as a SciPy array."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape)


def from_own_rows(rows: Any, comm: Any) -> Any:
    """Return the square PETSc matrix of which this rank has those `rows`."""
    rows = sparse.csr_array(rows)
    rows.sum_duplicates()
    places = (part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=(*places, rows.data), comm=comm)


def with_border(core: Any, columns: Vector, rows: Vector, corner: Vector, comm: Any) -> Any:
    """Return [[core, columns], [rows, corner]] as one PETSc matrix.

    `core` has this rank's rows. The others are laid out as in a `Bordered`.
    """
    whole = sparse.hstack([core, sparse.csr_array(columns.T)], format="csr")
    if (parts := comm.gather(rows, root=comm.size - 1)) is not None:
        whole = sparse.vstack([whole, sparse.csr_array(np.hstack([*parts, corner]))], format="csr")
    return from_own_rows(whole, comm)


def coupled(copies: int, blocks: tuple[Block, ...], comm: Any) -> Bordered:
    """Return the sum of the `blocks`. Each rank keeps its own unknowns of every copy."""
    starts = np.array(blocks[0][3].core.getOwnershipRanges())
    size, entries = int(np.diff(starts)[comm.rank]), []
    for i, j, factor, matrix in blocks:
        part = own_rows(matrix.core).tocoo()
        owner = np.searchsorted(starts, part.col, side="right") - 1
        columns = part.col + (copies - 1) * starts[owner] + j * np.diff(starts)[owner]
        entries.append((factor * part.data, part.row + i * size, columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    own = sparse.coo_array((values, (rows, columns)), (copies * size, copies * starts[-1]))
    return Bordered.of(from_own_rows(own, comm), low_rank=_coupled_parts(copies, blocks, comm))


def _coupled_parts(copies: int, blocks: tuple[Block, ...], comm: Any) -> LowRank | None:
    place = np.eye(copies)
    parts = [
        (factor * np.kron(place[i], part.left), np.kron(place[j], part.right))
        for i, j, factor, matrix in blocks
        if (part := matrix.low_rank)
    ]
    if not parts:
        return None
    left, right = map(np.vstack, zip(*parts, strict=True))
    return LowRank(left, right, comm)


class DirectFactors:
    """The LU factors of a matrix together with its border, so its core may be singular."""

    def __init__(self, options: OwnOptions, matrix: Bordered) -> None:
        self._comm, self._size = matrix.core.comm.tompi4py(), matrix.size
        self._has_border, whole = bool(len(matrix.rows)), matrix.core
        if self._has_border:
            border = matrix.columns, matrix.rows, matrix.corner
            whole = with_border(own_rows(whole), *border, self._comm)
        self._solver = DirectSolver(options.create(PETSc.KSP))
        self._solver.factorise(whole)
        part = matrix.low_rank
        self._corrected = Corrected(self._sparse_solve, part, len(matrix.rows)) if part else None

    def solve(self, right_side: Vector, *, transpose: bool = False, tolerance: float = 0) -> Vector:
        """It is exact, so it meets any `tolerance`."""
        solve = self._corrected.solve if self._corrected else self._sparse_solve
        return solve(right_side, transpose=transpose)

    def _sparse_solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        head, tail = np.split(self._solver.solve(right_side, transpose=transpose), [self._size])
        last = self._comm.size - 1
        return np.append(head, self._comm.bcast(tail, last) if self._has_border else tail)

    def nearly_inverse(self) -> Callable[[Vector], Vector]:
        return self.solve

    def determinant_sign(self) -> int:
        sign = self._solver.determinant_sign()
        return sign * self._corrected.determinant_sign() if self._corrected else sign
