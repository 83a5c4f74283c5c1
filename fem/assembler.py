"""Assembling the same form many times."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from ufl import interval

from fem.element_matrices import ElementMatrices, directly
from marine_ice.laws import Field

# Sum factorisation gains nothing on intervals, and takes long to work out.
_ON_INTERVALS = {"mode": "vanilla"}
_OTHER_INTERNALS = (ImportError, AttributeError, TypeError)

with suppress(*_OTHER_INTERNALS):
    import petsctools
    from pyop2.compilation import set_default_compiler

    # Otherwise PyOP2 runs the compiler to identify it each time that it loads a cached kernel.
    set_default_compiler(petsctools.get_petscvariables()["CC"])


def is_real(space: Any) -> bool:
    """Return whether a function space holds one global scalar."""
    return bool(space.ufl_element().family() == "Real")


class Assembler:
    """Calling it gives a number, this rank's entries of a vector, or a PETSc matrix that is reused.

    On a few hundred cells, Firedrake's bookkeeping around a kernel takes ten times as long as the
    kernel. Skipping it needs Firedrake's internals. Where they differ, `assemble` is used.

    Given any `traces`, a matrix is assembled by `ElementMatrices`, which suits a large one.
    """

    def __init__(
        self, form: Field, comm: Any, *, traces: Collection[int] | None = None, **options: Any
    ) -> None:
        self._rank, self._tensor = len(form.arguments()), None
        if form.ufl_domain().ufl_cell() == interval:
            options |= {"form_compiler_parameters": _ON_INTERVALS}
        self._assemble: Callable[..., Any] = partial(fd.assemble, form, **options)
        self._kernels: Callable[[], Any] | None = None
        self._bind: Callable[[], _Kernels] | None = None
        with suppress(*_OTHER_INTERNALS):
            from firedrake.assemble import get_assembler

            # Unexpanded, a form's derivatives are not worked out again when its kernels are cached.
            kept = get_assembler(form, is_base_form_preprocessed=True, **options)
            self._tensor, self._assemble = kept.allocate(), kept.assemble
            # One process has no halos to exchange, so there the kernels can be called directly.
            # But the kernels add a Real test function's entry into a buffer of their own.
            parts = [part for one in form.arguments() for part in one.function_space()]
            if comm.size == 1 and not any(map(is_real, parts)):
                self._bind = partial(_Kernels, kept, self._tensor, self._rank)
            if traces is not None:
                self._kernels = ElementMatrices(kept, self._tensor, traces)
                del self._tensor, self._assemble, self._bind  # which hold a second matrix

    def __call__(self) -> Any:
        if self._kernels:
            return self._kernels()
        result = self._assemble(tensor=self._tensor)
        if self._rank and self._tensor is None:
            self._tensor = result
        if self._bind:
            with suppress(*_OTHER_INTERNALS):
                self._kernels = self._bind()
            self._bind = None
        if self._rank == 1:
            return np.concatenate([part.dat.data_ro for part in result.subfunctions], axis=None)
        return result.petscmat if self._rank else result


class _Kernels:
    """The compiled loops of one of Firedrake's assemblers, bound to their arrays."""

    def __init__(self, assembler: Any, tensor: Any, rank: int) -> None:
        self._tensor, self._rank, loops = tensor, rank, assembler.parloops(tensor)
        outputs = [loop.arguments[0].data for loop in loops] if rank == 0 else []
        self._arrays = [output.data for output in (tensor.dat if rank == 1 else outputs)]
        self._loops = [directly(loop) for loop in loops]

    def __call__(self) -> Any:
        if self._rank == 2:
            self._tensor.petscmat.zeroEntries()
        for array in self._arrays:
            array.fill(0.0)
        for loop in self._loops:
            loop()
        if self._rank == 2:
            self._tensor.petscmat.assemble()
            return self._tensor.petscmat
        if self._rank:
            return np.concatenate(self._arrays, axis=None)
        return sum(array[0] for array in self._arrays)
