"""The velocity of a given geometry.

The momentum balance is the minimum of a convex energy. So its Jacobian is symmetric, and Cholesky's
factors serve; and steps that each lower the energy reach that minimum from any first guess.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.formmanipulation import ExtractSubBlock
from petsc4py import PETSc

from continuation.backends.direct import DirectSolver
from continuation.backends.distributed_matrices import own_rows
from continuation.backends.petsc_options import OwnOptions
from continuation.problem import Backend, SolverError, Vector
from fem.assembler import Assembler
from fem.plan.duals import Lags
from fem.plan.equations import Equations

_MOST_STEPS, _MOST_CUTS = 100, 30
_TOLERANCE = 1e-4  # of the last step, relative to the velocity
_CONTRACTION = 0.3  # of the step before: a correction so short needs no new Jacobian
_OVERSHOOT = 0.5  # of the energy's first slope: it may rise so steeply at the end of a step
_LARGEST_REPEATED = 60_000  # unknowns: for so few, every rank is quicker with factors of its own


class VelocitySolver:
    """It works on whole states, of which it changes the velocity. The caller loads all else."""

    def __init__(self, equations: Equations, backend: Backend) -> None:
        self._equations, self._backend, space = equations, backend, equations.space
        self._part, k = space.part["velocity"], list(space.unknowns).index("velocity")
        jacobian = fd.derivative(equations.lagged, equations.state)
        self._form = ExtractSubBlock().split(equations.form, (k,))
        self._residual, self._by_field = Assembler(self._form, space.comm), dict[str, Assembler]()
        block = ExtractSubBlock().split(jacobian, (k, k))
        self._jacobian = Assembler(block, space.comm, traces=(), mat_type="aij")
        self._options = OwnOptions(space.comm, {}, _cholesky(space.comm, space.layout.counts[k]))
        self._factors = DirectSolver(self._options.create(PETSc.KSP))

    def solved(self, x: Vector) -> Vector:
        """Return `x` with the velocity that balances its stresses, by primal-dual Newton steps."""
        force, lags = self._force(x), None
        for _ in range(_MOST_STEPS):
            step = self._factorised(lags)(force)
            if (stride := self._stride(x, step)) < _TOLERANCE:
                return self._moved(x, step)
            before, (x, force) = x, self._descended(x, force, step)
            correction = self._factors.solve(force)
            if self._stride(x, correction) < min(_TOLERANCE, _CONTRACTION * stride):
                return self._moved(x, correction)
            lags = self._equations.lags_after((before, x), lags)
        raise SolverError(f"the velocity did not converge in {_MOST_STEPS} steps")

    def response(self, x: Vector) -> Callable[[Vector], Vector]:
        """Return the change of the scaled velocity for a force, until this solver's next use."""
        self._equations.space.layout.put(x, self._equations.state)
        return self._factorised(None)

    def by_field(self, name: str, x: Vector) -> Any:
        """Return this rank's rows of the forces' derivative by a linear field, for SciPy."""
        given = self._equations
        given.space.layout.put(x, given.state)
        if name not in self._by_field:
            form = fd.derivative(self._form, given.fields[name])
            self._by_field[name] = Assembler(form, given.space.comm, mat_type="aij")
        return -own_rows(self._by_field[name]())

    def _force(self, x: Vector) -> Vector:
        self._equations.space.layout.put(x, self._equations.state)
        return -self._residual()

    def _factorised(self, lags: Lags | None) -> Callable[[Vector], Vector]:
        self._equations.load_lags(lags)
        matrix = self._jacobian()
        if lags is not None:  # which spoil the symmetry, until they vanish at the solution
            matrix.axpy(1.0, matrix.copy().transpose(), PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            matrix.scale(0.5)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._factors.factorise(matrix)
        return self._factors.solve

    def _descended(self, x: Vector, force: Vector, step: Vector) -> tuple[Vector, Vector]:
        """Return the state and the force after a `step` that is cut if it overshoots the energy."""
        first, length = self._dot(force, step), 1.0
        for _ in range(_MOST_CUTS if first > 0 else 0):
            force = self._force(there := self._moved(x, length * step))
            if (push := self._dot(force, step)) > -_OVERSHOOT * first:
                return there, force
            length *= max(first / (first - push), 0.1) if np.isfinite(push) else 0.1
        raise SolverError("the stresses have no balance: the drag must grow with the speed")

    def _dot(self, a: Vector, b: Vector) -> float:
        return float(self._equations.space.comm.allreduce(a @ b))

    def _stride(self, x: Vector, step: Vector) -> float:
        return self._backend.max_norm(step / (1 + np.abs(x[self._part])))

    def _moved(self, x: Vector, step: Vector) -> Vector:
        moved = x.copy()
        moved[self._part] += step
        return moved


def _cholesky(comm: Any, size: int) -> dict[str, str]:
    """Return PETSc's options for it. CHOLMOD solves three times as fast as MUMPS, on one rank."""
    is_serial = comm.size == 1 or size <= _LARGEST_REPEATED
    if not (is_serial and PETSc.Sys.hasExternalPackage("cholmod")):
        own = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
        return {"ksp_type": "preonly", **own}
    own = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    own["mat_cholmod_supernodal_switch"] = "100"  # small factors solve faster without supernodes
    if comm.size > 1:
        own = {"pc_type": "redundant", **{f"redundant_{k}": v for k, v in own.items()}}
    return {"ksp_type": "preonly", **own}
