"""A fitted glacier as the ocean warms: whether it stays today, and where it retreats after."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.dynamics.hysteresis import least_size
from continuation.dynamics.settling import IsGone, Rest
from continuation.dynamics.staircase import Stair, StairOptions, descend, tested
from continuation.problem import SolverError, Vector
from continuation.steady.stability import spectrum
from icefold.case import diagnosis
from icefold.case.case import Case
from icefold.plan.discretised import STABILITY
from icefold.plan.meshes import demand, first_state
from icefold.plan.model import PlanView
from icefold.running.budget import steady_budget
from icefold.running.journal import Journal, JournalledSettler
from icefold.version import __version__

KEY = "warming"
COLLAPSE = 0.3
"""Of today's volume above flotation: once so much is lost, nothing further is sought."""
WARMEST = 10.0  # K
REPORTED = (0.0, 0.5, 1.0, 2.0)
"""The warmings, in K above today's, at which the loss is always given."""
_FIRST, _NARROWEST = 0.05, 0.005  # K
_KICK = 3.0  # m of thickness, where the mode is largest
_MOST_CYCLES = 8
_PROBES = 6000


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

    `stairs` begin with today's state. If that is unstable, `kicks` are where a kick towards
    thinning and one towards thickening lead. `failure` says why a solver ended the search, if one
    did.
    """

    def __init__(
        self, fitted: Case, probes: Any, sharpness: float, patience: int, journal: Journal
    ) -> None:
        self.model = model = PlanView.of_fit(fitted)
        self.today, self.large, self.journal = fitted.values[KEY], fitted.large_retreat, journal
        # Saved states mean the same only while the unknowns come in the same order.
        order = hashlib.sha256(model.space.nodes.tobytes()).hexdigest()
        today = journal.step(f"today, by icefold {__version__} on {order}", self._today)
        self.volume, self._probes = model.volumes(today.x)[1], np.reshape(probes, (-1, 2))
        self.settler = JournalledSettler(
            model.problem,
            first_state.STEPS,
            STABILITY,
            lambda mode: -_KICK * model.thickening(mode),
            _MOST_CYCLES,
            journal,
        )
        self.stairs, self.kicks = [Stair(self.today, today, 1.0)], list[Stair]()
        least = 1 - min(max(COLLAPSE, 2 * self.large), (1 + self.large) / 2)
        self.options = StairOptions(
            *(_FIRST, self.today + WARMEST, self.large, least, _NARROWEST, sharpness, patience),
            stops=tuple(self.today + warming for warming in REPORTED),
        )
        self.failure: str | None = None

    def _today(self) -> Rest:
        x = next(self.model.steady_states({}))
        return Rest(x, spectrum(self.model.problem, x, {}, STABILITY))

    def size(self, x: Vector) -> float:
        return self.model.problem.total("vaf", x, {}) / self.volume

    def has_jumped_from(self, stair: Stair) -> IsGone:
        return self.options.has_jumped(self.size, stair.size)

    def is_aground(self, x: Vector) -> Vector:
        """At each probe."""
        state = self.model.snapshot(x, {})
        assert state
        return state.triangles.evaluate(state.above_flotation, self._probes) > 0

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
        if not (today := self.stairs[0]).rest.is_stable:
            yield "kicking today's state along its growing modes"
            self._add(self._kicked_both_ways(today))
        try:
            for stair in descend(self.settler, KEY, self.stairs[-1], self.size, self.options):
                self._add(stair)
                yield f"{KEY} = {stair.value:.3g} K, with {1 - stair.size:.1%} of the ice lost"
        except SolverError as error:
            fault = diagnosis.faulty_law(self.model.case, {KEY: self.options.last})
            self.failure = f"{error}; {fault}" if fault else str(error)

    def _add(self, stair: Stair) -> None:
        """Raises `SolverError` for a state that is not physical, or whose budget does not close."""
        self.model.check_physical(stair.rest.x)
        if stair.rest.modes:
            steady_budget(self.model.problem.totals(stair.rest.x, {KEY: stair.value}))
        self.stairs.append(stair)

    def _kicked_both_ways(self, today: Stair) -> Stair:
        """The smaller of the two states that it comes to. A large loss is tested by a cooling."""
        for way in (1, -1):
            is_gone = self.options.is_gone(self.size, today.size)
            rest = self.settler.unsettle(today.rest, {}, is_gone, way)
            self.kicks.append(Stair(self.today, rest, least_size(rest, self.size)))
        smaller = min(self.kicks, key=lambda stair: stair.size)
        if smaller.size >= 1 - self.large:
            return smaller
        colder, jump = replace(today, value=self.today - _NARROWEST), (self.today, smaller.rest)
        return tested(self.settler, KEY, colder, jump, self.size, self.large)
