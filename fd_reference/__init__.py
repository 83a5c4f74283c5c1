"""The staggered finite-difference scheme of Mulder, Dijkstra and Wubs, in NumPy and SciPy."""

from fd_reference.problem import StaggeredProblem

__all__ = ["StaggeredProblem"]
