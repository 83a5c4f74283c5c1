"""Whether a cycle locks to a forcing: runs from several of its phases, and what they come to."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from continuation import interrupts
from continuation.dynamics.circle_maps import CircleMap
from continuation.dynamics.even_steps import EvenSteps
from continuation.dynamics.free_cycle import FreeCycle
from continuation.dynamics.orbits import PHASES
from continuation.log import log
from continuation.problem import ImplicitSystem, Limits, Problem, SolverError, Values, Vector
from continuation.steady.pieces import GAVE_UP

Observer = Callable[[Vector, Values], float]
RUNS = 5
"""No small ratio of periods divides this number, so the runs sample different phases."""
LONGEST = 8
"""A response that repeats only after more periods of the forcing does not count as locked."""
NEAR_AN_EDGE = "the map of the phase, near a tongue's edge"
_ORDER = 3  # the fourth is unstable for a bed that drifts through fine cells
_STEPS, _STEPS_OF_A_WAVE, _MOST_HALVINGS = 48, 20, 4
_PERIOD_ERROR, _LOCAL_ERROR = 1e-3, 0.05  # in one cycle: of the period, and of the cycle's size
_ROUGH_PERIOD_ERROR, _ROUGH_SIZE_ERROR = 0.01, 0.1  # what the ripples leave of a rough cycle
_SOLVED, _SAME = 1e-5, 0.02  # of the cycle's size
_FORGOTTEN = 0.05  # the share that is left of a transient
_PARALLEL = 0.999  # the squared cosine of two disturbances that are one mode
_MEASURED, _SURE = 10.0, 0.05  # the most cycles for a locked exponent, and its usual error


@dataclass(frozen=True)
class Drive:
    """The parameters have those `values` at each time, for a `duration` at most.

    If they `repeat`, `period` is exact. Otherwise it is that of their strongest wave, or NaN.
    `quickest` is the period of the shortest wave that matters.
    """

    values: Callable[[float], Values]
    duration: float
    period: float
    quickest: float
    repeats: bool


@dataclass(frozen=True)
class Locking:
    """`locked` is None if that is not known, and `evidence` says how it is or why not.

    `ratio` is the number of the forcing's periods in one cycle. The runs come to so many different
    `responses`. `lyapunov` is the largest exponent, and `error` what the run's length leaves of it.
    `courses` has what was observed of each run, at the `times`.
    """

    locked: bool | None
    evidence: str
    ratio: float = math.nan
    lyapunov: float = math.nan
    error: float = math.nan
    responses: int = 0
    times: Vector | None = None
    courses: Vector | None = None


class _LimitError(Exception):
    """A run has left the range in which the model holds."""


@dataclass(frozen=True)
class Oscillator:
    """A `cycle` at those `values`. One period of it takes so many time `steps`.

    A run's local errors may add up to the share `allowed` of the cycle's size, in each cycle.
    """

    problem: Problem
    cycle: FreeCycle
    values: Values
    limits: Limits
    steps: int = _STEPS
    allowed: float = _LOCAL_ERROR

    @cached_property
    def size(self) -> float:
        swings = self.cycle.states - self.cycle.states[:-1].mean(axis=0)
        return float(self.problem.backend.dot(swings**2, self.problem.weights).max() ** 0.5)

    @cached_property
    def unevenness(self) -> float:
        """The logarithm of the cycle's greatest speed over its least."""
        strides = np.diff(self.cycle.states, axis=0)
        return float(np.ptp(np.log(self.problem.backend.dot(strides**2, self.problem.weights))) / 2)

    @cached_property
    def _plane(self) -> tuple[Vector, complex]:
        """The weights and the offset that put the cycle's first harmonic on the unit circle."""
        states, angles = self.cycle.states[:-1], 2 * np.pi * PHASES[:-1]
        harmonic = np.array([np.cos(angles), np.sin(angles)]) @ states * 2 / len(states)
        dot, weighted = self.problem.backend.dot, harmonic * self.problem.weights
        along, across = np.linalg.pinv([dot(weighted, one) for one in harmonic], 1e-8) @ weighted
        return along + 1j * across, dot(along + 1j * across, states.mean(axis=0))

    def place(self, x: Vector) -> complex:
        """Return the state in the plane of the cycle."""
        return complex(self.problem.backend.dot(self._plane[0], x) - self._plane[1])

    @cached_property
    def _angles(self) -> Vector:
        return np.unwrap(np.angle([self.place(x) for x in self.cycle.states]))

    def phases(self, places: Vector) -> Vector:
        """Return those of the free cycle at the same angles in its plane."""
        angles = self._angles if (np.diff(self._angles) > 0).all() else 2 * np.pi * PHASES
        return np.interp((np.angle(places) - angles[0]) % (2 * np.pi), angles - angles[0], PHASES)

    def run(self, values: Callable[[float], Values], phase: float, step: float) -> EvenSteps:
        past = self.cycle.at(phase - step / self.cycle.period * np.arange(_ORDER + 1))
        system, tolerance = ImplicitSystem(self.problem, values), _SOLVED * self.size
        return EvenSteps(system, past, step, tolerance, has_kinks=self.cycle.is_rough)

    def resolved(self) -> Oscillator:
        """Return it with enough steps to keep its own period."""
        for steps in self.steps * 2 ** np.arange(2 * _MOST_HALVINGS):
            run = self.run(lambda _: self.values, 0.0, self.cycle.period / steps)
            try:
                places = [self.place(run.advance()) for _ in range(3 * steps)]
            except SolverError:
                continue
            slip = np.diff(self.phases(np.array(places[steps - 1 :: 2 * steps])))[0]
            slip, error = abs(slip - round(slip)) / 2, run.error / self.size / 3
            if slip < _PERIOD_ERROR and error < _LOCAL_ERROR / 2:
                return replace(self, steps=int(steps))
            # Ripples make large local errors, but those cancel. What they come to is checked.
            drift = abs(abs(places[-1] / places[0]) - 1)
            if self.cycle.is_rough and slip < _ROUGH_PERIOD_ERROR and drift < _ROUGH_SIZE_ERROR:
                return replace(self, steps=int(steps), allowed=max(2 * error, _LOCAL_ERROR))
        raise SolverError("the cycle is too abrupt for even time steps")


def lock(
    oscillator: Oscillator,
    drive: Drive,
    observe: Observer | None = None,
    *,
    by_map: bool = True,
) -> Locking:
    """Return what runs from `RUNS` phases come to. `by_map` allows a verdict from a `CircleMap`."""
    step = min(oscillator.cycle.period / oscillator.steps, drive.quickest / _STEPS_OF_A_WAVE)
    for _ in range(_MOST_HALVINGS):
        step = drive.period / math.ceil(drive.period / step) if drive.repeats else step
        runs = _Runs(oscillator, drive, step, observe)
        try:
            return runs.with_courses(runs.periodic(by_map) if drive.repeats else runs.aperiodic())
        except _LimitError as limit:
            return runs.with_courses(Locking(None, f"a run left the model's range: {limit}"))
        except SolverError as error:
            log.debug("steps of %.3g were too long: %s", step, error)
            cause, step = error, step / 2
    return Locking(None, f"{GAVE_UP}: {cause}")


class _Runs:
    """They advance together. Two that have met are one from then on."""

    def __init__(
        self,
        oscillator: Oscillator,
        drive: Drive,
        step: float,
        observe: Observer | None,
    ) -> None:
        self._oscillator, self._drive, self._step, self._observe = oscillator, drive, step, observe
        self._runs = [oscillator.run(drive.values, k / RUNS, step) for k in range(RUNS)]
        self._period, self._same = oscillator.cycle.period, _SAME * oscillator.size
        self._places: list[complex] = []
        """Of the first run, after each step."""
        self._growths, self._courses = [0.0], [self._observed()]
        self._decay = -math.inf
        """The exponent that was last measured."""

    def _observed(self) -> list[float]:
        if not self._observe:
            return []
        values = self._drive.values(self._runs[0].time)
        return [self._observe(run.x, values) for run in self._runs]

    def _advance(self, steps: int) -> None:
        first, limits = self._runs[0], self._oscillator.limits
        for k in range(steps):
            interrupts.check()
            for number, run in enumerate(dict.fromkeys(self._runs)):
                x = run.advance()
                # The runs take turns at the limits, which cost a fifth of a step.
                for reason, margin in limits.items() if (k + number) % 2 else ():
                    if margin(x, self._drive.values(run.time)) < 0:
                        raise _LimitError(reason)
            self._places.append(self._oscillator.place(first.x))
            self._growths.append(first.growth)
            self._courses.append(self._observed())
        waves = max(first.time / min(self._period, self._drive.quickest), 2.0)
        swing = max(1.0, np.abs(self._places).max()) * self._oscillator.size
        if max(run.error for run in self._runs) > self._oscillator.allowed * swing * waves:
            raise SolverError("the time steps are too inaccurate")
        self._runs = [self._first_near(run, self._same / 10) for run in self._runs]

    def _first_near(self, run: EvenSteps, distance: float) -> EvenSteps:
        gaps = self._distances(np.array([other.x for other in self._runs]), run.x)
        return self._runs[int(np.argmax(gaps < distance))]

    def with_courses(self, found: Locking) -> Locking:
        times = self._step * np.arange(len(self._courses))
        return replace(found, times=times, courses=np.transpose(self._courses))

    def aperiodic(self) -> Locking:
        """It has locked if disturbances decay and some runs have met, for it may have several."""
        steps = int(self._drive.duration / self._step)
        self._runs[0].disturb()
        for done in range(0, steps, self._oscillator.steps):
            self._advance(min(self._oscillator.steps, steps - done))
        found = self._at_the_end(np.array(self._places[steps // 4 :]))
        decays = found.lyapunov < -found.error * (found.responses > 1)
        if decays and found.responses < RUNS:
            return replace(found, locked=True, evidence="runs have met, and disturbances decay")
        return found

    def periodic(self, by_map: bool) -> Locking:
        steps, period = round(self._drive.period / self._step), self._drive.period
        longest = max(LONGEST, math.ceil(self._period / period) + 1)
        strobes, fitted = [np.array([run.x for run in self._runs])], None
        places = [[self._oscillator.place(x) for x in strobes[0]]]
        for k in range(most := max(8, int(self._drive.duration / period))):
            if k == most // 2:  # it may have to be judged by its exponent alone
                self._runs[0].disturb()
            self._advance(steps)
            strobes = [*strobes[-2 * longest :], np.array([run.x for run in self._runs])]
            places.append([self._oscillator.place(x) for x in strobes[-1]])
            if repeat := self._repeat(strobes):
                # A slow drift of the phase can hide under a transient, but not from a disturbance.
                self._decay, error = self._exponent(repeat * steps)
                if self._repeat(strobes):
                    found = self._ratio(repeat, steps), self._decay, error, self._responses()
                    return Locking(True, "the runs have converged", *found)
                self._decay = min(self._decay, -_SURE / self._period)
            fitted = self._circle_map(np.array(places)) if by_map else None
            if fitted and fitted.is_clear(longest):
                return self._by_map(fitted, longest, "the map of the phase")
        if fitted:
            return self._by_map(fitted, longest, NEAR_AN_EDGE)
        later = np.reshape(self._places, (-1, steps))[most // 2 + 1 :]
        return self._at_the_end((later - later.mean(axis=0)).ravel())

    def _distances(self, a: Vector, b: Vector) -> Vector:
        problem = self._oscillator.problem
        return np.sqrt(problem.backend.dot((a - b) ** 2, problem.weights))

    def _repeat(self, strobes: list[Vector]) -> int | None:
        """Return the fewest periods after which all the runs are converging on themselves."""
        for count in range(1, (len(strobes) + 1) // 2):
            before, last = (
                self._distances(strobes[-k], strobes[-k - count]) for k in (1 + count, 1)
            )
            shrinks = np.where(last < self._same / 20, 0.0, last / (before + 1e-300))
            shrinks = np.maximum(
                shrinks, math.exp(min(self._decay * count * self._drive.period, 0))
            )
            if (last < self._same * (1 - shrinks)).all():
                near = (self._distances(strobes[-1], strobes[-1 - k]) for k in range(1, count))
                return next((k for k, one in enumerate(near, 1) if one.max() < self._same), count)
        return None

    def _ratio(self, periods: int, steps: int) -> float:
        """Return it for a response that repeats after so many `periods`, of so many `steps`."""
        window = periods * steps
        strengths = np.abs(np.fft.fft(self._places[-window:]))[: window // 2]
        strengths[:: periods if periods > 1 else window] = 0  # those are the forcing's own waves
        return periods / max(int(strengths.argmax()), 1)

    def _exponent(self, window: int) -> tuple[float, float]:
        """Return it with its error, for a first run that repeats after so many steps."""
        first, time = self._runs[0].copy(), window * self._step
        first.disturb()
        seen, estimates = [(first.disturbance, first.growth)], [math.inf]
        while True:
            for _ in range(window):
                first.advance()
            seen = [*seen[-2:], (first.disturbance, first.growth)]
            sizes = np.exp([growth - seen[0][1] for _, growth in seen])
            vectors = np.array([vector for vector, _ in seen]) * sizes[:, None]
            estimates.append(math.log(_multiplier(self._oscillator.problem, vectors)) / time)
            error = abs(estimates[-1] - estimates[-2])
            is_late = len(estimates) > max(3, _MEASURED * self._period / time)
            if error < _SURE * abs(estimates[-1]) or is_late:
                return estimates[-1], error

    def _circle_map(self, places: Vector) -> CircleMap | None:
        """Return the best through the later `places` of the runs, if there is one."""
        turn, multiplier = self._drive.period / self._period, self._oscillator.cycle.multiplier
        transient = math.log(_FORGOTTEN) / math.log(max(multiplier, 1e-3)) / turn
        later = places[max(math.ceil(transient), len(places) // 2) :]
        if len(later) < 3:
            return None
        fitted = []
        for centre in (0.0, _centre_of(later.ravel())):
            phases = self._oscillator.phases(later - centre)
            fitted.append(CircleMap.through(phases, turn))
        return min(filter(None, fitted), key=lambda one: one.doubt, default=None)

    def _by_map(self, fitted: CircleMap, longest: int, evidence: str) -> Locking:
        period, error = self._drive.period, 2 * np.pi * fitted.doubt / self._drive.period
        if not (rotation := fitted.locked_rotation(longest)):
            advance, growth = fitted.rotation()
            return Locking(False, evidence, 1 / advance, growth / period, error, RUNS)
        ends, growth = fitted.attractors(rotation)
        gaps = np.diff(np.sort(ends), append=ends.min() + 1)
        responses = int(np.count_nonzero(gaps > 1e-3))
        return Locking(True, evidence, float(1 / rotation), growth / period, error, responses)

    def _at_the_end(self, places: Vector) -> Locking:
        """Return what is known when the time is up, from the later `places` of the first run."""
        time = len(places) * self._step
        exponent = (self._growths[-1] - self._growths[-1 - len(places)]) / time
        error = (self._oscillator.unevenness + math.log(2)) / time
        ratio = strongest_period(places, self._step) / self._drive.period
        if exponent < -error or (exponent < error and self._responses() < RUNS):
            evidence = "the runs draw together, but have not converged in the time allowed"
            return Locking(None, evidence, ratio, exponent, error, self._responses())
        evidence = "disturbances grow" if exponent > error else "disturbances do not decay"
        evidence += f" over {self._runs[0].time / self._period:.0f} cycles"
        return Locking(False, evidence, ratio, exponent, error, self._responses())

    def _responses(self) -> int:
        # Ripples can hold two runs a cell apart, where a smooth model has one response.
        near = (8 if self._oscillator.cycle.is_rough else 3) * self._same
        return len({self._first_near(run, near) for run in self._runs})


def strongest_period(samples: Vector, step: float) -> float:
    """Return that of the highest peak in the spectrum of evenly spaced `samples`."""
    length = 16 * len(samples)
    tapered = (samples - samples.mean()) * np.hanning(len(samples))
    return length * step / (1 + int(np.abs(np.fft.fft(tapered, length))[1 : length // 2].argmax()))


def _multiplier(problem: Problem, vectors: Vector) -> float:
    """Return the modulus by which each of two or three `vectors` exceeds the one before.

    If they turn, it is that of a complex pair, which a recurrence over three of them gives.
    """
    products = np.array([problem.backend.dot(vectors, problem.weights * one) for one in vectors])
    if len(vectors) == 3 and products[0, 1] ** 2 < _PARALLEL * products[0, 0] * products[1, 1]:
        last_but_one, last = np.linalg.solve(products[:2, :2], products[:2, 2])
        return float(np.abs(np.roots([1, -last, -last_but_one])).max())
    return float(products[-1, -1] / products[-2, -2]) ** 0.5


def _centre_of(places: Vector) -> complex:
    """Return that of the circle which fits them best."""
    terms = np.column_stack([2 * places.real, 2 * places.imag, np.ones(len(places))])
    return complex(*np.linalg.lstsq(terms, np.abs(places) ** 2)[0][:2])
