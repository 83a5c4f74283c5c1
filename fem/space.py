"""The function spaces, and the map between Firedrake's distributed data and whole vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np

from continuation.problem import Vector
from fem.forms import Domain
from marine_ice import scales
from meshes import CellNodes, Layout


class Space:
    """u in CG_(p+1), the other fields in DG_p, and x_g in the Real space.

    Whole vectors list each field's nodes by increasing z, however the mesh is distributed.
    """

    def __init__(self, edges: Vector, degree: int, fields: Sequence[str], comm: Any) -> None:
        self.comm = comm
        cells = len(edges) - 1
        mesh = self.mesh = fd.UnitIntervalMesh(cells, comm=comm)
        vertices = mesh.coordinates.dat.data_with_halos
        vertices[:] = edges[np.rint(vertices * cells).astype(int)]
        quadrature = {"domain": mesh, "degree": 2 * degree + 8}
        self.domain = Domain(
            mesh, fd.dx(**quadrature), fd.dS(domain=mesh, degree=0), fd.ds(2, domain=mesh, degree=0)
        )

        broken, continuous = fd.FunctionSpace(mesh, "DG", degree), self._continuous(degree + 1)
        spaces = {name: continuous if name == "u" else broken for name in fields}
        self.mixed = fd.MixedFunctionSpace(list(spaces.values()))
        self.real = fd.FunctionSpace(mesh, "R", 0)
        # A degree above u's, so that interpolating the bed costs no order.
        self.profiles = self._continuous(degree + 2)
        self.profile_z = self._node_positions(self.profiles)

        owned = {
            name: self._node_positions(space)[: space.dof_dset.size]
            for name, space in spaces.items()
        }
        nodes = {
            name: CellNodes(
                edges, np.sort(np.concatenate(comm.allgather(z))), continuous=name == "u"
            )
            for name, z in owned.items()
        }
        self.layout = Layout(nodes, scales.FIELDS, scales.LENGTH)
        self._owned = [
            self.layout.slices[name].start + np.searchsorted(nodes[name].z, z)
            for name, z in owned.items()
        ]
        self.rows = np.concatenate(self._owned)
        """Where this rank's matrix rows go in a whole vector."""
        self.columns = np.concatenate(comm.allgather(self.rows))
        """Where PETSc's global matrix columns go."""

    def fill(self, function: Any, whole: Vector) -> None:
        for part, owned in zip(function.dat, self._owned, strict=True):
            part.data_wo[:] = whole[owned]

    def owned_values(self, cofunction: Any) -> Vector:
        """This rank's entries, in the order of `rows`."""
        return np.concatenate([part.data_ro for part in cofunction.dat])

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
