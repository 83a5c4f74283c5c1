"""The function spaces, and the map between Firedrake's distributed data and whole vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np

from continuation.problem import Vector
from fem.forms import Domain
from marine_ice import scales
from meshes import CellNodes, Layout, Nodes, OneNode


class Space:
    """u and a plate in CG_(p+1), the other fields in DG_p, and x_g in the Real space.

    Whole vectors list each field's nodes by increasing z, however the mesh is distributed. The
    mesh is made uniform, and `move` puts its vertices elsewhere.
    """

    def __init__(self, cells: int, degree: int, fields: Sequence[str], comm: Any) -> None:
        mesh = self.mesh = fd.UnitIntervalMesh(cells, comm=comm)
        self._vertices = mesh.coordinates.dat.data_with_halos
        self._vertex_numbers = np.rint(self._vertices * cells).astype(int)
        self._vertices[:] = self._vertex_numbers / cells
        quadrature = {"domain": mesh, "degree": 2 * degree + 8}
        ends = (fd.ds(end, domain=mesh, degree=0) for end in (2, 1))
        self.domain = Domain(mesh, fd.dx(**quadrature), fd.dS(domain=mesh, degree=0), *ends)

        broken, continuous = fd.FunctionSpace(mesh, "DG", degree), self._continuous(degree + 1)
        spaces = {name: continuous if name[0] in scales.CONTINUOUS else broken for name in fields}
        self.fields, self.mixed = list(fields), fd.MixedFunctionSpace(list(spaces.values()))
        self.real = fd.FunctionSpace(mesh, "R", 0)
        # A degree above u's, so that interpolating the bed costs no order.
        self.profiles = self._continuous(degree + 2)
        self._profile_nodes = self._node_positions(self.profiles)

        self._nodes: dict[str, Vector] = {}
        self.held: list[Vector] = []
        """For each field, where this rank's nodes and then its halo are in a whole vector."""
        owned = []
        for name, space in spaces.items():
            z, start = self._node_positions(space), sum(map(len, self._nodes.values()))
            whole = np.sort(np.concatenate(comm.allgather(z[: space.dof_dset.size])))
            self._nodes[name] = whole
            self.held.append(start + np.searchsorted(whole, z - 1e-3 / cells))
            owned.append(self.held[-1][: space.dof_dset.size])
        self.rows = np.concatenate(owned)
        """Where this rank's matrix rows go in a whole vector."""
        self.columns = np.concatenate(comm.allgather(self.rows))
        """Where PETSc's global matrix columns go."""

    def layout(self, edges: Vector) -> Layout:
        """Of a whole vector, once the mesh has moved to `edges`."""
        nodes: dict[str, Nodes] = {
            name: CellNodes(edges, _moved(z, edges), continuous=name[0] in scales.CONTINUOUS)
            for name, z in self._nodes.items()
        }
        nodes |= {"L_shelf": OneNode()} if "h_shelf" in nodes else {}
        return Layout(nodes, scales.FIELDS, scales.LENGTH)

    def move(self, edges: Vector) -> Vector:
        """Put the vertices at `edges`. Returns z at this rank's nodes of the profiles."""
        self._vertices[:] = edges[self._vertex_numbers]
        return _moved(self._profile_nodes, edges)

    def _continuous(self, degree: int) -> Any:
        return fd.FunctionSpace(self.mesh, "CG", degree)

    def _node_positions(self, space: Any) -> Vector:
        """z at this rank's nodes, the owned ones first. Interpolating would compile a kernel."""
        local = [
            next(iter(node.get_point_dict()))[0]
            for node in space.finat_element.fiat_equivalent.dual_basis()
        ]
        coordinates = self.mesh.coordinates
        ends = coordinates.dat.data_ro_with_halos[coordinates.cell_node_map().values_with_halo]
        z = np.empty(space.dof_dset.total_size)
        t = np.array(local)
        z[space.cell_node_map().values_with_halo] = ends[:, :1] * (1 - t) + ends[:, 1:] * t
        return z


def _moved(z: Vector, edges: Vector) -> Vector:
    return np.interp(z, np.arange(len(edges)) / (len(edges) - 1), edges)
