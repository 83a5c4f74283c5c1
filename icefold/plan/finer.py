"""Carrying one point of a diagram to finer and finer meshes, each with a narrower zone."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from continuation.dynamics.relaxation import steady_state_near
from continuation.problem import SolverError, Vector
from continuation.singular.equations import Folds
from continuation.steady.arclength import follow
from continuation.steady.axis import Axis
from continuation.steady.curves import Curve, Solution, SteadyStates
from continuation.steady.segment import Level, Segment
from icefold.plan import first_state
from icefold.plan.discretised import Discretised
from icefold.plan.meshing import Level as MeshLevel

_MOST_REMESHINGS, _MOST_STEPS = 3, 25
_SMOOTHING_YEARS = 20.0
_SHARPNESS = 0.02  # 2 m RMS of thickness: the parameter hardly changes so near its extremum
_FARTHEST = 10, 1e3  # m for each m of cell and of zone: a state that moves farther is another


class Finer:
    """The point has the unknowns `x` on `model`, and `values` on the `axes`.

    With a `side`, the last of those is at an extremum: it is a fold, or with two axes a cusp, and
    the states beside it have larger values if `side` is +1. Otherwise it is held.
    """

    def __init__(
        self,
        model: Discretised,
        axes: Sequence[Axis],
        x: Vector,
        values: Sequence[float],
        mode: Vector,
        side: int = 0,
        is_stable: bool = False,
    ) -> None:
        self.model, self.x, self._axes = model, x, axes
        self.values = {axis.name: value for axis, value in zip(axes, values, strict=True)}
        self._along, self._side, self._is_stable = model.thickening(mode), side, is_stable

    def advance(self) -> None:
        """To cells and a zone that are half as wide. Raises `SolverError` if it is lost there."""
        coarse, level = self.model, self.model.level.finer()
        before = coarse.extent(self.x, self.values)
        coarse.problem.zone = level.zone
        try:
            with suppress(SolverError):  # this only tells the finer mesh where to be fine
                self._find(exactly=False)
        finally:
            coarse.problem.zone = coarse.level.zone
        for _ in range(_MOST_REMESHINGS):
            self._move_to(level)
            try:
                self._find()
            except SolverError:  # a few years smooth out what the coarser mesh has left behind
                self.x = first_state.after(self.model, self.x, self.values, _SMOOTHING_YEARS)
                self._find()
            if self.model.is_resolved(self.x, self.values):
                break
        moved = abs(self.model.extent(self.x, self.values) - before)
        if moved > np.dot(_FARTHEST, (coarse.level.resolution, coarse.level.zone)):
            raise SolverError(f"the nearest like it is {moved / 1e3:.0f} km away")

    def _move_to(self, level: MeshLevel) -> None:
        old = self.model
        state, along = (old.snapshot(x, self.values) for x in (self.x, self._along))
        self.model = first_state.on_level(old.case, old.comm, level, [state])
        self.x, self._along = (
            self.model.restored(state, self.values),
            self.model.restored(along, None),
        )

    def _find(self, *, exactly: bool = True) -> None:
        model = self.model
        if self._is_stable and not self._side:
            self.x = first_state.at_rest(model, self.x, self.values)
            return
        states = SteadyStates(model.problem, self._axes)
        guess = states.pack(self.x, *self.values.values())
        curve: Curve = states if len(self._axes) == 1 else Folds(states, guess, self._along)
        curve.sharpness = _SHARPNESS
        start = curve.correct(guess, curve.weights * np.append(self._along, [0] * len(self._axes)))
        end = self._walk(curve, start, guess[-1]) if exactly or not self._side else start
        self.x, found = states.unpack(end.y)
        self.values = found if self._side else self.values
        if not self._side:
            self.x = steady_state_near(model.problem, self.x, self.values)

    def _walk(self, curve: Curve, start: Solution, goal: float) -> Solution:
        heading = -self._side or np.sign(goal - start.y[-1])
        start = start if heading * start.tangent[-1] > 0 else start.reversed()

        def survey(segment: Segment) -> Solution | None:
            if not self._side and segment.crosses(level := Level("", -1, goal)):
                return segment.locate(level)
            return segment.turning_point(-1) if segment.turns_back(-1) else None

        steps = replace(self.model.steps(), first=0.03, shortest=1e-3, max_steps=_MOST_STEPS)
        end = next(filter(None, follow(curve, start, steps, survey)))
        if not self._side and abs(end.y[-1] - goal) > 1e-6:
            raise SolverError("the branch turns back before that value")
        return end
