"""Finding the points that lie nearest to others."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray


def tree_of(points: NDArray[Any]) -> Any:
    """SciPy's KDTree. A balanced one overflows the stack if many points share a coordinate."""
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)
