"""What the errors of the data do to a special point.

Each error is a sum of independent modes of unit variance: one for a number, and a row of
Gaussian bumps for a field. A point answers each mode through the adjoint of its equations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from continuation.numerics.matrices import unit_vector, with_rows
from continuation.problem import Vector
from continuation.singular.equations import singular_states
from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.tracks import SteadyStates
from icefold.inputs.doubts import Doubt
from icefold.solving.model import Model
from marine_ice.glacier import Glacier
from marine_ice.profiles import Bumps, Perturbed, Polynomial, Profile

_SPACING, _REACH = 0.6, 3.5  # of the bumps, in lengths of correlation
_NUDGE = 1e-4


class Errors:
    """The modes of some `doubts` about the glacier of a model."""

    def __init__(self, model: Model, doubts: Sequence[Doubt]) -> None:
        self._model, self._doubts = model, doubts
        self._centres = [self._centres_of(doubt) for doubt in doubts]
        self.count = sum(map(len, self._centres))

    def realised(self, amounts: Vector) -> Glacier:
        """The glacier with these `amounts` of each mode."""
        glacier = self._model.glacier
        values, profiles = dict(glacier.values), dict(glacier.profiles)
        parts = np.split(amounts, np.cumsum([len(centres) for centres in self._centres])[:-1])
        for doubt, centres, part in zip(self._doubts, self._centres, parts, strict=True):
            name, heights, is_used = doubt.name, doubt.size * part, part != 0
            if name not in profiles:
                values[name] += heights[0] * (values[name] if doubt.is_relative else 1.0)
            elif is_used.any():
                change: Profile = Polynomial(list(heights[:1]), 1.0)
                if doubt.length < math.inf:
                    heights = heights * math.sqrt(_SPACING * math.sqrt(2 / math.pi))
                    change = Bumps(centres[is_used], heights[is_used], doubt.length)
                profiles[name] = Perturbed(profiles[name], change, relative=doubt.is_relative)
        return replace(glacier, values=values, profiles=profiles)

    def shifts(self, point: Point, axis: Axis) -> Vector:
        """Of the parameter by each mode: at a fold or Hopf point, or at another with x_g held."""
        states = SteadyStates(self._model.problem, [axis])
        y = states.pack(point.x, point.value)

        def equations(states: SteadyStates) -> Vector:
            if point.kind != "hopf":  # at a fold the condition of singularity has no weight
                return states.residual(y)
            system, at = singular_states(states, y, point.mode, point.frequency)
            return system.residual(at)

        if point.kind == "hopf":
            system, at = singular_states(states, y, point.mode, point.frequency)
            weights = system.sensitivity(at)
        else:
            held = with_rows(states.backend, states.jacobian(y), unit_vector(len(y), -2))
            weights = -states.backend.factorise(held).solve(
                unit_vector(len(y), -1), transpose=True
            )[:-1]
        changes = self._changes(point, axis, equations, equations(states))
        return axis.slope(y[-1]) * np.array([weights @ change for change in changes])

    def _changes(
        self, point: Point, axis: Axis, equations: Callable[[SteadyStates], Vector], before: Vector
    ) -> Iterator[Vector]:
        model = self._model
        end = math.inf if model.glacier.calving else model.layout.length(point.x)
        lengths = np.repeat([doubt.length for doubt in self._doubts], list(map(len, self._centres)))
        for k, is_felt in enumerate(np.concatenate(self._centres) - _REACH * lengths < end):
            if is_felt:
                problem = model.problem.on(self.realised(_NUDGE * unit_vector(self.count, k)))
                yield (equations(SteadyStates(problem, [axis])) - before) / _NUDGE
            else:
                yield 0 * before

    def _centres_of(self, doubt: Doubt) -> Vector:
        if doubt.length == math.inf:
            return np.zeros(1)
        margin = _REACH * doubt.length
        return np.arange(-margin, self._model.glacier.length + margin, _SPACING * doubt.length)
