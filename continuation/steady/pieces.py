"""A diagram as pieces: branches that are traced once each, from any state on them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.branch import CLOSED, BranchOptions, Point, branch, passes_through
from continuation.steady.curves import Solution, SteadyStates
from continuation.steady.ripples import merging_hopf_points, skipping_ripples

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
        return self._add(Piece(beginning=beginning), self._half(start))

    def trace_through(self, seed: Solution) -> Iterator[Point]:
        """A new piece, from its end behind `seed` to its end ahead."""
        backwards = Piece()
        if not (behind := list(self._extend(backwards, self._half(seed.reversed())))[::-1]):
            return
        points = chain((replace(point, ending=None) for point in behind[:-1]), self._half(seed))
        is_lap = backwards.ending == CLOSED  # which ended on the seed
        lap = [behind[-1], *behind[1:-1], behind[0]]
        yield from self._add(Piece(beginning=backwards.ending), lap if is_lap else points)

    def trace_on(self) -> Iterator[Point]:
        """The rest of the last piece, which has two states or more, at the pace that it had."""
        piece, steps = self.pieces[-1], self.options.steps
        chord = piece.states[-1] - piece.states[-2]
        start = self.curve.correct(piece.states[-1], self.curve.weights * chord)
        length = float(np.clip(self.curve.norm(chord), steps.first, steps.longest))
        options = replace(self.options, steps=replace(steps, first=length))
        return self._extend(piece, islice(self._half(start, options, piece.states[0]), 1, None))

    def _add(self, piece: Piece, points: Iterable[Point]) -> Iterator[Point]:
        self.pieces.append(piece)
        yield from self._extend(piece, points)
        if not piece.states:
            self.pieces.pop()

    def _extend(self, piece: Piece, points: Iterable[Point]) -> Iterator[Point]:
        try:
            for point in points:
                piece.states.append(self.curve.pack(point.x, point.value))
                piece.ending = point.ending or ""
                yield point
        except SolverError as error:
            self.failures.append(error)
            piece.ending = f"{GAVE_UP}: {error}"

    def _half(
        self, start: Solution, options: BranchOptions | None = None, home: Vector | None = None
    ) -> Iterator[Point]:
        points = branch(self.curve, start, options or self.options, home)
        if leaving := self._end_left_at_once(start):
            return (replace(point, ending=leaving) for point in islice(points, 1))
        if not (place := self.options.place):
            return points
        name = self.curve.axes[0].name

        def place_of(point: Point) -> float:
            return place(point.x, {name: point.value})

        return merging_hopf_points(skipping_ripples(points, place_of), place_of)

    def _end_left_at_once(self, start: Solution) -> str | None:
        (axis,), ends = self.curve.axes, self.options.ends
        outermost = (max if start.tangent[-1] > 0 else min)(ends, default=None)
        is_on_it = outermost is not None and axis.coordinate(outermost) == start.y[-1]
        return ends[outermost] if outermost is not None and is_on_it else None
