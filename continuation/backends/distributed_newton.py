"""PETSc's SNES on a distributed bordered system, with damped steps and reused factors."""

from __future__ import annotations

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation import interrupts
from continuation.backends.bordered import Bordered
from continuation.backends.direct import reason_name
from continuation.backends.petsc_algebra import Callbacks, calling_back
from continuation.backends.reused_factors import ROUGHLY
from continuation.log import log
from continuation.numerics.matrices import norm
from continuation.problem import Root, SolverError, Vector

_MAX_ITERATIONS = 20
_PATIENCE = 3  # iterations in which the step of a rough solve must halve
_NEAR = 0.02  # a shorter step is never cut
_ROUGH, _CONTRACTION = 1e-2, 0.4  # the last step of a rough solve, and its share of the one before
_SAME_JACOBIAN = {True: 0.05, False: 2e-3}  # the longest step before it, of a rough solve or not
_LENIENCE = 1.5  # by which the next step may grow
_LEAST_DAMPING = 0.1
_Reason = PETSc.SNES.ConvergedReason


class _Iteration:
    """What the SNES calls. An exception must not cross PETSc, so a `failure` is kept."""

    def __init__(
        self,
        backend: Any,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Bordered],
        tolerances: tuple[float, float],
        roughly: bool,
    ) -> None:
        (self._tolerance, self._rounding), self._roughly = tolerances, roughly
        self._backend, self._residual, self._jacobian = backend, residual, jacobian
        self._evaluated: tuple[Vector, Vector] | None = None
        self._strides: list[float] = []
        self.failure: BaseException | None = None
        self.factors: Any = None
        self._is_kept = False
        self._may_leap = False
        """A time step's first iterate may cross a bound, past which the old factors mislead."""

    def residual(self, _: Any, x: Any, result: Any) -> None:
        result.array_w[:] = self._guarded(self._defect, x.array_r.copy())

    def linearise(self, _: Any, x: Any, *__: Any) -> None:
        self._x = x.array_r.copy()

    def apply(self, _: Any, defect: Any, step: Any) -> None:
        step.array_w[:] = self._guarded(self._step, defect.array_r.copy())

    def judge(self, snes: Any, iteration: int, _: Any) -> int:
        if self.failure or (self._backend.comm.size == 1 and interrupts.is_pending()):
            return int(_Reason.DIVERGED_DTOL)
        if not (strides := self._strides):
            return int(_Reason.ITERATING)
        before, last = [0.0, *strides][-2:]
        # A short step alone proves little: beside a fold, Newton's method hovers with such steps.
        is_near = self._roughly and last < max(_ROUGH / 10, min(_ROUGH, _CONTRACTION * before))
        if is_near or last < self._tolerance or 0 < 0.9 * before < last < self._rounding:
            return int(_Reason.CONVERGED_SNORM_RELATIVE)
        if (
            self._roughly
            and min(strides[-_PATIENCE:]) > min(strides[:-_PATIENCE], default=math.inf) / 2
        ):
            return int(_Reason.DIVERGED_LOCAL_MIN)
        return int(_Reason.ITERATING)

    def _guarded(self, function: Callable[[Vector], Vector], argument: Vector) -> Vector:
        try:
            return 0 * argument if self.failure else function(argument)
        except KeyboardInterrupt:
            interrupts.postpone()
            self.failure = SolverError("interrupted")
        except SolverError as error:
            self.failure = SolverError(str(error))  # its traceback would hold locked vectors
        except Exception as error:
            if self._backend.comm.size > 1:
                raise  # the other ranks may not have it, and must not be waited for
            self.failure = error
        return 0 * argument

    def _defect(self, x: Vector) -> Vector:
        if self._evaluated is None or self._backend.max_norm(x - self._evaluated[0]) > 0:
            defect = self._residual(x)
            if not math.isfinite(self._backend.max_norm(defect)):
                raise SolverError("the equations gave values that are not finite")
            self._evaluated = x, defect
        return self._evaluated[1]

    def _step(self, defect: Vector) -> Vector:
        """Newton's, cut until the one after it would be hardly longer."""
        backend, x = self._backend, self._x
        step = self._with_last_jacobian(defect)
        if step is None:
            self.factors = backend.factorise(matrix := self._jacobian(x))
            self._may_leap = not (self._strides or self._roughly) and matrix.shift > 0
            step = self.factors.solve(defect, tolerance=ROUGHLY)
        self._strides.append(stride := self._stride(step))
        log.debug("Newton iteration %d: a relative step of %.2e", len(self._strides), stride)
        damping = 1.0
        inverse = self.factors.nearly_inverse()
        before = norm(backend, inverse(defect)) if stride > _NEAR else 0.0
        while before:
            if norm(backend, inverse(self._defect(x - damping * step))) < _LENIENCE * before:
                break
            if (damping := damping / 2) < _LEAST_DAMPING:
                if self._may_leap:
                    return step
                raise SolverError("Newton's method diverged")
        return damping * step

    def _with_last_jacobian(self, defect: Vector) -> Vector | None:
        """Return a chord step after a short one of Newton's, if it contracts nearly as well."""
        last = self._strides[-1] if self._strides else math.inf
        self._is_kept = not self._is_kept and last < _SAME_JACOBIAN[self._roughly]
        if self._is_kept and self._backend.keeps_jacobian:
            step = self.factors.solve(defect, tolerance=ROUGHLY)
            if self._stride(step) < _CONTRACTION * last:
                return step
        self._is_kept = False
        return None

    def _stride(self, step: Vector) -> float:
        return float(self._backend.max_norm(step / (1 + np.abs(self._x))))


class NewtonSolver:
    """For systems of one `size` on this rank, which includes the unknowns of the border.

    It ends with a step below the `tolerance`, or once the steps stall below `rounding`.
    """

    def __init__(self, snes: Any, size: int, tolerance: float, rounding: float) -> None:
        sizes = (size, PETSc.DECIDE)
        self._snes, self._rounding, self._callback = snes, rounding, Callbacks()
        self._shell = PETSc.Mat().createPython((sizes, sizes), SimpleNamespace(), snes.comm)
        self._x, self._defect = self._shell.createVecs()
        snes.getLineSearch().setType("none")
        snes.setTolerances(rtol=0.0, atol=0.0, stol=tolerance, max_it=_MAX_ITERATIONS)
        snes.getKSP().setOptionsPrefix("bordered_")  # the user's options are for the sparse core
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.setFromOptions()

    def solve(
        self,
        backend: Any,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Bordered],
        guess: Vector,
        roughly: bool,
    ) -> Root:
        snes, tolerances = self._snes, (self._snes.getTolerances()[2], self._rounding)
        iteration = _Iteration(backend, residual, jacobian, tolerances, roughly)
        callback = self._callback
        snes.setFunction(callback("defect", iteration.residual), self._defect)
        snes.setJacobian(callback("matrix", iteration.linearise), self._shell)
        snes.setConvergenceTest(callback("test", iteration.judge))
        step = SimpleNamespace(apply=callback("step", iteration.apply))
        snes.getKSP().getPC().setPythonContext(step)
        self._x.array_w[:] = guess
        with calling_back():
            snes.solve(None, self._x)
        if (code := snes.getConvergedReason()) <= 0 or iteration.failure:
            name = reason_name(_Reason, code)
            raise iteration.failure or SolverError(f"SNES stopped with {name}")
        return Root(self._x.array_r.copy(), snes.getIterationNumber(), iteration.factors)
