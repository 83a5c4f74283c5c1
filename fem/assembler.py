"""Assembling the same form many times."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import petsctools
from firedrake.assemble import get_assembler
from pyop2.compilation import set_default_compiler

from marine_ice.laws import Field

# Sum factorisation gains nothing on intervals, and takes long to work out.
_COMPILER = {"mode": "vanilla"}
# Otherwise PyOP2 runs the compiler to identify it each time that it loads a cached kernel.
set_default_compiler(petsctools.get_petscvariables()["CC"])


class Assembler:
    """Calling it gives a number, this rank's entries of a vector, or a PETSc matrix that is reused.

    On a few hundred cells, PyOP2's bookkeeping around a kernel takes ten times as long as the
    kernel. One process has no halos to exchange, so there the kernels are called directly.
    """

    def __init__(self, form: Field, comm: Any, **options: Any) -> None:
        self._rank, self._comm = len(form.arguments()), comm
        # Unexpanded, a form's derivatives are not worked out again when its kernels are cached.
        self._assembler = get_assembler(
            form, form_compiler_parameters=_COMPILER, is_base_form_preprocessed=True, **options
        )
        self._tensor = self._assembler.allocate()
        self._kernels: list[Callable[[], None]] | None = None

    def __call__(self) -> Any:
        if not self._kernels:
            result = self._assembler.assemble(tensor=self._tensor)
            if self._kernels is None:
                self._bind_kernels()
            if self._rank == 1:
                return np.concatenate([part.data_ro for part in result.dat])
            return result.petscmat if self._rank else result
        if self._rank == 2:
            self._tensor.petscmat.zeroEntries()
        for array in self._arrays:
            array.fill(0.0)
        for kernel in self._kernels:
            kernel()
        if self._rank == 2:
            self._tensor.petscmat.assemble()
            return self._tensor.petscmat
        if self._rank == 1:
            return np.concatenate(self._arrays)
        return sum(array[0] for array in self._arrays)

    def _bind_kernels(self) -> None:
        self._kernels = []
        if self._comm.size > 1:
            return
        try:
            from pyop2.global_kernel import compile_global_kernel

            loops = self._assembler.parloops(self._tensor)
            outputs = [loop.arguments[0].data for loop in loops] if self._rank == 0 else []
            outputs = list(self._tensor.dat) if self._rank == 1 else outputs
            self._arrays = [output.data for output in outputs]
            self._kernels = [
                partial(
                    compile_global_kernel(loop.global_kernel, loop.comm),
                    *(0, loop.iterset.size, *loop.arglist),
                )
                for loop in loops
            ]
        except (ImportError, AttributeError):
            pass  # a Firedrake with other internals: its own assembly still works
