"""Loading Firedrake only when it is needed, and the user's options for PETSc."""

from __future__ import annotations

import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from continuation.problem import OptionsError, SolverError
from icefold.case import functions
from icefold.install.build import forget_other_petsc
from icefold.running.parallel import world
from icefold.running.subject import Subject
from marine_ice.errors import InputError

INSTALL_HINT = "run `icefold install-firedrake` to get it"


def petsc_options(case: Subject) -> dict[str, str | None]:
    options: dict[str, str | None] = {}
    name = None
    try:
        words = shlex.split(case.settings.petsc)
    except ValueError as error:
        raise InputError(f"cannot read the PETSc options: {error}") from None
    for word in words:
        if word.startswith("-") and word[1:2].isalpha():
            options[name := word[1:]] = None
        elif name is None:
            raise InputError(f"PETSc options are written -name [value], which {word!r} is not")
        else:
            options[name], name = word, None
    return options


@contextmanager
def blaming_options(case: Subject) -> Iterator[None]:
    """PETSc checks an option only when a solver comes to use it."""
    try:
        yield
    except OptionsError as error:
        if not case.settings.petsc:
            raise SolverError(str(error)) from error
        raise InputError(f"with the PETSc options {case.settings.petsc!r}, {error}") from None
    except Exception as error:
        inner = error.__cause__ if isinstance(error, SystemError) else error  # as slepc4py wraps it
        if not (case.settings.petsc and type(inner).__module__.startswith("petsc4py")):
            raise
        cause = re.sub(r"^\[\d+\] ", "", str(inner).splitlines()[-1])
        raise InputError(f"PETSc fails with the options {case.settings.petsc!r}: {cause}") from None


def load_firedrake(comm: Any = None) -> None:
    """All the ranks of `comm` must do this together. By default that is all there are."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    forget_other_petsc()
    # PETSc would take the arguments for its own, and report a closed pipe as a crash.
    arguments, sys.argv = sys.argv, [*sys.argv[:1], "-no_signal_handler"]
    try:
        if not (
            comm is None or world().size == 1 or (comm.size == 1 and "fem.assembler" in sys.modules)
        ):
            _start_petsc_among(comm)
        import fem.assembler  # noqa: F401
    except Exception as error:
        raise InputError(f"Firedrake fails to load: {functions.describe(error)}") from error
    finally:
        sys.argv = arguments


def _start_petsc_among(comm: Any) -> None:
    """Starting PETSc and Firedrake waits for every rank of the launch, unless each starts alone."""
    have_started = comm.allgather("petsc4py.PETSc" in sys.modules)
    if not have_started[comm.rank] and (comm.size < world().size or any(have_started)):
        import petsc4py
        from mpi4py import MPI

        petsc4py.init(sys.argv, comm=MPI.COMM_SELF)
        warnings.filterwarnings("ignore", "Calling petsctools.init but PETSc has already")
