"""Points on the unit interval, and fields given by their values at such points."""

from meshes.layout import Layout
from meshes.nodes import CellNodes, GridNodes, Nodes, OneNode
from meshes.points import bisected, equidistributed, graded, staggered, uniform

__all__ = [
    "CellNodes",
    "GridNodes",
    "Layout",
    "Nodes",
    "OneNode",
    "bisected",
    "equidistributed",
    "graded",
    "staggered",
    "uniform",
]
