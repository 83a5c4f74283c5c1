"""Reaching a track from a guess that is too rough for Newton's method."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from continuation.numerics.matrices import join, share_of, unit_vector, with_rows
from continuation.numerics.newton import finite
from continuation.problem import Factors, Matrix, SolverError, Vector
from continuation.steady.arclength import StepOptions, follow
from continuation.steady.segment import Level
from continuation.steady.tracks import SparseTrack, Station

_STEPS = StepOptions(first=0.05, longest=1.0, shortest=1e-5, max_turn=0.8, max_steps=50)
_MOST_DAMPED_STEPS, _LEAST_DAMPING = 40, 1e-4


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


def approach(track: SparseTrack, guess: Vector, index: int) -> Station:
    """Like `track.station_holding`, with steps cut until the next would be shorter (Deuflhard)."""
    y, share, held = guess, 1.0, unit_vector(len(guess), index)

    def step(factors: Factors, at: Vector) -> tuple[Vector, float]:
        change = factors.solve(finite(np.append(track.residual(at), held @ (at - guess))))
        return change, float(np.sqrt(np.mean((change / (1 + np.abs(y))) ** 2)))

    with np.errstate(all="ignore"):
        for _ in range(_MOST_DAMPED_STEPS):
            factors = track.backend.factorise(with_rows(track.backend, track.jacobian(y), held))
            change, size = step(factors, y)
            if size < 1e-3:
                return track.station_holding(y - change, index)
            share = min(1.0, 4 * share)
            while share > _LEAST_DAMPING:
                with suppress(SolverError):
                    if step(factors, y - share * change)[1] < (1 - share / 4) * size:
                        break
                share /= 2
            else:
                break
            y = y - share * change
    raise SolverError("Newton's method did not converge, even with short steps")


def travel(track: SparseTrack, start: Station, goal: float, steps: StepOptions = _STEPS) -> Vector:
    """Where the last unknown first reaches `goal`, going the way that `start` heads."""
    done = Level("done", -1, goal)
    found = follow(track, start, steps, lambda segment: segment.crossings([done]))
    return next(filter(None, found))[0][1].y


def reach(track: SparseTrack, guess: Vector, index: int) -> Station:
    """Like `track.station_holding`, but removing the guess's defect gradually."""
    homotopy = _Homotopy(track, guess, index)
    start = homotopy.station_holding(np.append(guess, 0.0), -1)
    return track.station_holding(travel(homotopy, start, 1.0)[:-1], index)
