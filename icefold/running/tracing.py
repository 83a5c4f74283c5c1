"""The steady states that a case asks for: one branch, or all the pieces of a diagram."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from continuation.problem import Vector
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import Solution, SteadyStates
from continuation.steady.pieces import Diagram
from icefold.case.axes import FAR
from icefold.running.model import Gap, Model, Search, Visit
from icefold.running.states import HINT, NoSteadyStateError, steady_state
from icefold.running.subject import Subject
from marine_ice.errors import InputError

_MOST_OTHERS = 4
_RIPPLES = (
    "pairs of folds or Hopf points that the mesh cannot tell from its ripples are left out; a "
    "finer resolution would tell if one is real"
)


def parameter_range(case: Subject) -> tuple[str, float, float | None]:
    """The parameter to continue in, where to start, and where to stop if that is given."""
    settings = case.settings
    name = case.scalar(settings.param)
    start = case.value(name, case.values[name] if settings.from_ is None else settings.from_)
    stop = None if settings.to is None or settings.whole_bed else case.value(name, settings.to)
    if start == stop:
        raise InputError(f"{name} would run from {start:g} to the same value; set --from or --to")
    case.check_used(name)
    return name, start, stop


def itinerary(case: Subject) -> list[Visit]:
    """The ends of its branch."""
    name, *ends = parameter_range(case)
    return [Visit({name: end}) for end in ends if end is not None]


class Tracer:
    """One branch through the case's range, every piece within it, or all that the bed can hold."""

    def __init__(
        self,
        model: Model,
        at: Sequence[float] = (),
        *,
        stability: bool = True,
        quickly: bool = False,
    ) -> None:
        self.model, self._quickly = model, quickly
        self.notes: list[str] = []
        self.gaps: list[Gap] = []
        self.unsearched: list[Gap] = []
        self.first_state: Vector | None = None
        """Of a single branch, if an earlier attempt has found it."""
        self._at = at
        self._stability = model.branch_options({}).stability if stability else None
        self.name, self._start, self._stop = parameter_range(model.case)
        self.axis = model.case.axis(self.name, self._start, self._stop or 0.0)
        self.curve = SteadyStates(model.problem, [self.axis])
        self.diagram = Diagram(self.curve, self.options())

    @property
    def is_whole_bed(self) -> bool:
        return self._stop is None

    def cover_whole_bed(self) -> None:
        self._stop = None
        self.diagram.options = self.options()

    def points(self) -> Iterator[Point]:
        """Those that `diagram` does not have yet. Each belongs to what is then its last piece.

        If a solver gives up on one piece, the others are traced before the error is raised.
        """
        for point in self._new_points():
            if point.follows_ripple and _RIPPLES not in self.notes:
                self.notes.append(_RIPPLES)
            yield point

    def _new_points(self) -> Iterator[Point]:
        diagram = self.diagram
        if diagram.pieces and not diagram.pieces[-1].ending:
            yield from diagram.trace_on()
        if not (diagram.pieces or self.wants_all) and (start := self._first_solution()):
            yield from diagram.trace_from(start, f"starts at {self.name} = {self._start:.10g}")
        if self.wants_all:
            search = self.search()
            yield from search.points(quickly=self._quickly)
            self.gaps = search.gaps() if self.is_whole_bed else []
            self.unsearched = search.unsearched()
            self.notes += [
                f"{gap.reason}, so a piece may be missing there" for gap in self.unsearched
            ]
        if diagram.failures:
            raise diagram.failures[0]
        if not diagram.pieces:
            raise NoSteadyStateError(self._why_nothing())

    def other_states(self) -> list[str]:
        """Where a few states lie that a single branch has left out."""
        if self._stop is None or self.wants_all:
            return []
        found = islice(self.search().other_states(self._start, self._stop), _MOST_OTHERS)
        return [self.model.describe(*self.curve.unpack(y)) for y in found]

    def options(self) -> BranchOptions:
        model, start, stop = self.model, self._start, self._stop
        if stop is None:
            # In A there is one state for each x_g, so the bed itself ends the branch.
            is_rate_factor = self.name in ("A", "A_scale")
            ends = {} if is_rate_factor else model.case.bounds(self.axis, start, start, FAR)
            options = model.branch_options(ends, self._at, whole_bed=True)
            return replace(options, stability=self._stability)
        ends = {end: f"reached {self.name} = {end:.10g}" for end in (start, stop)}
        width = abs(self.axis.coordinate(stop) - self.axis.coordinate(start))
        if not self.wants_all:
            margin = model.case.overrun(self.axis, width)
            outer = model.case.bounds(self.axis, min(ends), max(ends), margin)
            ends = dict([list(outer.items())[start > stop], (stop, ends[stop])])
        options = model.branch_options(ends, self._at)
        first = min(options.steps.first, max(width / 10, options.steps.shortest))
        return replace(
            options, steps=replace(options.steps, first=first), stability=self._stability
        )

    @property
    def wants_all(self) -> bool:
        return self.is_whole_bed or self.model.case.settings.all

    def search(self, diagram: Diagram | None = None) -> Search:
        return self.model.search(diagram or self.diagram, self._start, whole_bed=self.is_whole_bed)

    def _first_solution(self) -> Solution | None:
        """None if the case's own start has no state on the user's bed, which is then covered."""
        model, settings = self.model, self.model.case.settings
        try:
            if (x := self.first_state) is None:
                x = steady_state(model, {self.name: self._start}, settings.state)
        except NoSteadyStateError as error:
            is_table = model.has_search and np.isfinite(model.case.glacier.profiles["bed"].end)
            if settings.from_ is not None or settings.state != "smallest" or not is_table:
                raise NoSteadyStateError(f"{error}; {HINT}") from None
            self.notes.append(f"{error}, so the branch covers the whole usable bed instead")
            self.cover_whole_bed()
            return None
        solution = self.search().heading_seaward(self.curve.pack(x, self._start))
        is_rising = self._stop is not None and self._stop > self._start
        return solution if (solution.tangent[-1] > 0) == is_rising else solution.reversed()

    def _why_nothing(self) -> str:
        if not self.is_whole_bed:
            reasons = [gap.reason for gap in self.unsearched[:2]]
            return "; ".join(
                [f"found no steady state in that range of {self.name}", *reasons, HINT]
            )
        why = "; ".join(dict.fromkeys(gap.reason for gap in self.gaps))
        return f"found no value of {self.name} that holds a grounding line on this bed: {why}"
