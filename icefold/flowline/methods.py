"""Choosing a discretisation and building it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import fd_reference.upwind
import fem.upwind
from continuation.problem import Problem, Vector
from fd_reference.problem import StaggeredProblem, check_modelled
from icefold.case import functions
from icefold.case.case import Case
from icefold.install.build import has_firedrake
from icefold.running import memory
from icefold.running.parallel import Alone
from icefold.running.toolkit import INSTALL_HINT, load_firedrake, petsc_options
from marine_ice.errors import InputError
from marine_ice.glacier import Glacier
from marine_ice.laws import Law
from meshes import Layout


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


def choose(case: Case, varied: Sequence[str] = (), study: str = "") -> tuple[Case, list[str]]:
    """The case with its method settled and checked, and what the user should know of that."""
    notes = []
    if case.settings.method is None:
        case = case.set(method="fem" if has_firedrake() else "fd")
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
