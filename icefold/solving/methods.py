"""Choosing a discretisation and building it. Firedrake is imported here, and only if needed."""

from __future__ import annotations

import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

import fd_reference.upwind
import fem.upwind
from continuation.problem import Problem, Vector
from fd_reference.problem import StaggeredProblem, check_modelled
from icefold.inputs import functions
from icefold.inputs.case import Case
from icefold.install.build import forget_other_petsc, has_firedrake
from icefold.solving import memory
from icefold.solving.parallel import Alone, world
from marine_ice.errors import InputError
from marine_ice.glacier import Glacier
from marine_ice.laws import Law
from meshes import Layout

INSTALL_HINT = "run `icefold install-firedrake` to get it"


class Discretisation(Problem, Protocol):
    """A problem for `continuation` whose state is an ice sheet."""

    glacier: Glacier
    layout: Layout
    sample_points: Vector
    """The z at which its fields are most accurate."""

    def outflow(self, x: Vector) -> Any:
        """The flux in m²/yr through the grounding line."""

    def on(self, glacier: Glacier) -> Discretisation:
        """The same for a glacier that differs only in its values and profiles."""


def choose(case: Case, varied: Sequence[str] = ()) -> tuple[Case, list[str]]:
    """The case with its method settled and checked, and what the user should know of that."""
    notes = []
    if case.settings.method is None:
        case = case.with_method("fem" if has_firedrake() else "fd")
        if case.settings.method == "fd":
            notes.append(f"no Firedrake, so this uses the reference scheme (fd); {INSTALL_HINT}")
    settings = case.settings
    if settings.method == "fd":
        check_modelled(case.glacier, varied)
        if settings.petsc:
            raise InputError("the fd scheme runs on SciPy and takes no PETSc options")
    elif not has_firedrake():
        raise InputError(f"the fem method needs Firedrake with SLEPc; {INSTALL_HINT}")
    elif settings.closure == "paper":
        raise InputError(
            "the closure 'paper' is a row of the fd scheme; fem has seafloor, interior"
        )
    flux_of(case), petsc_options(case)
    usual = settings.fd_cells if settings.method == "fd" else settings.fem_cells
    memory.check_fits(case, settings.method or "", settings.cells or usual)
    return case, notes


def flux_of(case: Case) -> Law:
    fluxes: dict[str, Any] = {"fem": fem.upwind.FLUXES, "fd": fd_reference.upwind.FLUXES}
    known = fluxes[case.settings.method or "fem"]
    given = case.settings.upwind or next(iter(known))
    return functions.resolve(f"upwind flux for {case.settings.method}", given, known)


def closure_of(case: Case) -> str:
    """The printed closure goes with the printed scheme; all else floats off the sea floor."""
    as_printed = flux_of(case) is fd_reference.upwind.paper
    return case.settings.closure or ("paper" if as_printed else "seafloor")


def petsc_options(case: Case) -> dict[str, str | None]:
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
def blaming_options(case: Case) -> Iterator[None]:
    """PETSc checks an option only when a solver comes to use it."""
    try:
        yield
    except Exception as error:
        inner = error.__cause__ if isinstance(error, SystemError) else error  # as slepc4py wraps it
        if not (case.settings.petsc and type(inner).__module__.startswith("petsc4py")):
            raise
        cause = re.sub(r"^\[\d+\] ", "", str(inner).splitlines()[-1])
        raise InputError(f"PETSc fails with the options {case.settings.petsc!r}: {cause}") from None


def build(case: Case, mesh: int | Vector, comm: Any) -> Discretisation:
    """The discretisation of a case whose method has been chosen: fd's N, or fem's edges."""
    settings, glacier = case.settings, replace(case.glacier, closure=closure_of(case))
    if isinstance(mesh, int):
        return StaggeredProblem(glacier, mesh, flux_of(case))
    if (cells := len(mesh) - 1) < 2 * comm.size:
        raise InputError(f"{cells} cells are too few for {comm.size} ranks")
    load_firedrake(comm)
    from mpi4py import MPI

    from fem.problem import FiniteElementProblem

    return FiniteElementProblem(
        glacier,
        mesh,
        settings.degree,
        flux_of(case),
        comm=MPI.COMM_SELF if isinstance(comm, Alone) else comm,
        petsc_options=petsc_options(case),
    )


def load_firedrake(comm: Any = None) -> None:
    """All the ranks of `comm` must do this together. By default that is all there are."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    forget_other_petsc()
    # PETSc would take the arguments for its own, and report a closed pipe as a crash.
    arguments, sys.argv = sys.argv, [*sys.argv[:1], "-no_signal_handler"]
    try:
        if not (
            comm is None or world().size == 1 or (comm.size == 1 and "fem.problem" in sys.modules)
        ):
            _start_petsc_among(comm)
        import fem.problem  # noqa: F401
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
