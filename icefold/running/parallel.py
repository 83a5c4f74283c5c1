"""The MPI ranks of a run. MPI is loaded only when there can be more than one."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from marine_ice.errors import InputError

Outcome = TypeVar("Outcome")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


class Alone:
    """As much of a communicator as one process needs."""

    rank, size = 0, 1

    def bcast(self, value: Outcome) -> Outcome:
        return value

    def allgather(self, value: Outcome) -> list[Outcome]:
        return [value]


def world() -> Any:
    """All the ranks that were launched together."""
    launched = any(os.environ.get(name, "1") != "1" for name in _SIZE_VARIABLES)
    if not (launched or "PMIX_RANK" in os.environ or "mpi4py.MPI" in sys.modules):
        return Alone()
    try:
        from mpi4py import MPI
    except ImportError:
        raise InputError("running under MPI needs mpi4py: run icefold install-firedrake") from None
    return MPI.COMM_WORLD


def on_leader(comm: Any, action: Callable[[], Outcome]) -> Outcome:
    """Do `action` on the first rank. Every rank gets its outcome, or its error."""
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = action()
        except Exception as error:
            outcome = error
    shared = comm.bcast(outcome)
    if isinstance(shared, Exception):
        raise outcome if comm.rank == 0 else shared
    return shared
