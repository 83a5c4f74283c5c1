"""Finding the points that lie nearest to others, or are linked to them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def tree_of(points: NDArray[Any]) -> Any:
    """SciPy's KDTree. A balanced one overflows the stack if many points share a coordinate."""
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


def groups_of(links: NDArray[Any], count: int) -> NDArray[Any]:
    """Return a number from 0 for each of so many points, which those that `links` join share."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links)), links.T), (count, count))
    return csgraph.connected_components(graph, directed=False)[1]
