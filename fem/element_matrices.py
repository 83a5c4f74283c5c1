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

_IGNORED = -1  # as the number of a column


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
        self._outputs: list[Vector] = []
        self._loops: list[Any] = []
        rows, columns = [own], [own]  # the diagonal is always there
        for (kernel, _), loop in zip(assembler.local_kernels, loops, strict=True):
            i, j = (
                numbers[k][nodes.values].reshape(
                    len(nodes.values), nodes.arity * test[k].block_size
                )
                for k, nodes in zip(kernel.indices, loop.arguments[0].maps, strict=True)
            )
            if kernel.kinfo.integral_type == "interior_facet" and kernel.indices[1] in traces:
                j = np.where((j[:, :, None] == j[:, None, :]).sum(axis=2) > 1, j, _IGNORED)
            rows.append(np.repeat(i, j.shape[1], axis=1).ravel())
            columns.append(np.tile(j, i.shape[1]).ravel())
            self._add(loop, (i.shape[1], j.shape[1]), comm.size == 1)
        self._diagonal = np.zeros(len(own))
        self._matrix = PETSc.Mat().create(comm)
        self._matrix.setSizes([(len(own), PETSc.DECIDE)] * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(np.concatenate(rows), np.concatenate(columns))

    def _add(self, loop: Any, shape: tuple[int, int], is_alone: bool) -> None:
        """Take a loop that inserts into a matrix, and make it write into an array instead."""
        output, given = op2.Dat(op2.DataSet(loop.iterset, shape)), loop.global_kernel
        kernel = op2.GlobalKernel(
            given.local_kernel, [op2.DatKernelArg(shape), *given.arguments[1:]]
        )
        own = op2.Parloop(kernel, loop.iterset, [op2.DatParloopArg(output), *loop.arguments[1:]])
        self._outputs.append(output.data)
        self._loops.append((own, directly(own) if is_alone else own))  # the first keeps the data

    def __call__(self) -> Any:
        for output, (_, run) in zip(self._outputs, self._loops, strict=True):
            output.fill(0.0)
            run()
        self._matrix.setValuesCOO(np.concatenate([self._diagonal, *self._outputs], axis=None))
        return self._matrix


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
