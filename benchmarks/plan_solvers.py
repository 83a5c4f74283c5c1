"""Linear solvers for a steady Jacobian in plan view. As a command, it times them on its ranks."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.plan_speed import FOR_RANKS, on_ranks, uniform_mesh
from benchmarks.timing import Measurement

_MUMPS = "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_6 0"
_SPLIT = (
    "-ksp_type fgmres -ksp_rtol 1e-6 -ksp_max_it 100 -ksp_gmres_restart 100 -pc_type fieldsplit "
    "-fieldsplit_thickness_ksp_type preonly -fieldsplit_thickness_pc_type lu "
    "-fieldsplit_thickness_pc_factor_mat_solver_type mumps -fieldsplit_velocity_ksp_type preonly"
)
_SCHUR = "-pc_fieldsplit_type schur -pc_fieldsplit_schur_precondition selfp"
_MULTIGRID = "-fieldsplit_velocity_pc_type hypre"
_EXACT = "-fieldsplit_velocity_pc_type lu -fieldsplit_velocity_pc_factor_mat_solver_type mumps"
SOLVERS = {
    "MUMPS, PORD": f"{_MUMPS} -mat_mumps_icntl_7 4",
    "MUMPS, PT-Scotch": f"{_MUMPS} -mat_mumps_icntl_28 2 -mat_mumps_icntl_29 1",
    "MUMPS, ParMETIS": f"{_MUMPS} -mat_mumps_icntl_28 2 -mat_mumps_icntl_29 2",
    "SuperLU_DIST": "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type superlu_dist",
    "Schur split, multigrid": f"{_SPLIT} {_SCHUR} {_MULTIGRID}",
    "Schur split, exact velocity": f"{_SPLIT} {_SCHUR} {_EXACT}",
    "block Gauss–Seidel, exact velocity": f"{_SPLIT} {_EXACT}",
}
_STAGES = "first set-up", "later ones", "a solve"


def compare() -> Iterator[Measurement]:
    """On two ranks. A solver that fails, or that this PETSc lacks, takes for ever."""
    for name, times in on_ranks(2, __name__).items():
        for stage, seconds in zip(_STAGES, times, strict=True):
            yield Measurement(f"{name}: {stage}", seconds, "s")


def _timed(matrix: Any, parts: dict[str, slice], options: str, prefix: str) -> list[float]:
    from petsc4py import PETSc

    ksp, first = PETSc.KSP().create(matrix.comm), matrix.getOwnershipRange()[0]
    PETSc.Options().insertString(f" {options}".replace(" -", f" -{prefix}"))
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    for name, part in parts.items() if "fieldsplit" in options else ():
        rows = PETSc.IS().createStride(part.stop - part.start, first + part.start, 1, matrix.comm)
        rows.setBlockSize(2 if name == "velocity" else 1)
        ksp.getPC().setFieldSplitIS((name, rows))
    (solution, right_side), times = matrix.createVecs(), []
    right_side.setRandom()
    try:
        for _ in range(2):
            matrix.scale(1.01)
            for action in (ksp.setUp, ksp.setUpOnBlocks, lambda: ksp.solve(right_side, solution)):
                began = time.perf_counter()
                action()
                times.append(time.perf_counter() - began)
    except PETSc.Error:
        return [math.inf] * 3
    return [sum(times[:2]), sum(times[3:5]), times[5] if ksp.is_converged else math.inf]


def main() -> None:
    model, guess = uniform_mesh(FOR_RANKS)
    matrix = model.problem.jacobian(model.problem.held(guess, {}), {}).core
    found = {
        name: _timed(matrix, model.space.part, options, f"solver{k}_")
        for k, (name, options) in enumerate(SOLVERS.items())
    }
    if model.comm.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
