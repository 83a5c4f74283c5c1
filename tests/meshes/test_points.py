import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshes import CellNodes, GridNodes, graded, staggered


# Firedrake's compiled kernels switch subnormal numbers off for the whole process.
@given(
    st.integers(1, 500), st.just(0) | st.floats(1e-3, 20), st.floats(0, 1, allow_subnormal=False)
)
def test_graded_meshes_span_the_interval_and_shrink(cells, grading, even_share):
    edges = graded(cells, grading, even_share)
    assert (edges[0], edges[-1]) == (0, 1)
    assert (np.diff(edges) > 0).all()
    assert (np.diff(edges, 2) < 1e-12).all()


def test_grading_formula():
    xi = np.linspace(0, 1, 33)
    assert graded(32) == pytest.approx(1 - np.expm1(7 * (1 - xi)) / np.expm1(7), abs=1e-14)


def test_staggered_grid_ends_on_a_cell_centre():
    vertices, centres = staggered(10)
    assert (vertices[0], centres[-1]) == (0, 1)
    assert centres[:-1] == pytest.approx((vertices[1:] + vertices[:-1]) / 2)


@pytest.mark.parametrize("degree", range(5))
def test_cell_nodes_are_exact_for_their_polynomials(degree):
    edges, local = graded(5), (np.arange(degree + 1) + 0.5) / (degree + 1)
    z = (edges[:-1, None] + np.diff(edges)[:, None] * local).ravel()
    nodes, anywhere = CellNodes(edges, z, continuous=False), np.linspace(0, 1, 17)
    assert nodes.evaluate(z**degree, anywhere) == pytest.approx(anywhere**degree, abs=1e-10)
    assert nodes.weights @ z**degree == pytest.approx(1 / (degree + 1))


def test_grid_nodes_continue_straight_to_the_ends():
    nodes = GridNodes(staggered(5)[1])
    assert nodes.evaluate(2 * nodes.z + 1, np.array([0, 0.3, 1])) == pytest.approx([1, 1.6, 3])
