"""A fitted glacier as the ocean warms: whether it stays today, and where it retreats after."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.dynamics.settling import Rest, Settler
from continuation.dynamics.staircase import Stair, StairOptions, descend
from continuation.problem import SolverError, Vector
from continuation.steady.pieces import GAVE_UP
from continuation.steady.stability import spectrum
from icefold.case.case import Case
from icefold.plan import first_state
from icefold.plan.discretised import STABILITY
from icefold.plan.model import PlanView
from icefold.running import margins
from marine_ice import scales

KEY = "warming"
COLLAPSE = 0.3
"""Of today's volume above flotation: once so much is lost, nothing further is sought."""
WARMEST = 10.0  # K
_FIRST, _NARROWEST = 0.05, 0.005  # K
_KICK = 3.0  # m of thickness, where the mode is largest
_LOCAL = 20  # vertices: a mode that lives on fewer is local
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
    """A *size* is a share of today's volume above flotation. `stairs` begin with today's state."""

    def __init__(self, fitted: Case, probes: Any, sharpness: float, patience: int) -> None:
        self.model = model = PlanView.of_fit(fitted)
        self.today, self.large = fitted.values[KEY], fitted.large_retreat
        x = next(model.steady_states({}))
        self.volume, self._probes = model.volumes(x)[1], np.reshape(probes, (-1, 2))
        self.settler = Settler(
            model.problem, first_state.STEPS, STABILITY, lambda v: -_KICK * model.thickening(v)
        )
        self.stairs = [Stair(self.today, Rest(x, spectrum(model.problem, x, {}, STABILITY)), 1.0)]
        least = 1 - min(max(COLLAPSE, 2 * self.large), (1 + self.large) / 2)
        self.options = StairOptions(
            _FIRST, self.today + WARMEST, self.large, least, _NARROWEST, sharpness, patience
        )
        self._kicks: list[dict[str, Any]] = []
        self._ending = ""

    def size(self, x: Vector) -> float:
        return self.model.problem.total("vaf", x, {}) / self.volume

    def has_jumped_from(self, stair: Stair) -> Callable[[Vector], bool]:
        return self.options.has_jumped(self.size, stair.size)

    def is_aground(self, x: Vector) -> Vector:
        """At each probe."""
        state = self.model.snapshot(x, {})
        assert state
        return state.triangles.evaluate(state.above_flotation, self._probes) > 0

    def follow(self) -> Iterator[str]:
        """Raises `SolverError` if not even today can be judged."""
        if (today := self.stairs[0]).rest.modes and today.rest.modes.unstable:
            yield "kicking today's state along its growing modes"
            self.stairs.append(self._kicked_both_ways(today))
        try:
            for stair in descend(self.settler, KEY, self.stairs[-1], self.size, self.options):
                self.stairs.append(stair)
                yield f"{KEY} = {stair.value:.3g} K, with {1 - stair.size:.1%} of the ice lost"
        except SolverError as error:
            self._ending = f"{GAVE_UP}: {error}"

    def found(self) -> dict[str, Any]:
        """`tips` is None if a solver ended the search before any large retreat."""
        (today, *later), last = self.stairs, self.stairs[-1]
        start = later[0] if self._kicks else today
        steps = [self._step(a, b) for a, b in zip(self.stairs, later, strict=False) if b.is_large]
        has_collapsed = last.size <= self.options.least
        ends = f"{1 - last.size:.0%} of the ice is lost" if has_collapsed else "the range ends"
        staircase = {
            "key": KEY,
            "today": self.today,
            "reached": last.value,
            "ends": self._ending or ends,
            "has_collapsed": has_collapsed,
            "tips": True if steps else None if self._ending else False,
            "steps": steps,
            "path": [(stair.value, stair.size) for stair in self.stairs],
            "afloat": self._afloat(),
        }
        rates = start.rest.modes.eigenvalues.real if start.rest.modes else np.empty(0)
        slowest = max(rates[rates < 0], default=None)
        return {
            "growing_modes": self._growing(today),
            "kicks": self._kicks,
            "retreats_today": start.is_large,
            "slowest_time_yr": slowest and -scales.TIME / slowest,
            "still_oscillate": sum(bool(s.rest.modes and s.rest.modes.unstable) for s in later),
            "staircases": {KEY: staircase},
        }

    def _kicked_both_ways(self, today: Stair) -> Stair:
        """The smaller of the two states that it comes to."""
        rests = [
            self.settler.unsettle(today.rest, {}, self.options.is_gone(self.size, today.size), way)
            for way in (1, -1)
        ]
        stairs = [Stair(self.today, rest, self.size(rest.x)) for rest in rests]
        area = self.model.problem.total("grounded_area", today.rest.x, {})
        for way, stair in zip(("thinning", "thickening"), stairs, strict=True):
            after = self.model.problem.total("grounded_area", stair.rest.x, {})
            moved = {"lost": 1 - stair.size, "ground_lost_m2": area - after}
            self._kicks.append({"way": way, **moved, "rests": bool(stair.rest.modes)})
        smaller = min(stairs, key=lambda stair: stair.size)
        return replace(smaller, is_large=smaller.size < 1 - self.large)

    def _growing(self, today: Stair) -> list[dict[str, Any]]:
        modes, space, found = today.rest.modes, self.model.space, []
        assert modes
        for rate, mode in zip(modes.eigenvalues[: modes.unstable], modes.modes, strict=False):
            squares = np.abs(space.thickness(mode)) ** 2
            x, y = space.vertices[squares.argmax()].tolist()
            is_local = bool(squares.sum() ** 2 / np.sum(squares**2) < _LOCAL)
            rates = {
                "growth_per_yr": rate.real / scales.TIME,
                "frequency_per_yr": rate.imag / scales.TIME,
            }
            found.append(rates | {"x_m": x, "y_m": y, "is_local": is_local})
        return found

    def _step(self, before: Stair, after: Stair) -> dict[str, Any]:
        model, states = self.model, (before.rest.x, after.rest.x)
        areas = [model.problem.total("grounded_area", x, {}) for x in states]
        ground = self.is_aground(states[0]) & ~self.is_aground(states[1])
        return {
            "value": (before.value + after.value) / 2,
            "is_fold": False,
            "bracket": [before.value, after.value],
            "rests": bool(after.rest.modes),
            "lost": before.size - after.size,
            "sea_level_equivalent_m": margins.loss(model, *states)[1],
            "grounded_area_before_m2": areas[0],
            "grounded_area_after_m2": areas[1],
            "outline_afloat_m": self._outline_afloat(states[1]),
            "back": None,
            "ground": np.flatnonzero(ground).tolist(),
        }

    def _outline_afloat(self, x: Vector) -> float:
        """The length of it, but for the front, that floats in `x` and does not today."""
        model = self.model
        today, then = (model.snapshot(state, {}) for state in (self.stairs[0].rest.x, x))
        assert today and then
        edges, vertices = today.triangles.boundary, today.triangles.vertices
        floats = ((today.above_flotation > 0) & (then.above_flotation < 0))[edges].all(axis=1)
        floats &= model.domain.from_front(vertices[edges].mean(axis=1)) > 1
        return float(np.linalg.norm(np.diff(vertices[edges[floats]], axis=1), axis=2).sum())

    def _afloat(self) -> list[list[Any]]:
        """For each stair that floats some probes: its value, whether it is large, and those."""
        aground, found = self.is_aground(self.stairs[0].rest.x), []
        for before, stair in zip(self.stairs, self.stairs[1:], strict=False):
            if (lost := aground & ~self.is_aground(stair.rest.x)).any():
                value = (before.value + stair.value) / 2
                found.append([value, stair.is_large, np.flatnonzero(lost).tolist()])
            aground &= ~lost
        return found
