"""PETSc's SNES and TS, driven with whole vectors."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
from petsc4py import PETSc

from continuation import interrupts
from continuation.backends.direct import reason_name
from continuation.backends.petsc_algebra import (
    AijMatrix,
    Callbacks,
    LinearSolver,
    calling_back,
    gather,
    scatter,
    use_direct_solver,
)
from continuation.numerics.banded import Factoriser
from continuation.numerics.newton import MAX_ITERATIONS, TOLERANCE, Progress, finite
from continuation.problem import ImplicitSystem, Root, SolverError, TimeOptions, Vector
from continuation.sparse import Matrix

_Reason = PETSc.SNES.ConvergedReason


class _Iteration:
    """What a SNES calls: the equations, and `Progress` as the test of convergence.

    An exception that crossed PETSc would leave its vectors locked, so it is kept in `failure`
    and the iteration is ended in the regular way.
    """

    def __init__(self, snes: Any, size: int, backend: Any, banded: Factoriser | None) -> None:
        self._snes, self._backend, self._comm = snes, backend, backend.comm
        self.operator = AijMatrix(size, self._comm, snes.getKSP().getPC().reset)
        self.failure: BaseException | None = None
        self.callback = Callbacks()
        snes.setType("newtonls")
        snes.getLineSearch().setType("none")
        snes.setTolerances(stol=TOLERANCE, max_it=MAX_ITERATIONS)
        # A small residual ends the iteration only if the user asks for that.
        snes.setTolerances(rtol=0.0, atol=0.0)
        snes.setConvergenceTest(self.callback("test", self._judge))
        use_direct_solver(snes.getKSP(), size, banded)

    def residual(self, function: Callable[..., Vector], result: Any, *vectors: Any) -> None:
        try:
            scatter(finite(function(*(gather(v, self._comm) for v in vectors))), result)
        except (Exception, KeyboardInterrupt) as error:
            self._keep(error)
            result.set(np.inf)

    def jacobian(self, function: Callable[..., Matrix], *vectors: Any) -> None:
        try:
            self.operator.fill(function(*(gather(v, self._comm) for v in vectors)))
        except (Exception, KeyboardInterrupt) as error:
            self._keep(error)
            self.operator.fill_identity()

    def raise_failure(self, otherwise: str) -> NoReturn:
        failure, self.failure = self.failure, None
        raise failure or SolverError(otherwise)

    def _keep(self, error: BaseException) -> None:
        if self._comm.size > 1 and not isinstance(error, SolverError):
            raise error  # the other ranks may not have it, and must not be waited for
        if isinstance(error, KeyboardInterrupt):
            interrupts.postpone()
        elif self.failure is None or isinstance(self.failure, SolverError):
            self.failure = error

    def _judge(self, snes: Any, iteration: int, norms: Any) -> int:
        try:
            reason = self._reason(snes, iteration, norms)
        except (Exception, KeyboardInterrupt) as error:
            self._keep(error)
        # In parallel the other ranks may know of no interrupt, and the iteration must go on.
        is_interrupted = self._comm.size == 1 and interrupts.is_pending()
        return int(_Reason.DIVERGED_DTOL if self.failure or is_interrupted else reason)

    def _reason(self, snes: Any, iteration: int, norms: Any) -> Any:
        x = gather(snes.getSolution(), self._comm)
        relative, absolute, stride, _ = snes.getTolerances()
        if iteration == 0:
            self._enough = max(absolute, relative * norms[2])
            self._progress = Progress(self._backend, x, stride)
            if isinstance(self.failure, SolverError):  # left from an attempt at a longer step
                self.failure = None
        done = iteration > 0 and self._progress.has_converged(x)
        if iteration > 0 and norms[2] < self._enough:
            return _Reason.CONVERGED_FNORM_ABS
        return _Reason.CONVERGED_SNORM_RELATIVE if done else _Reason.ITERATING


class NewtonSolver:
    """A SNES for systems of one size."""

    def __init__(self, snes: Any, size: int, backend: Any, banded: Factoriser | None) -> None:
        self._snes, self._comm = snes, backend.comm
        self._iteration = _Iteration(snes, size, backend, banded)
        self._x, self._defect = self._iteration.operator.mat.createVecs()
        snes.setFromOptions()

    def solve(
        self,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Matrix],
        guess: Vector,
    ) -> Root:
        snes, iteration = self._snes, self._iteration
        defect = iteration.callback("defect", lambda _, x, f: iteration.residual(residual, f, x))
        matrix = iteration.callback("matrix", lambda _, x, *__: iteration.jacobian(jacobian, x))
        snes.setFunction(defect, self._defect)
        snes.setJacobian(matrix, iteration.operator.mat)
        scatter(guess, self._x)
        with calling_back():
            snes.solve(None, self._x)
        if (code := snes.getConvergedReason()) <= 0:
            iteration.raise_failure(f"SNES stopped with {reason_name(_Reason, code)}")
        factors = LinearSolver(snes.getKSP(), self._comm)
        return Root(gather(self._x, self._comm), snes.getIterationNumber(), factors)


class TimeStepper:
    """See `continuation.problem.Stepper`."""

    def __init__(
        self,
        ts: Any,
        backend: Any,
        banded: Factoriser | None,
        system: ImplicitSystem,
        time: float,
        x: Vector,
        options: TimeOptions,
    ) -> None:
        self._ts, self._comm = ts, backend.comm
        iteration = self._iteration = _Iteration(ts.getSNES(), len(x), backend, banded)
        self._x, defect = iteration.operator.mat.createVecs()

        def residual(_: Any, t: float, state: Any, rate: Any, result: Any) -> None:
            iteration.residual(partial(system.residual, t), result, state, rate)

        def jacobian(_: Any, t: float, state: Any, rate: Any, shift: float, *__: Any) -> None:
            iteration.jacobian(lambda x, v: system.jacobian(t, x, v, shift), state, rate)

        ts.setType("bdf")
        ts.setEquationType(PETSc.TS.EquationType.DAE_IMPLICIT_INDEX2)
        ts.setIFunction(iteration.callback("defect", residual), defect)
        ts.setIJacobian(iteration.callback("matrix", jacobian), iteration.operator.mat)
        ts.setTolerances(options.tolerance, options.tolerance)
        ts.setTime(time)
        ts.setTimeStep(options.fixed_step or options.first_step)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        ts.setMaxSNESFailures(-1)
        ts.setMaxStepRejections(0 if options.fixed_step else 25)
        ts.setErrorIfStepFails(False)
        # petsc4py has no call for these two.
        database = PETSc.Options(ts.getOptionsPrefix())
        adapt = "none" if options.fixed_step else "basic"
        own = {"ts_bdf_order": options.order, "ts_adapt_type": adapt}
        own = {name: value for name, value in own.items() if name not in database}
        for name, value in own.items():
            database[name] = value
        ts.setFromOptions()
        for name in own:
            del database[name]
        # A negative absolute tolerance leaves an unknown out of the error norm.
        (relative, given), absolute = ts.getTolerances(), self._x.duplicate()
        scatter(np.where(system.controlled, given, -1.0), absolute)
        ts.setTolerances(relative, absolute)
        scatter(x, self._x)
        ts.setSolution(self._x)
        self._monitor()

    def _monitor(self) -> None:
        """Only TSSolve calls the monitors by itself."""
        self._ts.monitor(self._ts.getStepNumber(), self._ts.getTime(), self._x)

    def advance(self, until: float, longest: float) -> tuple[float, Vector]:
        ts = self._ts
        if ts.getStepNumber() >= ts.getMaxSteps() >= 0:
            raise SolverError(f"TS took the {ts.getMaxSteps()} steps that -ts_max_steps allows")
        now = ts.getTime()
        step = min(ts.getTimeStep(), longest)
        ts.setMaxTime(until)
        ts.setTimeStep(until - now if until - now < 1.01 * step else min(step, (until - now) / 2))
        with calling_back():
            ts.step()
        if (code := ts.getConvergedReason()) < 0:
            name = reason_name(PETSc.TS.ConvergedReason, code)
            self._iteration.raise_failure(f"no time step was short enough: TS gave {name}")
        self._monitor()
        time = ts.getTime()
        if time - now <= 1e-14 * abs(time):
            raise SolverError("the time step fell to rounding error")
        return (until if until - time < 1e-13 * abs(until) else time), gather(self._x, self._comm)
