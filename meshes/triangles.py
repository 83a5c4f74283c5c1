"""A mesh of triangles as arrays, and fields that are linear or quadratic on each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshes.neighbours import groups_of, tree_of

Array = NDArray[Any]
_OPPOSITE = [[1, 2], [0, 2], [0, 1]]  # the ends of the edge that faces each corner


@dataclass(frozen=True, eq=False)
class Triangles:
    """`cells` has the numbers of three `vertices` in each row.

    Its *nodes* are the vertices, followed by the middles of the edges.
    """

    vertices: Array
    cells: Array

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what it has cached."""
        return Triangles, (self.vertices, self.cells)

    @cached_property
    def _edges(self) -> tuple[Array, Array, Array]:
        ends = np.sort(self.cells[:, _OPPOSITE], axis=2).astype(np.int64)
        keys = ends[..., 0] * len(self.vertices) + ends[..., 1]
        unique, numbers, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return np.column_stack(np.divmod(unique, len(self.vertices))), numbers, counts

    @property
    def edges(self) -> Array:
        return self._edges[0]

    @property
    def sides(self) -> Array:
        """For each cell, the numbers of the edges that face its corners."""
        return self._edges[1].reshape(-1, 3)

    @property
    def boundary(self) -> Array:
        """The edges that have a cell on one side only."""
        return self.edges[self._edges[2] == 1]

    @property
    def boundary_middles(self) -> Array:
        return self.vertices[self.boundary].mean(axis=1)

    @property
    def outward(self) -> Array:
        """For each edge of the `boundary`, a normal that is as long as the edge."""
        facing = np.empty(len(self.edges), dtype=int)
        facing[self.sides] = self.cells
        start, end = self.vertices[self.boundary].transpose(1, 0, 2)
        normals = (end - start)[:, ::-1] * [1, -1]
        inward = self.vertices[facing[self._edges[2] == 1]] - start
        return -np.sign(np.sum(normals * inward, axis=1))[:, None] * normals

    @cached_property
    def nodes(self) -> Array:
        return self.at_nodes(self.vertices)

    def at_nodes(self, values: Array) -> Array:
        """Return a field at all the nodes, from its `values` there or at the vertices."""
        if len(values) > len(self.vertices):
            return values
        return np.concatenate([values, values[self.edges].mean(axis=1)])

    @property
    def centres(self) -> Array:
        return self.vertices[self.cells].mean(axis=1)

    @property
    def signed_areas(self) -> Array:
        """Positive where the corners run anticlockwise."""
        a, b, c = self.vertices[self.cells].transpose(1, 2, 0)
        return ((b - a)[0] * (c - a)[1] - (b - a)[1] * (c - a)[0]) / 2

    @property
    def areas(self) -> Array:
        return np.abs(self.signed_areas)

    @cached_property
    def vertex_areas(self) -> Array:
        """The integral of each vertex's hat function."""
        return np.bincount(self.cells.ravel(), np.repeat(self.areas / 3, 3))

    @cached_property
    def vertex_sizes(self) -> Array:
        """About the length of the edges at each vertex."""
        return np.sqrt(2.3 * 3 * self.vertex_areas / np.bincount(self.cells.ravel()))

    def node_areas(self, degree: int) -> Array:
        """Return the area that belongs to each node of a field of that `degree`.

        Of a cell, a quadratic field gives a twelfth to each corner and a quarter to each edge.
        """
        if degree == 1:
            return self.vertex_areas
        of_edges = np.bincount(self.sides.ravel(), np.repeat(self.areas / 4, 3))
        return np.append(self.vertex_areas / 4, of_edges)

    @cached_property
    def stiffness(self) -> Any:
        """The matrix of the Laplacian of a linear field, as a SciPy array."""
        from scipy.sparse import coo_array

        corners = self.vertices[self.cells]
        facing = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
        entries = np.einsum("cid,cjd->cij", facing, facing) / (4 * self.areas[:, None, None])
        places = np.repeat(self.cells, 3, axis=1).ravel(), np.tile(self.cells, 3).ravel()
        return coo_array((entries.ravel(), places)).tocsr()

    @property
    def sizes(self) -> Array:
        """Of each cell: the side of the square whose diagonal is its longest edge."""
        sides = np.diff(self.vertices[self.cells[:, _OPPOSITE]], axis=2)[:, :, 0]
        return np.linalg.norm(sides, axis=2).max(axis=1) / 2**0.5

    @property
    def parts(self) -> int:
        """Into how many it falls."""
        return int(groups_of(self.edges, len(self.vertices)).max()) + 1

    def zeros_of(self, values: Array) -> Array:
        """The points on the edges at which a linear field changes sign."""
        a, b = self.edges[(values[self.edges] > 0).sum(axis=1) == 1].T
        fraction = (values[a] / (values[a] - values[b]))[:, None]
        return (1 - fraction) * self.vertices[a] + fraction * self.vertices[b]

    def holds(self, points: Array) -> Array:
        return self._finder(*points.T) >= 0

    def cells_at(self, points: Array) -> Array:
        """For a point outside the mesh, a cell nearby."""
        found = self._finder(*points.T)
        if (outside := found < 0).any():
            found[outside] = tree_of(self.centres).query(points[outside])[1]
        return found

    def hats(self, points: Array) -> Any:
        """Return each vertex's hat function at the `points`, as a column of a SciPy array."""
        from scipy.sparse import csr_array

        found, linear = self._barycentric(points)
        entries = linear.ravel(), self.cells[found].ravel(), 3 * np.arange(len(points) + 1)
        return csr_array(entries, (len(points), len(self.vertices)))

    def _barycentric(self, points: Array) -> tuple[Array, Array]:
        """Return the cell of each point, and the weights of its corners there."""
        found = self.cells_at(points)
        a, b, c = self.vertices[self.cells[found]].transpose(1, 0, 2)
        local = np.linalg.solve(np.stack([b - a, c - a], axis=2), (points - a)[..., None])[..., 0]
        return found, np.column_stack([1 - local.sum(axis=1), local])

    def evaluate(self, values: Array, points: Array) -> Array:
        """A field that has `values` at the vertices, or at all the nodes."""
        found, linear = self._barycentric(points)
        corners = self.cells[found]
        if len(values) == len(self.vertices):
            return np.einsum("pk,pk...->p...", linear, values[corners])
        shapes = np.hstack([linear * (2 * linear - 1), 4 * linear[:, _OPPOSITE].prod(axis=2)])
        nodes = np.hstack([corners, len(self.vertices) + self.sides[found]])
        return np.einsum("pk,pk...->p...", shapes, values[nodes])

    @cached_property
    def _finder(self) -> Any:
        from matplotlib.tri import Triangulation

        x, y = self.vertices.T
        return Triangulation(x, y, self.cells).get_trifinder()
