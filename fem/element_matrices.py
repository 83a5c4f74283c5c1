"""Assembling a matrix from all of its element matrices at once.

Firedrake inserts each cell's matrix by itself, and PETSc searches the rows for every entry. That
takes longer than computing them. Here the same kernels write into one array, and PETSc sums it by a
table of places that it has worked out once.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from pyop2 import op2
from ufl.algorithms import extract_type
from ufl.corealg.traversal import unique_pre_traversal

from continuation.problem import Vector

_IGNORED = -1  # as the number of a row or a column


class ElementMatrices:
    """Calling it gives the matrix of one of Firedrake's `assembler`s, in a Mat that is reused.

    It is for a square matrix of integrals over whole meshes, and raises `TypeError` for others.
    `traces` are the parts of its trial function that `traces_in` finds.
    """

    def __init__(self, assembler: Any, tensor: Any, traces: Collection[int]) -> None:
        test, trial = (one.function_space() for one in tensor.arguments())
        loops, comm = assembler.parloops(tensor), test.comm
        is_plain = all(type(loop.iterset) is op2.Set for loop in loops)
        if test != trial or not is_plain:
            raise TypeError("this form needs Firedrake's own insertion")
        numbers, own = _global_numbers(test)
        rows, columns, shapes = [own], [own], []  # the diagonal is always there
        for (kernel, _), loop in zip(assembler.local_kernels, loops, strict=True):
            i, j = (
                _numbered(numbers[k], nodes, test[k].block_size)
                for k, nodes in zip(kernel.indices, loop.arguments[0].maps, strict=True)
            )
            if kernel.kinfo.integral_type == "interior_facet" and kernel.indices[1] in traces:
                j = np.where((j[:, :, None] == j[:, None, :]).sum(axis=2) > 1, j, _IGNORED)
            rows.append(np.repeat(i, j.shape[1], axis=1).ravel())
            columns.append(np.tile(j, i.shape[1]).ravel())
            shapes.append((i.shape[1], j.shape[1]))
        ends, self._matrix = np.cumsum([len(part) for part in rows]), PETSc.Mat().create(comm)
        self._matrix.setSizes([(len(own), PETSc.DECIDE)] * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(_emptied(rows), _emptied(columns))
        self._entries = np.zeros(ends[-1])
        outputs = np.split(self._entries, ends[:-1])[1:]
        self._loops = list(map(_writing_to, outputs, shapes, loops))
        self._runs = [directly(loop) for loop in self._loops] if comm.size == 1 else self._loops

    def __call__(self) -> Any:
        self._entries.fill(0.0)
        for run in self._runs:
            run()
        self._matrix.setValuesCOO(self._entries)
        return self._matrix


def _numbered(numbers: Vector, nodes: Any, block: int) -> Vector:
    """Return the unknowns of each cell or facet. Those of another rank's are ignored."""
    found = numbers[nodes.values_with_halo].reshape(nodes.iterset.total_size, nodes.arity * block)
    found[nodes.iterset.size :] = _IGNORED
    return found


def _emptied(parts: list[Vector]) -> Vector:
    """Return them as one array, and free their memory."""
    whole = np.concatenate(parts)
    parts.clear()
    return whole


def _writing_to(entries: Vector, shape: tuple[int, int], loop: Any) -> Any:
    """Return a loop that inserts into a matrix as one that writes to those `entries`."""
    output, given = op2.Dat(op2.DataSet(loop.iterset, shape), entries), loop.global_kernel
    if entries.size and not np.shares_memory(output.data_ro_with_halos, entries):
        raise TypeError("this PyOP2 copies the array that it is given")
    kernel = op2.GlobalKernel(given.local_kernel, [op2.DatKernelArg(shape), *given.arguments[1:]])
    return op2.Parloop(kernel, loop.iterset, [op2.DatParloopArg(output), *loop.arguments[1:]])


def directly(loop: Any) -> Any:
    """Return a loop's compiled code, bound to its arrays. It exchanges no halos."""
    from pyop2.global_kernel import compile_global_kernel

    compiled = compile_global_kernel(loop.global_kernel, loop.comm)
    return partial(compiled, 0, loop.iterset.size, *loop.arglist)


def traces_in(form: Any, z: Any) -> set[int]:
    """Return the continuous parts of a mixed `z` of which the facet integrals take no derivative.

    Their nodes off a facet play no part in it, and leaving those out halves the LU factors.
    """
    space = z.function_space()
    part_of = np.repeat(np.arange(len(space)), [part.value_size for part in space])
    found = {k for k, part in enumerate(space) if part.ufl_element().family() == "Lagrange"}
    for integral in form.integrals_by_type("interior_facet"):
        for derivative in extract_type(integral, ufl.classes.Derivative):
            for node in unique_pre_traversal(derivative):
                if any(operand is z for operand in node.ufl_operands):
                    is_entry = isinstance(node, ufl.classes.Indexed) and not node.ufl_free_indices
                    if not (is_entry and len(space) > 1):
                        return set()
                    found.discard(part_of[int(node.ufl_operands[1][0])])
    return found


def _global_numbers(space: Any) -> tuple[list[Vector], Vector]:
    """Return the row of each unknown: by part of the space with its halo, and this rank's own."""
    parts = [part.dat for part in fd.Function(space).subfunctions]
    sizes = [part.data_ro.size for part in parts]
    own = sum(space.comm.allgather(sum(sizes))[: space.comm.rank]) + np.arange(sum(sizes))
    for part, rows in zip(parts, np.split(own, np.cumsum(sizes)[:-1]), strict=True):
        part.data_wo[:] = rows.reshape(part.data_ro.shape)
    return [p.data_ro_with_halos.astype(PETSc.IntType) for p in parts], own.astype(PETSc.IntType)
