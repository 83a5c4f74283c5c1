"""Meshes of 0 ≤ z ≤ 1."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def uniform(cells: int) -> NDArray[np.float64]:
    """The edges of equal cells."""
    if cells < 1:
        raise ValueError(f"a mesh needs at least one cell, not {cells}")
    return np.linspace(0.0, 1.0, cells + 1)


def graded(cells: int, grading: float = 7.0, even_share: float = 0.0) -> NDArray[np.float64]:
    """The edges of cells that shrink towards z = 1, the first e^grading times the last.

    z = 1 − expm1(grading·(1 − ξ))/expm1(grading), with ξ uniform. To adapt the mesh to detail
    along the whole interval, `even_share` of the cells are spread evenly instead.
    """
    if grading < 0 or not 0 <= even_share <= 1:
        raise ValueError("grading must not be negative, and even_share must lie in [0, 1]")
    xi = uniform(cells)
    if grading == 0:
        return xi
    stretch = np.expm1(grading)
    # Newton on the cell count up to the distance d = 1 − z. It is concave, so d only rises.
    distance = np.zeros_like(xi)
    for _ in range(60):
        count = (1 - even_share) * np.log1p(stretch * distance) / grading + even_share * distance
        density = (1 - even_share) * stretch / (1 + stretch * distance) / grading + even_share
        distance += (1 - xi - count) / density
    distance[0] = 1.0
    return 1 - distance


def staggered(points: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Vertices from z = 0 and the cell centres after them, of which the last is z = 1."""
    if points < 3:
        raise ValueError(f"a staggered grid needs at least three points, not {points}")
    index = np.arange(points)
    return index / (points - 0.5), (index + 0.5) / (points - 0.5)


def bisected(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """The same mesh with each cell halved."""
    return np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)


def equidistributed(
    edges: NDArray[np.float64], needs: NDArray[np.float64], cells: int
) -> NDArray[np.float64]:
    """The edges of so many `cells`, shared out in proportion to what each old cell `needs`."""
    widths = np.diff(edges)
    density = np.log(needs / widths)
    # Neighbours of very different size would cost accuracy.
    density = np.maximum(
        density, np.convolve(np.pad(density, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    )
    count = np.append(0.0, np.cumsum(np.exp(density) * widths))
    return np.interp(np.linspace(0, count[-1], cells + 1), count, edges)
