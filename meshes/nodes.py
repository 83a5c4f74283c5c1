"""Evaluating and integrating a field from its nodal values."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Nodes(Protocol):
    """Where a field's values sit, in increasing z, and weights that integrate it over [0, 1]."""

    z: Array
    weights: Array

    def evaluate(self, values: Array, z: Array) -> Array:
        """The field at `z`."""


class CellNodes:
    """The nodes of a polynomial in each cell. At an edge the cell on its left counts."""

    def __init__(self, edges: Array, z: Array, *, continuous: bool) -> None:
        self.z, self._edges, self._widths = z, edges, np.diff(edges)
        cells = len(edges) - 1
        stride = len(z[int(continuous) :]) // cells
        self._cell_nodes = stride * np.arange(cells)[:, None] + np.arange(stride + continuous)
        local = z[self._cell_nodes[0]] / edges[1]
        self._to_monomials = np.linalg.inv(np.vander(local, increasing=True))
        cell_weights = 1 / np.arange(1, len(local) + 1) @ self._to_monomials
        self.weights = np.bincount(
            self._cell_nodes.ravel(), np.outer(self._widths, cell_weights).ravel()
        )

    def evaluate(self, values: Array, z: Array) -> Array:
        edges = self._edges
        cell = edges[1:-1].searchsorted(z)
        local = (z - edges[cell]) / self._widths[cell]
        basis = np.vander(local, len(self._to_monomials), increasing=True) @ self._to_monomials
        return np.asarray((basis * values[self._cell_nodes[cell]]).sum(axis=1))


class GridNodes:
    """Grid points, joined and continued to the ends by straight lines."""

    def __init__(self, z: Array) -> None:
        self.z = z
        self.weights = np.diff([0.0, *(z[1:] + z[:-1]) / 2, 1.0])

    def evaluate(self, values: Array, z: Array) -> Array:
        left = np.clip(np.searchsorted(self.z, z) - 1, 0, len(self.z) - 2)
        local = (z - self.z[left]) / (self.z[left + 1] - self.z[left])
        return np.asarray((1 - local) * values[left] + local * values[left + 1])


class OneNode:
    """A number, as a field that is the same everywhere."""

    z, weights = np.zeros(1), np.ones(1)

    def evaluate(self, values: Array, z: Array) -> Array:
        return np.full(np.shape(z), values[0])
