"""A diagram as pieces: branches that are traced once each, from any state on them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.branch import CLOSED, BranchOptions, Point, branch, passes_through
from continuation.steady.curves import Solution, SteadyStates
from continuation.steady.ripples import skipping_ripples

GAVE_UP = "the solver gave up"


@dataclass
class Piece:
    """Its states y in order, and why it goes no further at the first and at the last."""

    states: list[Vector] = field(default_factory=list)
    beginning: str = ""
    ending: str = ""


class Diagram:
    """The pieces traced so far. One on which a solver gives up is kept as far as it came."""

    def __init__(self, curve: SteadyStates, options: BranchOptions) -> None:
        self.curve, self.options = curve, options
        self.pieces: list[Piece] = []
        self.failures: list[SolverError] = []

    def piece_holding(self, y: Vector) -> Piece | None:
        """The piece that the steady state `y` lies on, if it has been traced."""
        dot = self.curve.backend.dot
        for piece in self.pieces:
            states = np.array(piece.states)
            distances = np.sqrt(dot((states - y) ** 2, self.curve.weights))
            lengths = np.sqrt(dot(np.diff(states, axis=0) ** 2, self.curve.weights))
            near = np.flatnonzero(distances[1:] + distances[:-1] < 1.2 * lengths)
            if distances.min() < 1e-6 or any(
                passes_through(self.curve, states[k], states[k + 1], y) for k in near
            ):
                return piece
        return None

    def trace_from(self, start: Solution, beginning: str) -> Iterator[Point]:
        """A new piece that begins at `start`."""
        self.pieces.append(Piece(beginning=beginning))
        return self._extend(self._half(start))

    def trace_through(self, seed: Solution) -> Iterator[Point]:
        """A new piece, from its end behind `seed` to its end ahead."""
        behind = list(self._half(seed.reversed()))[::-1]
        if not behind:
            return
        beginning = behind[0].ending or ""
        self.pieces.append(Piece(beginning=beginning))
        if beginning == CLOSED:  # that was one lap, which ended on the seed
            yield from self._extend(iter([behind[-1], *behind[1:-1], behind[0]]))
        else:
            unended = (replace(point, ending=None) for point in behind[:-1])
            yield from self._extend(chain(unended, self._half(seed)))

    def trace_on(self) -> Iterator[Point]:
        """The rest of the last piece, which has two states or more."""
        first, *_ = states = self.pieces[-1].states
        start = self.curve.correct(states[-1], self.curve.weights * (states[-1] - states[-2]))
        points = self._half(start, first)
        next(points, None)
        return self._extend(points)

    def _extend(self, points: Iterator[Point]) -> Iterator[Point]:
        piece = self.pieces[-1]
        for point in points:
            piece.states.append(self.curve.pack(point.x, point.value))
            piece.ending = point.ending or ""
            yield point
        if not piece.states:
            self.pieces.pop()

    def _half(self, start: Solution, home: Vector | None = None) -> Iterator[Point]:
        """Each point is held back until the next is known, so that the last has its ending."""
        last, leaving = None, self._end_left_at_once(start)
        points = branch(self.curve, start, self.options, home)
        if place := self.options.place:
            name = self.curve.axes[0].name
            points = skipping_ripples(points, lambda point: place(point.x, {name: point.value}))
        try:
            for point in points:
                if last:
                    yield last
                last = replace(point, ending=leaving) if leaving else point
                if leaving:
                    break
        except SolverError as error:
            self.failures.append(error)
            last = last and replace(last, ending=f"{GAVE_UP}: {error}")
        if last:
            yield last

    def _end_left_at_once(self, start: Solution) -> str | None:
        (axis,), ends = self.curve.axes, self.options.ends
        outermost = (max if start.tangent[-1] > 0 else min)(ends, default=None)
        is_on_it = outermost is not None and axis.coordinate(outermost) == start.y[-1]
        return ends[outermost] if outermost is not None and is_on_it else None
