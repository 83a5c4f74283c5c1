"""The steady states that a case asks for: one branch, or all the pieces of a diagram."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.pieces import Diagram
from continuation.steady.stability import StabilityOptions
from continuation.steady.tracks import Station, SteadyStates
from icefold.inputs.case import Case
from icefold.solving import steady
from icefold.solving.model import Model, axis_for
from icefold.solving.scout import Gap
from icefold.solving.search import Search
from marine_ice.errors import InputError

# In shallower water the boundary layer is thinner than the ice, and than any cell.
_WHOLE_BED_MIN_DEPTH = 100.0
FAR = 25.0  # how far, in the axis's coordinate, a branch without an end may stray
_MOST_OTHERS = 4
HINT = "continue --param A --whole-bed shows all that the bed can hold"
_DENSITIES = ("rho_i", "rho_w", "rho_a")


def parameter_range(case: Case) -> tuple[str, float, float | None]:
    """The parameter to continue in, where to start, and where to stop if that is given."""
    settings = case.settings
    name = case.scalar(settings.param)
    start = case.value(name, case.values[name] if settings.from_ is None else settings.from_)
    stop = None if settings.to is None or settings.whole_bed else case.value(name, settings.to)
    if start == stop:
        raise InputError(f"{name} would run from {start:g} to the same value; set --from or --to")
    case.check_used(name)
    return name, start, stop


def bounds(case: Case, axis: Axis, low: float, high: float, margin: float) -> dict[float, str]:
    """Ends that lie `margin` beyond the values of interest, or where the physics ends before."""
    ends = [axis.value(axis.coordinate(low) - margin), axis.value(axis.coordinate(high) + margin)]
    if axis.name in _DENSITIES:
        order = [
            0.0,
            *(case.values[name] for name in _DENSITIES[: 2 + case.settings.moving_bed]),
            np.inf,
        ]
        k = _DENSITIES.index(axis.name) + 1
        if k < len(order) - 1:
            ends = [
                max(ends[0], min(low, 1.001 * order[k - 1])),
                min(ends[1], max(high, 0.999 * order[k + 1])),
            ]
    return {end: f"{axis.name} leaves the range of interest at {end:.6g}" for end in ends}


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
        self._at, self._stability = at, StabilityOptions() if stability else None
        self.name, self._start, self._stop = parameter_range(model.case)
        self.axis = axis_for(self.name, self._start, self._stop or 0.0)
        self.track = SteadyStates(model.problem, [self.axis])
        self.diagram = Diagram(self.track, self.options())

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
        diagram = self.diagram
        if diagram.pieces and not diagram.pieces[-1].ending:
            yield from diagram.trace_on()
        if not (diagram.pieces or self.wants_all) and (start := self._first_station()):
            yield from diagram.trace_from(start, f"starts at {self.name} = {self._start:.10g}")
        if self.wants_all:
            search = self._search()
            yield from search.points(quickly=self._quickly)
            self.gaps = search.gaps() if self.is_whole_bed else []
            self.unsearched = search.unsearched()
            self.notes += [
                f"{gap.reason}, so a piece may be missing there" for gap in self.unsearched
            ]
        if diagram.failures:
            raise diagram.failures[0]
        if not diagram.pieces:
            raise steady.NoSteadyStateError(self._why_nothing())

    def other_states(self) -> list[str]:
        """Where a few states lie that a single branch has left out."""
        if self._stop is None or self.wants_all:
            return []
        found = islice(self._search().other_states(self._start, self._stop), _MOST_OTHERS)
        return [self.model.describe(*self.track.unpack(y)) for y in found]

    def options(self) -> BranchOptions:
        model, start, stop = self.model, self._start, self._stop
        if stop is None:
            # In A there is one state for each x_g, so the bed itself ends the branch.
            is_softness = self.name in ("A", "A_scale")
            ends = {} if is_softness else bounds(model.case, self.axis, start, start, FAR)
            options = model.branch_options(ends, self._at, _WHOLE_BED_MIN_DEPTH)
            return replace(options, stability=self._stability)
        ends = {end: f"reached {self.name} = {end:.10g}" for end in (start, stop)}
        width = abs(self.axis.coordinate(stop) - self.axis.coordinate(start))
        if not self.wants_all:
            # A branch may turn back past its start before it heads for its end again.
            margin = max(width, 7.0 if self.axis.logarithmic else 1.0)
            outer = bounds(model.case, self.axis, min(ends), max(ends), margin)
            ends = dict([list(outer.items())[start > stop], (stop, ends[stop])])
        options = model.branch_options(ends, self._at)
        first = min(options.steps.first, max(width / 10, options.steps.shortest))
        return replace(
            options, steps=replace(options.steps, first=first), stability=self._stability
        )

    @property
    def wants_all(self) -> bool:
        return self.is_whole_bed or self.model.case.settings.all

    @property
    def search_arguments(self) -> tuple[float, float]:
        return self._start, _WHOLE_BED_MIN_DEPTH if self.is_whole_bed else 10.0

    def _search(self) -> Search:
        return Search(self.model, self.diagram, *self.search_arguments)

    def _first_station(self) -> Station | None:
        """None if the case's own start has no state on the user's bed, which is then covered."""
        model, settings = self.model, self.model.case.settings
        try:
            x = steady.steady_state(model, {self.name: self._start}, settings.state)
        except steady.NoSteadyStateError as error:
            is_table = np.isfinite(model.glacier.profiles["bed"].end)
            if settings.from_ is not None or settings.state != "smallest" or not is_table:
                raise steady.NoSteadyStateError(f"{error}; {HINT}") from None
            self.notes.append(f"{error}, so the branch covers the whole usable bed instead")
            self.cover_whole_bed()
            return None
        station = self._search().station(self.track.pack(x, self._start))
        is_rising = self._stop is not None and self._stop > self._start
        return station if (station.tangent[-1] > 0) == is_rising else station.reversed()

    def _why_nothing(self) -> str:
        if not self.is_whole_bed:
            doubts = [gap.reason for gap in self.unsearched[:2]]
            return "; ".join([f"found no steady state in that range of {self.name}", *doubts, HINT])
        if not self.gaps:
            depth = self.model.min_depth(_WHOLE_BED_MIN_DEPTH)
            return f"the sea is nowhere deeper than min_depth, {depth:g} m"
        reasons = "; ".join(dict.fromkeys(gap.reason for gap in self.gaps))
        return f"found no value of {self.name} that holds a grounding line on this bed: {reasons}"
