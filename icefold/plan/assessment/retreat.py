"""A fitted glacier in a colder or a warmer ocean: where it goes from today, and where it tips."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from continuation.dynamics.hysteresis import least_size
from continuation.dynamics.settling import IsGone, Rest
from continuation.dynamics.staircase import Stair, StairOptions, descend, tested
from continuation.problem import SolverError, Values, Vector
from continuation.steady.stability import UnknownStabilityError, spectrum
from icefold.case import diagnosis
from icefold.case.case import Case
from icefold.datasets.staircases import COLDEST, COLLAPSE, EDGE_CELLS
from icefold.plan.discretised import STABILITY
from icefold.plan.meshes import carrying, demand, first_state
from icefold.plan.model import PlanView
from icefold.running.budget import steady_budget
from icefold.running.journal import Journal, JournalledSettler
from icefold.version import __version__

KEY = "warming"
WARMEST = 10.0  # K from today's
REPORTED, COOLED = (0.0, 0.5, 1.0, 2.0), (COLDEST, -1.0, -0.5)
"""The warmings, in K from today's, at which the loss is given."""
_FIRST, _NARROWEST = 0.05, 0.005  # K
_FIRST_COOLED, _NARROWEST_COOLED = 1.0, 0.02  # K, where each trial starts from today
_KICK = 3.0  # m of thickness, where the mode is largest
_MOST_CYCLES = 8
_PROBES = 6000
_LOCAL = 20, 0.03  # vertices, and their share of all
_FLOATED = 0.1  # of the share of the volume: the least share of the ground that a retreat gives up
_DRIVERS = "thinning_scale", "a_scale"


class Thoroughness(NamedTuple):
    """`sharpness` is that of a bracket, as a share of the warming.

    A search that `is_whole` follows each collapse to its end, and tries each of the `COOLED`.
    """

    sharpness: float
    is_whole: bool = False


def probes_of(fitted: Case) -> list[list[float]]:
    """Points on its grounded marine ice, at which runs on other meshes can be compared."""
    mesh = fitted.domain.mesh
    assert mesh
    spacing = (mesh.areas.sum() / _PROBES) ** 0.5
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    axes = (np.arange(a + spacing / 2, b, spacing) for a, b in zip(low, high, strict=True))
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    points = points[mesh.holds(points)]
    return points[fitted.glacier.bed_in_plan(points, {}) < 0].round().tolist()


class Retreat:
    """The staircase of a fitted glacier. A *size* is a share of today's volume above flotation.

    `now` is today's state, and `committed` is where it comes to rest with no warming. If it
    *drifts*, it is steady only at the values `at_rest`. If it is steady but unstable, `kicks` are
    where a kick towards thinning and one towards thickening lead.

    `stairs` begin with `now`, and go on by rising warming. If the glacier drifts into a large
    loss, they begin that in the coldest ocean, and each up to `committed` is reached from today.
    Otherwise such states are kept apart, as `cooled`. `failure` says why a solver ended the search.
    """

    def __init__(self, fitted: Case, probes: Any, how: Thoroughness, journal: Journal) -> None:
        self.model = model = PlanView.of_fit(fitted)
        self.today, self.journal, self._is_whole = fitted.values[KEY], journal, how.is_whole
        self.at_rest = {
            name: value
            for name, value in carrying.parameters_of(fitted).items()
            if name in _DRIVERS and fitted.uses(name) and value != fitted.values[name]
        }
        # Saved states mean the same only while the unknowns come in the same order.
        order = hashlib.sha256(model.space.nodes.tobytes()).hexdigest()
        today = journal.step(f"today, by icefold {__version__} on {order}", self._today)
        self.volume, self._probes = model.volumes(today.x)[1], np.reshape(probes, (-1, 2))
        self.large = fitted.large_retreat_of(self.volume)
        self.settler = JournalledSettler(
            model.problem,
            first_state.STEPS,
            STABILITY,
            lambda mode: -_KICK * model.thickening(mode),
            _MOST_CYCLES,
            self.is_local,
            journal,
        )
        self.now = self.committed = Stair(self.today, today, 1.0)
        self.stairs, self.kicks, self.cooled = [self.now], list[Stair](), list[Stair]()
        least = 1 - max(COLLAPSE, (1 + self.large) / 2)
        patience = 10**6 * how.is_whole
        self.options = StairOptions(
            *(_FIRST, self.today + WARMEST, self.large, least, _NARROWEST, how.sharpness, patience),
            stops=tuple(self.today + warming for warming in REPORTED),
        )
        self.failure: str | None = None
        self.cooling_failure: str | None = None

    @property
    def drifts(self) -> bool:
        return bool(self.at_rest)

    @property
    def has_large_committed_loss(self) -> bool:
        """Whether or not that loss was shown to be irreversible."""
        return self.committed.size < 1 - self.large

    def _today(self) -> Rest:
        x = next(self.model.steady_states(self.at_rest))
        if self.drifts and not self._is_whole:
            return Rest(x)
        try:
            return Rest(x, spectrum(self.model.problem, x, self.at_rest, STABILITY))
        except UnknownStabilityError:
            if self.drifts:  # and so leaves that state anyway
                return Rest(x)
            raise

    def size(self, x: Vector) -> float:
        return self.model.problem.total("vaf", x, {}) / self.volume

    def is_local(self, mode: Vector) -> bool:
        """Whether it lives on a few vertices, which are a small part of the mesh."""
        squares = np.abs(self.model.space.thickness(mode)) ** 2
        return bool(
            squares.sum() ** 2 / np.sum(squares**2) < min(_LOCAL[0], _LOCAL[1] * len(squares))
        )

    def has_jumped_from(self, stair: Stair) -> IsGone:
        return self.options.has_jumped(self.size, stair.size)

    def is_from_today(self, stair: Stair) -> bool:
        """Whether it was reached from today's state at once, and not from the stair before."""
        return self.drifts and stair.value <= self.today

    def jumps(self) -> list[tuple[Stair, Stair]]:
        """Return the stairs before and after each large retreat."""
        return [pair for pair in pairwise(self.stairs) if pair[1].is_large]

    def is_aground(self, x: Vector) -> Vector:
        """At each probe."""
        state = self.model.snapshot(x, {})
        assert state
        return state.triangles.evaluate(state.above_flotation, self._probes) > 0

    def outline_afloat(self, x: Vector) -> float:
        """Return the length of it, but for the front, that floats in `x` and does not today."""
        edges, lengths = self._grounded_outline
        heights = self.model.at_vertices(self.model.problem.above_flotation(x, {}))
        return float(lengths @ (heights[edges] < 0).all(axis=1))

    def is_at_the_edge(self, x: Vector) -> bool:
        return self.outline_afloat(x) > EDGE_CELLS * self.model.level.resolution

    @cached_property
    def _grounded_outline(self) -> tuple[Vector, Vector]:
        today = self.model.snapshot(self.now.rest.x, {})
        assert today
        mesh = today.triangles
        is_wall = ~self.model.domain.is_front(mesh.boundary_middles)
        is_chosen = is_wall & (today.above_flotation[mesh.boundary] > 0).all(axis=1)
        return mesh.boundary[is_chosen], np.hypot(*mesh.outward[is_chosen].T)

    def places_passed(self) -> list[list[float]]:
        """Return where the grounding line rests before the last large retreat, and just inland.

        Each point comes with its tier: see `Demand`.
        """
        jumps = [k for k, stair in enumerate(self.stairs) if stair.is_large]
        passed = self.stairs[: max(jumps, default=None)]
        states = (self.model.snapshot(stair.rest.x, {}) for stair in passed)
        resolution = self.model.level.resolution
        whole = demand.together([demand.of(state, resolution) for state in states if state])
        return np.column_stack([whole.points.round(), whole.tiers]).tolist()

    def follow(self) -> Iterator[str]:
        """Raises `SolverError` if not even today can be judged."""
        if self.drifts:
            yield "following today's state to its rest"
            self.committed = self._tested_from_today(self.today, lambda _: False)
        elif not self.now.rest.is_stable:
            yield "kicking today's state along its growing modes"
            self.kicks = self.kicked_both_ways({}, self.options)
            self.committed = self._checked(self._tested_kick())
        yield from self._cool()
        try:
            for stair in descend(self.settler, KEY, self.stairs[-1], self.size, self.options):
                self.stairs.append(self._checked(stair))
                yield self._in_words(stair)
        except SolverError as error:
            self.failure = self._explained(error, self.options.last)

    def _cool(self) -> Iterator[str]:
        """Add the states in a colder ocean, and then the `committed` one."""
        is_large = self.drifts and self.has_large_committed_loss
        found = self.stairs if is_large else self.cooled
        try:
            for stair in self._from_the_coldest() if is_large else self._samples(-np.inf):
                found.append(self._checked(stair))
                yield self._in_words(stair)
        except SolverError as error:
            self.cooling_failure = self._explained(error, self.today + COLDEST)
        last = self.stairs[-1]
        if last is self.now and self.committed is not self.now:
            self.stairs.append(self.committed)
        elif last.value != self.today:  # its test was against today's state, and not the last
            is_new = last.size > self.options.least and last.size - self.committed.size > self.large
            self.stairs.append(self.committed if is_new else replace(self.committed, returned=None))

    def _from_the_coldest(self) -> Iterator[Stair]:
        def lost(x: Vector) -> float:  # a gain that shrinks is no retreat
            return min(self.size(x), 1.0)

        def reach(value: float, is_gone: IsGone) -> Rest:
            return self.committed.rest if value == self.today else self._from_today(value, is_gone)

        yield (stair := self._tested_from_today(self.today + COLDEST, self._has_collapsed()))
        stops = tuple(self.today + cooling for cooling in COOLED if self._is_whole)
        ends: dict[str, Any] = {"first": _FIRST_COOLED, "last": self.today, "zero": self.today}
        options = replace(self.options, **ends, narrowest=_NARROWEST_COOLED, stops=stops)
        start = replace(stair, size=min(stair.size, 1.0))
        for stair in descend(self.settler, KEY, start, lost, options, reach=reach):
            yield replace(stair, size=least_size(stair.rest, self.size))
        yield from self._samples(stair.value)

    def _samples(self, above: float) -> Iterator[Stair]:
        """Yield the states at those of the `COOLED` that lie `above` a value, in a whole search."""
        for value in (self.today + cooling for cooling in COOLED if self._is_whole):
            if value > above:
                rest = self._from_today(value, self._has_collapsed())
                yield Stair(value, rest, least_size(rest, self.size))

    def _has_collapsed(self) -> IsGone:
        return self.options.is_gone(self.size, 1.0)

    def _from_today(self, value: float, is_gone: IsGone) -> Rest:
        return self.settler.settle(self.now.rest.x, {KEY: value}, is_gone)

    def _tested_from_today(self, value: float, is_gone: IsGone) -> Stair:
        """A large loss is tested by a return to the values at which today is steady.

        If it floats little ground, the ice has only thinned, and that is no retreat.
        """
        rest = self._from_today(value, is_gone)
        before, after = (
            self.model.problem.total("grounded_area", x, {}) for x in (self.now.rest.x, rest.x)
        )
        left = least_size(rest, self.size)
        has_retreated = after < before * (1 - _FLOATED * self.large)
        if left >= 1 - self.large or not has_retreated:
            return self._checked(Stair(value, rest, left))
        jump = self.now, (value, rest), self.size, self.large, self.at_rest
        return self._checked(tested(self.settler, KEY, *jump))

    def kicked_both_ways(self, values: Values, options: StairOptions) -> list[Stair]:
        """Return where today's state goes at `values` at which it is steady but unstable."""
        rests = (
            self.settler.unsettle(self.now.rest, values, options.is_gone(self.size, 1.0), way)
            for way in (1, -1)
        )
        return [Stair(self.today, rest, least_size(rest, self.size)) for rest in rests]

    def kicked_to_less(self) -> Vector:
        """Return today's state just after that one of the `kicks` which lost more."""
        thinner, thicker = self.kicks
        return self.settler.kicked(self.now.rest, 1 if thinner.size <= thicker.size else -1)[0]

    def _tested_kick(self) -> Stair:
        """Return the smaller of the `kicks`. A large loss is tested by a slight cooling."""
        smaller = min(self.kicks, key=lambda stair: stair.size)
        if smaller.size >= 1 - self.large:
            return smaller
        colder, jump = replace(self.now, value=self.today - _NARROWEST), (self.today, smaller.rest)
        return tested(self.settler, KEY, colder, jump, self.size, self.large)

    def _checked(self, stair: Stair) -> Stair:
        """Raises `SolverError` for a state that is not physical, or whose budget does not close."""
        self.model.check_physical(stair.rest.x)
        if stair.rest.modes:
            steady_budget(self.model.problem.totals(stair.rest.x, {KEY: stair.value}))
        return stair

    def _explained(self, error: SolverError, farthest: float) -> str:
        fault = diagnosis.faulty_law(self.model.case, {KEY: farthest})
        return f"{error}; {fault}" if fault else str(error)

    @staticmethod
    def _in_words(stair: Stair) -> str:
        return f"{KEY} = {stair.value:.3g} K, with {1 - stair.size:.1%} of the ice lost"
