"""Reaching a track from a guess that is too rough for Newton's method."""

from __future__ import annotations

import numpy as np

from continuation.numerics.matrices import join, share_of, unit_vector, with_rows
from continuation.problem import Matrix, Vector
from continuation.steady.arclength import StepOptions, follow
from continuation.steady.segment import Level
from continuation.steady.tracks import SparseTrack, Station

_STEPS = StepOptions(first=0.05, longest=1.0, shortest=1e-5, max_turn=0.8, max_steps=80)


class _Homotopy(SparseTrack):
    """H(y) = (1 − t) H(guess), with y[index] held: the guess solves it at t = 0."""

    def __init__(self, track: SparseTrack, guess: Vector, index: int) -> None:
        self.backend, self.weights = track.backend, np.append(track.weights, 1.0)
        self._track, self._guess, self._index = track, guess, index % len(guess)
        self._defect = track.residual(guess)

    def residual(self, y: Vector) -> Vector:
        held = y[self._index] - self._guess[self._index]
        return np.append(self._track.residual(y[:-1]) - (1 - y[-1]) * self._defect, held)

    def jacobian(self, y: Vector) -> Matrix:
        column = 0, len(y) - 1, share_of(self.backend, self._defect[:, None])
        matrix = join((len(y) - 2, len(y)), (0, 0, self._track.jacobian(y[:-1])), column)
        return with_rows(self.backend, matrix, unit_vector(len(y), self._index))


def reach(track: SparseTrack, guess: Vector, index: int) -> Station:
    """Like `track.station_holding`, but removing the guess's defect gradually."""
    homotopy, done = _Homotopy(track, guess, index), Level("done", -1, 1.0)
    start = homotopy.station_holding(np.append(guess, 0.0), -1)
    steps = follow(homotopy, start, _STEPS, lambda segment: segment.crossings([done]))
    ((_, last),) = next(filter(None, steps))
    return track.station_holding(last.y[:-1], index)
