"""A slow forcing takes a grounding line down a staircase: past each fold, to the next stable state.

Most steps are bumps of the bed. The glacier *tips* at the first that loses much of its ice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from continuation.dynamics.arcs import Arc
from continuation.dynamics.settling import Rest, Settler
from continuation.dynamics.staircase import Stair, StairOptions, descend
from continuation.problem import SolverError, Vector
from continuation.steady.curves import SteadyStates
from continuation.steady.pieces import GAVE_UP
from icefold.case.axes import FAR, axis_for
from icefold.flowline.assessment import margins
from icefold.running.model import ExplicitExtent
from marine_ice import scales, sea_level

_MOST_GAPS = 2
_KICK = 100.0  # m of the grounding line
_SHARPNESS = 0.03  # of a bracket, as a share of the way that the forcing has come


@dataclass(frozen=True)
class Step:
    """Past the fold at `value` the ice goes from `x_g_m` to rest, and `back` would undo that.

    `lost` is a fraction of today's volume above flotation. Without a `rest_x_g_m`, it and the sea
    level are the least that they can be. Its `kind` is "bracket" where the branch could not be
    followed round a fold, and the step was found by a change of the forcing. It is "hopf" where a
    growing oscillation led to it.
    """

    value: float
    x_g_m: float
    rest_x_g_m: float | None
    back: float | None
    lost: float
    sea_level_equivalent_m: float
    kind: str = "fold"


@dataclass(frozen=True)
class Staircase:
    """The forcing `key` was followed from `today` to `reached`, where it `ends`.

    `tips` says whether its last step is a large one, and is None if the model cannot tell.
    """

    key: str
    today: float
    reached: float
    ends: str
    tips: bool | None
    steps: list[Step]
    path: list[tuple[float, float]]
    """The forcing and the extent of the stable states on the way."""


def staircase(
    model: ExplicitExtent, x: Vector, key: str, large: float, *, to_rest: bool
) -> Staircase:
    """From the stable state `x`. Unless `to_rest`, a step is left as soon as it proves `large`."""
    today = model.glacier.values[key]
    if not model.glacier.uses(key):
        return Staircase(key, today, today, f"the ice does not feel {key}", False, [], [])
    record = _Record(model, x, key)
    try:
        arc = _arc(model, x, key)
        leap, last = abs(arc.past(today) - today), next(iter(arc.options.ends))
        options = StairOptions(leap, last, large, -np.inf, leap, _SHARPNESS, hasty=not to_rest)
        settler = Settler(
            model.problem, model.long_steps, model.stability, partial(_kick, model, x)
        )
        for gaps in range(_MOST_GAPS + 1):
            for stair in descend(settler, key, record.here, record.size, options, arc):
                if limit := not stair.is_large and arc.limit_passed(stair.rest.x, stair.value):
                    stair = replace(stair, ending=stair.ending or limit)
                record.add(stair)
                if stair.is_large or stair.ending:
                    break
            is_sought = gaps < _MOST_GAPS and (to_rest or not record.has_tipped(large))
            if not (is_sought and record.cross_gap()) or record.has_tipped(large):
                break
    except SolverError as error:
        record.here = replace(record.here, ending=f"{GAVE_UP}: {error}")
    return record.result(large)


def _arc(model: ExplicitExtent, x: Vector, key: str) -> Arc:
    """Return the branch through `x`, headed inland. Its first end is the one that lies ahead."""
    today, index = model.glacier.values[key], model.extent_index
    axis = axis_for(key, today)
    curve = SteadyStates(model.problem, [axis])
    way = -float(np.sign(curve.correct_holding(curve.pack(x, today), index).tangent[-1]))
    ahead = list(margins.search_range(model, axis).items())[way > 0]
    behind = list(model.case.bounds(axis, today, today, FAR).items())[way < 0]
    options = model.branch_options(dict([ahead, behind]))
    options = options if model.glacier.can_oscillate else replace(options, stability=None)
    lengths = model.nudge / scales.LENGTH, model.detail / scales.LENGTH
    return Arc(curve, options, way, index, *lengths, model.calved)


def _kick(model: ExplicitExtent, x: Vector, mode: Vector) -> Vector:
    return -_KICK * model.per_metre(x, mode)


class _Record:
    """The stairs of a flowline as the `Step`s and the path of its JSON."""

    def __init__(self, model: ExplicitExtent, x: Vector, key: str) -> None:
        self._model, self._key, self._volume = model, key, model.volumes(x)[1]
        self._today = model.glacier.values[key]
        self.here = self._before = Stair(self._today, Rest(x, is_traced=True), 1.0)
        self._steps: list[Step] = []
        self._path = [(self._today, model.extent(x))]

    def size(self, x: Vector) -> float:
        return float(self._model.volumes(x)[1] / self._volume)

    def has_tipped(self, large: float) -> bool:
        return bool(self._steps) and self._steps[-1].lost > large

    def add(self, stair: Stair) -> None:
        self._before, self.here = self.here, stair
        extent = self._model.extent(stair.rest.x)
        if stair.rest.is_steady and (stair.value, extent) != self._path[-1]:
            self._path.append((stair.value, extent))
        if self._before.is_fold or stair.is_large:
            step = self._step(stair.size, extent if stair.rest.is_steady else None, stair.back)
            is_hopf = stair.rest.has_oscillated and not self._before.is_fold
            self._steps.append(replace(step, kind="hopf") if is_hopf else step)

    def cross_gap(self) -> bool:
        """Seek the rest afresh, if the branch met a limit of the model past its last fold.

        Returns whether the search can go on from there.
        """
        model, fold = self._model, self._before
        if not fold.is_fold or self.here.rest.is_steady:
            return False
        value = margins.just_past(fold.value, self._today)
        inland, _ = margins.stable_beside(model, {self._key: value}, model.extent(fold.rest.x))
        if inland.state is None:
            if not inland.unknown:  # no ice is left
                self._steps[-1] = self._step(0.0, 0.0, None)
            return False
        self._steps.pop()
        self.here = fold
        self.add(Stair(value, Rest(inland.state, is_traced=True), self.size(inland.state)))
        return True

    def result(self, large: float) -> Staircase:
        here, key = self.here, self._key
        if self.has_tipped(large):
            step = self._steps[-1]
            path = self._path + [(step.value, 0.0)] * (step.rest_x_g_m == 0)
            return Staircase(key, self._today, step.value, step.kind, True, self._steps, path)
        ends = here.ending or ("the range ends" if here.rest.is_steady else "the ice oscillates")
        is_in_range = here.rest.is_steady and (not here.ending or margins.is_end_of_range(ends))
        tips = False if is_in_range else None
        return Staircase(key, self._today, here.value, ends, tips, self._steps, self._path)

    def _step(self, left: float, rest: float | None, back: float | None) -> Step:
        """Return the step from the stair before this one, to a state that has the size `left`."""
        start, model = self._before, self._model
        lost, kind = start.size - left, "fold" if start.is_fold else "bracket"
        rise = sea_level.rise(lost * self._volume, model.glacier.values["rho_i"])
        return Step(start.value, model.extent(start.rest.x), rest, back, lost, rise, kind)
