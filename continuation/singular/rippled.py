"""Special points of a branch that ripples, from polynomials through states on either side.

Each ripple has folds of its own, and near a cusp it rules the curvature however slight it is. So
the singular Jacobian of `equations` would lead along a ripple, and not along the fold.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from continuation.problem import Limits, SolverError, Vector
from continuation.singular.locus import LocusPoint
from continuation.steady.arclength import StepOptions, follow
from continuation.steady.curves import SteadyStates
from continuation.steady.homotopy import continue_to
from continuation.steady.stability import eigenvalue_near

EASY = 5
"""Among ripples, Newton's method takes so many iterations however short the step."""
_MOST_STATES, _MOST_TRIES, _FOR_A_LINE = 12, 10, 7
_CLEAR, _MOST_FOR_A_LINE = 6.0, 40  # standard errors in a slope; and states to either side
_WIDER = 2.0  # times the stride around a fold is that around a cusp
WIDEST_REACH = 3 * _WIDER
"""How many strides to either side of a cusp or a Hopf point its states lie."""
_FIRST, _LONGEST, _SHORTEST, _SETTLED = 0.04, 0.2, 0.03, 0.004  # steps in the second parameter


@dataclass(frozen=True)
class Fitted:
    """The branch runs `along` there, and the point lies between the states `beside` it.

    The `ripple` is the doubt that their scatter leaves in its last parameter. A Hopf point has a
    `frequency`, and a `side` of +1 if its mode grows at larger values.
    """

    y: Vector
    along: Vector
    beside: Sequence[Vector]
    ripple: float
    frequency: float = 0.0
    side: int = 0


def strides(length: float, most: int) -> StepOptions:
    """Even steps that each span a ripple."""
    return StepOptions(length, length, length / 30, 1.5, max_steps=most, easy=EASY, ripples=length)


def state_at(
    curve: SteadyStates, guess: Vector, along: Vector, coordinate: float, steps: StepOptions
) -> Vector:
    """Return the one at that `coordinate`, on the branch that runs `along` near `guess`."""
    near = curve.correct(guess, curve.weights * np.append(along, 0.0))
    near = near if (coordinate - near.y[-1]) * near.tangent[-1] > 0 else near.reversed()
    return continue_to(curve, near, coordinate, steps)


class _Section:
    """States a `stride` apart, through the one that is level with `guess` in the way `along`."""

    def __init__(
        self,
        curve: SteadyStates,
        guess: Vector,
        along: Vector,
        stride: float,
        most: int = _MOST_STATES,
    ) -> None:
        self._curve, self._normal = curve, curve.weights * np.append(along, 0.0)
        self._normal /= curve.norm(np.append(along, 0.0))
        start = curve.correct(guess, self._normal)
        steps = strides(stride, most)
        self._ways = [
            follow(curve, heading, steps, lambda segment: segment.end.y)
            for heading in (start.reversed(), start)
        ]
        self.ys = [start.y]

    def extend(self, *, ahead: bool) -> None:
        self.ys.insert(len(self.ys) * ahead, next(self._ways[ahead]))

    def polynomials(self, middle: int, reach: int, degree: int) -> tuple[Vector, Vector, float]:
        """The distances of some states, the fit of each unknown, and the parameter's misfit."""
        ys = np.array(self.ys[middle - reach : middle + reach + 1])
        distances = self._curve.backend.dot(ys - self.ys[middle], self._normal)
        powers = np.vander(distances, degree + 1)
        fitted = np.linalg.pinv(powers) @ ys
        return distances, fitted, float(np.abs(powers @ fitted[:, -1] - ys[:, -1]).max())


def fold(curve: SteadyStates, guess: Vector, along: Vector, side: int, stride: float) -> Fitted:
    """The one near `guess`, whose states lie at larger values if `side` is +1."""
    section = _Section(curve, guess, along, stride)
    while True:
        behind = int(np.argmin([side * y[-1] for y in section.ys]))
        if min(behind, ahead := len(section.ys) - 1 - behind) >= 2:
            break
        section.extend(ahead=ahead < behind)
    distances, parabolas, misfit = section.polynomials(behind, 2, 2)
    vertex = np.clip(-parabolas[1, -1] / (2 * parabolas[0, -1]), distances[1], distances[-2])
    beside = [section.ys[behind + k][:-1] for k in (-1, 1)]
    return Fitted(np.polyval(parabolas, vertex), parabolas[1, :-1], beside, misfit)


def hopf(
    curve: SteadyStates, guess: Vector, along: Vector, frequency: float, stride: float
) -> Fitted:
    """The one near `guess`: where a line through the growth rates of its mode crosses zero.

    The line takes more states, for as long as the ripples leave its slope in doubt.
    """

    def rate_at(y: Vector) -> complex:
        return eigenvalue_near(curve.problem, *curve.unpack(y), 1j * abs(frequency))

    section = _Section(curve, guess, along, _WIDER * stride, _MOST_FOR_A_LINE)
    rates, ahead, count = [rate_at(section.ys[0])], True, _FOR_A_LINE
    while True:
        section.extend(ahead=ahead)
        rates.insert(len(rates) * ahead, rate_at(section.ys[-ahead]))
        if len(rates) < count:
            ahead = not ahead
            continue
        nearest = slice(-count, None) if ahead else slice(count)
        ys, found = np.array(section.ys[nearest]), np.array(rates[nearest])
        offsets = ys[:, -1] - ys[:, -1].mean()
        line = np.linalg.pinv(np.vander(offsets, 2))
        (slope, middle), states = line @ found, line @ ys
        zero, spread = -middle.real / slope.real, offsets.std() * count**0.5
        scatter = np.std(found.real - slope.real * offsets, ddof=2) / abs(slope.real)
        if spread < _CLEAR * scatter:
            ahead, count = not ahead, len(rates) + 1
        elif (zero - offsets[count // 4]) * (zero - offsets[-1 - count // 4]) <= 0:
            break
        else:
            ahead = bool(zero * offsets[-1] > 0)
    beside, along = ys[np.argsort(np.abs(offsets - zero))[:2]], states[0, :-1]
    return Fitted(
        state_at(curve, beside[0], along, states[1, -1] + zero, strides(stride, _MOST_STATES)),
        along,
        [y[:-1] for y in beside],
        float(2 * scatter * np.hypot(count**-0.5, zero / spread)),
        float((middle + zero * slope).imag),
        int(np.sign(slope.real)),
    )


def _inflection(
    curve: SteadyStates, guess: Vector, along: Vector, stride: float
) -> tuple[Fitted, float]:
    """With the parameter's slope there, of which the `ripple` is the doubt."""
    section, middle = _Section(curve, guess, along, stride), 0
    for _ in range(_MOST_STATES):
        while middle < 3:
            section.extend(ahead=False)
            middle += 1
        while len(section.ys) - middle <= 3:
            section.extend(ahead=True)
        distances, cubics, misfit = section.polynomials(middle, 3, 3)
        at = -cubics[1, -1] / (3 * cubics[0, -1])
        if distances[1] < at < distances[-2]:
            slope = float(np.polyval(np.polyder(cubics[:, -1]), at))
            beside = [section.ys[middle + k][:-1] for k in (-2, 2)]
            return Fitted(np.polyval(cubics, at), cubics[2, :-1], beside, misfit / stride), slope
        middle += 1 if at > 0 else -1
    raise SolverError("the branch has no inflection nearby")


def cusp(states: SteadyStates, guess: Vector, along: Vector, stride: float) -> Fitted:
    """Near `guess`, in two parameters: where the branch is level at its inflection."""
    y, ys, slopes = guess, list[Vector](), list[float]()
    for _ in range(_MOST_TRIES):
        found, slope = _inflection(_held(states, y[-1]), y[:-1], along, _WIDER * stride)
        y, along, step = np.append(found.y, y[-1]), found.along, _LONGEST / 2
        ys, slopes = [*ys[-2:], y], [*slopes[-2:], slope]
        if len(ys) > 1:
            line = np.linalg.pinv(np.vander([one[-1] - y[-1] for one in ys], 2))
            steepness, level = line @ slopes
            step = float(np.clip(-level / steepness, -_LONGEST, _LONGEST))
            doubt = found.ripple / abs(steepness)
            if abs(step) < max(_SETTLED, min(doubt, _FIRST)):
                return replace(found, y=y + step * (line[0] @ ys), ripple=doubt)
        y = _carried(states, y, along, step)
    raise SolverError("found no cusp")


def special(curve: SteadyStates, guess: Vector, like: Fitted, side: int, stride: float) -> Fitted:
    """Return the point near `guess` that is of the same kind as the one it is `like`."""
    if like.frequency:
        return hopf(curve, guess, like.along, like.frequency, stride)
    return fold(curve, guess, like.along, side, stride)


def _carried(states: SteadyStates, y: Vector, along: Vector, change: float) -> Vector:
    """The state that is level with `y` once the second parameter has moved by `change`."""
    for there in np.linspace(y[-1], y[-1] + change, 2 + int(abs(change) / _FIRST))[1:]:
        curve = _held(states, there)
        y = np.append(curve.correct(y[:-1], curve.weights * np.append(along, 0.0)).y, there)
    return y


def followed(
    states: SteadyStates,
    start: Fitted,
    side: int,
    stops: Sequence[float],
    stride: float,
    limits: Limits,
) -> Iterator[LocusPoint]:
    """From the fold or Hopf point `start`, through the `stops` of the second axis or to a cusp."""
    second, here, drift, step = states.axes[1], start, 0 * start.y, _LONGEST / 2
    way = np.sign(second.coordinate(stops[-1]) - start.y[-1])

    def point(
        found: Fitted, value: float, kind: str = "step", ending: str | None = None
    ) -> LocusPoint:
        x, values = states.unpack(found.y)
        ending = next((name for name, margin in limits.items() if margin(x, values) < 0), ending)
        first = values[states.axes[0].name]
        return LocusPoint(
            x, first, value, found.frequency, bool(way > 0), found.along, kind, ending
        )

    for stop in stops:
        while (left := way * (second.coordinate(stop) - here.y[-1])) > 0:
            there = second.coordinate(stop) if left < 1.3 * step else here.y[-1] + way * step
            guess = (here.y + (there - here.y[-1]) * drift)[:-1]
            try:
                found = special(_held(states, there), guess, here, side, stride)
            except SolverError:
                step = min(step, left) / 3
                if step > _SHORTEST:
                    continue
                if here.frequency:
                    raise
                try:
                    met = cusp(states, here.y, here.along, stride)
                except SolverError:
                    if step > _SETTLED:
                        continue
                    raise
                is_within = way * (second.coordinate(stops[-1]) - met.y[-1]) >= 0
                ending = "the two folds are too near to tell apart"
                if is_within:
                    yield point(met, second.value(met.y[-1]), "cusp", "a cusp")
                else:
                    yield point(here, second.value(here.y[-1]), ending=ending)
                return
            found = replace(found, y=np.append(found.y, there))
            drift, here = (found.y - here.y) / (there - here.y[-1]), found
            step, is_at_stop = min(2 * step, _LONGEST), there == second.coordinate(stop)
            ending_here = (
                f"{second.name} = {stop:.10g}" if is_at_stop and stop == stops[-1] else None
            )
            yield (
                last := point(here, stop if is_at_stop else second.value(there), ending=ending_here)
            )
            if last.ending:
                return


def _held(states: SteadyStates, coordinate: float) -> SteadyStates:
    first, second = states.axes
    return SteadyStates(states.problem, [first], {second.name: second.value(coordinate)})
