"""Carrying one point of a diagram to finer and finer meshes, each with a narrower zone."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from continuation.numerics.matrices import norm
from continuation.problem import SolverError, Values, Vector
from continuation.singular import rippled
from continuation.steady.axis import Axis
from continuation.steady.curves import SteadyStates
from icefold.plan.discretised import Discretised
from icefold.plan.meshes import first_state
from icefold.plan.meshes.meshing import Level

_SMOOTHING_YEARS = 20.0, 1e3  # the second is for the end of a shelf that melts through
_FARTHEST = 10, 1e3  # m for each m of cell and of zone: a state that moves farther is another
_MOST_STEPS = 25


class Finer:
    """The point has the unknowns `x` on `model`, at `values` of which those on the `axes` are free.

    With two axes it is a cusp. With one it is a fold, whose states lie at larger values if `side`
    is +1, or if `side` is 0 the state at just that value. With a `frequency` it is a Hopf point.
    With no axis it is a stable state.
    """

    def __init__(
        self,
        model: Discretised,
        axes: Sequence[Axis],
        x: Vector,
        values: Values,
        mode: Vector,
        side: int = 0,
        frequency: float = 0.0,
    ) -> None:
        self.frequency = frequency
        self.model, self.axes, self.x, self.values = model, axes, x, dict(values)
        self.fitted: rippled.Fitted | None = None
        """Of a special point, on the present mesh."""
        self._along, self._side = model.thickening(mode), side

    def refined(self, level: Level | None = None) -> Finer:
        """By default on cells and a zone half as wide. Raises if the point is lost there."""
        moved = copy(self)
        moved._find_on(level or self.model.level.finer())
        return moved

    def _find_on(self, level: Level) -> None:
        coarse = self.model
        before = coarse.extent(self.x, self.values)
        own, narrowing = coarse.problem.zone, level.resolution / coarse.level.resolution
        coarse.problem.set_zone(own._replace(height=level.zone, reach=level.reach * narrowing))
        try:
            with suppress(SolverError):  # this only tells the finer mesh where to be fine
                self._find(exactly=False)
        finally:
            coarse.problem.set_zone(own)
        passed: list[Any] = []  # a flat fold hops among the ripples, so the mesh stays fine there
        for _ in range(first_state.MOST_REMESHINGS):
            passed.append(self._move_to(level, passed))
            self._smooth_and_find(_SMOOTHING_YEARS)
            if self.model.is_resolved(self.x, self.values):
                break
        else:
            raise SolverError("the grounding line left the fine part of the mesh")
        moved = abs(self.model.extent(self.x, self.values) - before)
        if moved > np.dot(_FARTHEST, (coarse.level.resolution, max(coarse.level.zone, level.zone))):
            raise SolverError(
                f"the nearest such point is {moved / 1e3:.0f} km away, and so another"
            )

    def _smooth_and_find(self, years: Sequence[float]) -> None:
        """If need be, some `years` smooth out what the coarser mesh has left behind."""
        try:
            self._find()
        except SolverError:
            if not years:
                raise
            self.x = first_state.after(self.model, self.x, self.values, years[0])
            self._smooth_and_find(years[1:])

    def _move_to(self, level: Level, passed: Sequence[Any]) -> Any:
        """Go to a mesh that also suits the snapshots `passed`, and return that of this state."""
        old = self.model
        state, along = (old.snapshot(x, self.values) for x in (self.x, self._along))
        unit = self._along / norm(old.problem.backend, self._along, old.problem.weights)
        is_wide = len(self.axes) == 2 or self.frequency
        reach = [k * rippled.WIDEST_REACH * old.ripple_length for k in (-1, 1) if is_wide]
        beside = [old.snapshot(self.x + distance * unit, self.values) for distance in reach]
        self.model = first_state.on_level(old.case, old.comm, level, [state, *beside, *passed])
        self.x = self.model.restored(state, self.values)
        self._along = self.model.restored(along, None)
        return state

    def _find(self, *, exactly: bool = True) -> None:
        if not self.axes:
            self.x = first_state.at_rest(self.model, self.x, self.values)
            return
        axes = self.axes if exactly else self.axes[:1]
        states = SteadyStates(self.model.problem, axes, self.values)
        guess = states.pack(self.x, *(self.values[axis.name] for axis in axes))
        is_special, stride = (
            len(self.axes) == 2 or self._side or self.frequency,
            self.model.ripple_length,
        )
        if exactly and is_special:
            like = rippled.Fitted(guess, self._along, (), 0.0, self.frequency)
            self.fitted = (
                rippled.cusp(states, guess, self._along, stride)
                if len(axes) == 2
                else rippled.special(states, guess, like, self._side, stride)
            )
            self.frequency = self.fitted.frequency
            (self.x, self.values), self._along = states.unpack(self.fitted.y), self.fitted.along
            return
        if is_special:
            near = states.correct(guess, states.weights * np.append(self._along, 0))
            self.x, self.values = states.unpack(near.y)
        else:
            steps = rippled.strides(stride, _MOST_STEPS)
            self.x = rippled.state_at(states, guess, self._along, guess[-1], steps)[:-1]
