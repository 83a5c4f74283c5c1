"""Following a fold or a Hopf point in a second parameter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from continuation.problem import Vector
from continuation.singular.equations import HopfPoints, SingularStates
from continuation.steady.arclength import follow
from continuation.steady.branch import BranchOptions, limit_marks
from continuation.steady.curves import Solution
from continuation.steady.segment import Level, Segment, Sign

CLOSED = "the curve is closed"
BOGDANOV_TAKENS = "bogdanov-takens"


@dataclass(frozen=True)
class LocusPoint:
    """`kind` is "step", "at", "cusp" or "bogdanov-takens".

    `rising` says whether `second` grows along the curve here.
    """

    x: Vector
    first: float
    second: float
    frequency: float
    rising: bool
    mode: Vector
    kind: str = "step"
    ending: str | None = None


def locus(
    curve: SingularStates, start: Solution, options: BranchOptions, via: Sequence[float] = ()
) -> Iterator[LocusPoint]:
    """The points from `start` on, with a step at each of `via`.

    `via`, `options.ends` and `options.at` refer to the second axis.
    """
    states = curve.states
    first, second = states.axes
    index = states.size + 1
    # Passing the starting value exactly is what shows a closed curve.
    names = dict.fromkeys([second.value(start.y[index]), *via], "step")
    names |= dict.fromkeys(options.at, "at") | dict(options.ends)
    exact = {second.coordinate(value): value for value in names}
    marks: list[Sign | Level] = [Level(names[v], index, c) for c, v in exact.items()]
    marks += limit_marks(options.limits, states.unpack)
    is_hopf = isinstance(curve, HopfPoints)
    endings = {*options.ends.values(), *options.limits, *([BOGDANOV_TAKENS] if is_hopf else [])}

    def point(name: str, solution: Solution) -> LocusPoint:
        x, values = states.unpack(solution.y)
        value = exact.get(solution.y[index], values[second.name])
        frequency = curve.frequency(solution.y) if isinstance(curve, HopfPoints) else 0.0
        is_home = abs(solution.y[index] - start.y[index]) < 1e-12 and solution is not start
        kind = "at" if value in options.at else "step"
        ending = name if name in endings else None
        if is_home and curve.norm(solution.y - start.y) < 1e-6:
            kind, ending = "step", CLOSED
        kind = name if name in ("cusp", BOGDANOV_TAKENS) else kind
        rising = bool(solution.tangent[index] > 0)
        mode = curve.null_vector(solution.y)
        return LocusPoint(x, values[first.name], value, frequency, rising, mode, kind, ending)

    def survey(segment: Segment) -> list[LocusPoint]:
        stops = segment.crossings(marks, _corners(curve, segment, index))
        if not stops or stops[-1][1].y[index] != segment.end.y[index]:
            stops.append(("step", segment.end))
        return [point(*stop) for stop in stops]

    yield point("step", start)
    steps = follow(curve, start, options.steps, survey, lambda step: step.may_hide_turns(index))
    for found in chain.from_iterable(steps):
        yield found
        if found.ending:
            return


def _corners(curve: SingularStates, segment: Segment, index: int) -> list[tuple[str, Solution]]:
    """Points of codimension two, and where the second parameter turns back without one."""
    found = segment.crossings(curve.marks())
    if segment.turns_back(index) and all(name != "cusp" for name, _ in found):
        found.append(("step", segment.turning_point(index)))
    return found
