"""Meshes of the unit interval and of triangles, and fields on them."""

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
