"""PETSc options that hold for the solvers of one back end, and for no others."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

# The run has its own end, and steps onto it.
_OVERRULED = ("ts_max_time", "ts_exact_final_time", "ts_init_time")
_numbers = itertools.count()


def _forget(options: list[str]) -> None:
    """They would pile up, and slow every later solver."""
    for name in options:
        PETSc.Options().delValue(name)


class OwnOptions:
    """Those that are `given` overrule the environment's, which overrule the `defaults`."""

    def __init__(
        self, comm: Any, defaults: Mapping[str, str], given: Mapping[str, str | None]
    ) -> None:
        self._comm, self._given, self._prefix = comm, list(given), f"continuation{next(_numbers)}_"
        database = PETSc.Options()
        inherited = {k: v for k, v in database.getAll().items() if not k.startswith("continuation")}
        self.chosen = {**inherited, **given}
        own = {self._prefix + name: value for name, value in {**defaults, **self.chosen}.items()}
        for name, value in own.items():
            database.setValue(name, value or None)
        weakref.finalize(self, _forget, list(own)).atexit = False
        database.setValue("options_left", 0)

    def create(self, kind: Any) -> Any:
        """A solver that reads them."""
        solver = kind().create(self._comm)
        solver.setOptionsPrefix(self._prefix)
        return solver

    def unused(self) -> list[str]:
        used = PETSc.Options().used
        return [name for name in self._given if name in _OVERRULED or not used(self._prefix + name)]
