"""Matrices put together from blocks, and small operations on vectors of any back end."""

from __future__ import annotations

import numpy as np

from continuation.problem import Backend, Vector
from continuation.sparse import Matrix

_JOINS_KEPT, _MOST_ENTRIES_KEPT = 16, 40_000
_joined: dict[object, tuple[object, tuple[Vector, Vector]]] = {}
"""The same arrays of places let a solver see at once that a pattern is the same. The blocks are
kept beside them, so that their ids stay theirs."""


def join(shape: tuple[int, int], *blocks: tuple[int, int, Matrix]) -> Matrix:
    """The sum of `blocks`, each given with the row and column of its corner."""
    data = np.concatenate([block.data for _, _, block in blocks])
    key = tuple((i, j, id(block.row), id(block.col)) for i, j, block in blocks)
    if key in _joined:
        return Matrix(data, *_joined[key][1], shape)
    rows = np.concatenate([block.row + i for i, _, block in blocks])
    columns = np.concatenate([block.col + j for _, j, block in blocks])
    if len(data) <= _MOST_ENTRIES_KEPT:
        _joined[key] = blocks, (rows, columns)
        if len(_joined) > _JOINS_KEPT:
            del _joined[next(iter(_joined))]
    return Matrix(data, rows, columns, shape)


def norm(backend: Backend, vector: Vector, weights: Vector | None = None) -> float:
    """√(Σ weights·vector²), of a real vector."""
    return float(backend.dot(vector if weights is None else weights * vector, vector)) ** 0.5


def on_long_axis(backend: Backend, mode: Vector, weights: Vector | float = 1.0) -> Vector:
    """Return a complex `mode` at the phase where its real part is longest."""
    return mode * np.exp(-0.5j * np.angle(backend.dot(weights * mode, mode)))


def count(backend: Backend, size: int) -> int:
    """Return the number of unknowns on all ranks, of which this one has `size`."""
    return round(backend.dot(np.ones(size), np.ones(size)))


def unit_vector(size: int, index: int) -> Vector:
    """Zeros, with a one at `index`."""
    vector = np.zeros(size)
    vector[index] = 1.0
    return vector


def columns(matrix: Matrix, start: int, stop: int) -> Matrix:
    """matrix[:, start:stop]."""
    kept = (start <= matrix.col) & (matrix.col < stop)
    shape = matrix.shape[0], stop - start
    return Matrix(matrix.data[kept], matrix.row[kept], matrix.col[kept] - start, shape)
