"""The times of a run that its steps must land on."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from continuation.dynamics.timestepping import Leg
from continuation.problem import Values, Vector
from icefold.case.forcing import values_at
from icefold.running.model import Visit
from icefold.running.subject import Subject
from marine_ice.errors import InputError
from marine_ice.profiles import ROUNDING

_VISITS = 4


class Schedule:
    """For a run of so many `years` that sets the parameters `names`, and reports `at` some."""

    def __init__(
        self,
        case: Subject,
        names: Sequence[str],
        years: float,
        at: Sequence[float],
        seed: int = 0,
        member: int = 0,
    ) -> None:
        self._case, self._names, self._brief = case, names, min(years, 1.0)
        forcings = case.forcings.values()
        noises = [forcing.noise for forcing in forcings if forcing.noise]
        self._noises = {noise.name: noise.path(years, seed, member) for noise in noises}
        landmarks = [*(f.landmarks(years) for f in forcings), *(n.times(years) for n in noises)]
        marks = np.unique(np.concatenate([[0, years], at, *landmarks]))
        marks = marks[(marks >= 0) & (marks <= years * (1 + ROUNDING))]
        # The last of each cluster stands for it, so that every jump within has happened by then.
        self._marks = marks[
            np.diff(marks, append=np.inf) > ROUNDING * np.maximum(marks, self._brief)
        ]
        self._jumps = self._merged(np.concatenate([[0, years], *(f.jumps() for f in forcings)]))
        self._kinks = self._merged(np.concatenate([[], *(f.kinks() for f in forcings)]))

    def time_of(self, year: float, unit: float) -> float:
        """Return the year in that `unit`; exactly a step's landing, if it is nearly one."""
        nearest = self._marks[np.abs(self._marks - year).argmin()]
        is_mark = abs(nearest - year) <= 4 * ROUNDING * max(year, self._brief)
        return float((nearest if is_mark else year) / unit)

    def legs(self, now: float, unit: float) -> list[Leg]:
        """Return the run from `now` on, in that `unit` of time, cut where a forcing jumps."""
        marks, kinks = self._marks, set(self._kinks / unit)
        return [
            Leg(
                partial(self._values, begin, unit),
                list(marks[(begin < marks) & (marks <= end)] / unit),
                kinks,
            )
            for begin, end in pairwise(self._jumps)
            if end / unit > now
        ]

    def check_noise(self) -> None:
        """Raise `InputError` if it takes a parameter where it cannot go."""
        years = np.linspace(0, self._marks[-1], 4 * len(self._marks))
        for name, noise in self._noises.items():
            forcing = self._case.forcings[name]
            values = np.interp(years, forcing.times, forcing.values) + noise(years)
            for k, swing in ((values.argmin(), -1), (values.argmax(), 1)):
                try:
                    self._case.value(name, values[k] + swing * abs(forcing.amplitude))
                except InputError as error:
                    raise InputError(
                        f"the noise drives {name} out of its range in year {years[k]:.0f}: {error}"
                    ) from None

    def visits(self) -> list[Visit]:
        """The forcing in a few steps."""
        ends = np.union1d(self._jumps, np.linspace(0, self._jumps[-1], _VISITS + 1))
        if len(ends) > 4 * _VISITS:
            ends = np.linspace(0, self._jumps[-1], 4 * _VISITS)
        return [Visit(self._values(a, 1.0, b), b - a) for a, b in pairwise(ends)]

    def step_ends(self) -> Vector:
        """The years in which a forcing jumps or the run ends."""
        return self._jumps[1:]

    def _merged(self, years: Vector) -> Vector:
        following = np.searchsorted(self._marks, years[years >= 0])
        return np.unique(self._marks[following[following < len(self._marks)]])

    def _values(self, since: float, unit: float, time: float) -> Values:
        forced = values_at(self._case.forcings, self._noises, time * unit, since)
        return {name: self._case.values[name] for name in self._names} | forced
