"""Where a case's branch begins and ends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point, branch
from continuation.steady.stability import StabilityOptions
from continuation.steady.tracks import Station, SteadyStates
from icefold.inputs.case import Case
from icefold.solving import steady
from icefold.solving.model import Model, axis_for
from marine_ice.errors import InputError

# In shallower water the boundary layer is thinner than the ice, and than any cell.
_WHOLE_BED_MIN_DEPTH = 100.0
FAR = 25.0  # how far, in the axis's coordinate, a branch without an end may stray
_DENSITIES = ("rho_i", "rho_w", "rho_a")


def parameter_range(case: Case) -> tuple[str, float, float | None]:
    """The parameter to continue in, where to start, and where to stop if that is given."""
    settings = case.settings
    name = case.scalar(settings.param)
    start = case.values[name] if settings.from_ is None else case.value(name, settings.from_)
    stop = None if settings.to is None or settings.whole_bed else case.value(name, settings.to)
    if start == stop:
        raise InputError(f"{name} would run from {start:g} to the same value; set --from or --to")
    if name == "a" and case.glacier.accumulation.__name__ == "height_dependent":
        raise InputError("height-dependent accumulation does not use a; vary a_max or a_scale")
    if isinstance(settings.state, int) and settings.state < 1:
        raise InputError(f"states are numbered from 1, not {settings.state}")
    return name, start, stop


def bounds(case: Case, axis: Axis, low: float, high: float, margin: float) -> dict[str, float]:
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
    return {f"{axis.name} leaves the range of interest at {end:.6g}": end for end in ends}


class Tracer:
    """The branch of a model: over the case's range, or over the whole usable bed."""

    def __init__(self, model: Model, at: Sequence[float] = (), *, stability: bool = True) -> None:
        self.model = model
        self.notes: list[str] = []
        self._at, self._stability = at, StabilityOptions() if stability else None
        self.name, self._start, self._stop = parameter_range(model.case)
        self.axis = axis_for(self.name, self._start, self._stop or 0.0)
        self.track = SteadyStates(model.problem, [self.axis])

    @property
    def is_whole_bed(self) -> bool:
        return self._stop is None

    def points(self) -> Iterator[Point]:
        start = self._first_station()
        return branch(self.track, start, self.options())

    def points_after(
        self, before: tuple[Vector, float], last: tuple[Vector, float], *, whole_bed: bool
    ) -> Iterator[Point]:
        """The rest of a branch whose last two states and values are known."""
        self._stop = None if whole_bed else self._stop
        y = self.track.pack(*last)
        start = self.track.station(y, self.track.weights * (y - self.track.pack(*before)))
        points = branch(self.track, start, self.options())
        next(points)
        return points

    def options(self) -> BranchOptions:
        model, start, stop = self.model, self._start, self._stop
        steps = model.steps()
        if stop is None:
            ends = bounds(model.case, self.axis, start, start, FAR)
            limits = model.limits(_WHOLE_BED_MIN_DEPTH)
        else:
            # A branch may turn back past its start before it heads for its end again.
            width = abs(self.axis.coordinate(stop) - self.axis.coordinate(start))
            margin = max(width, 7.0 if self.axis.logarithmic else 1.0)
            low, high = sorted((start, stop))
            outer = list(bounds(model.case, self.axis, low, high, margin).items())
            ends = dict([outer[start > stop], (f"reached {self.name} = {stop:g}", stop)])
            limits = model.limits()
            first = min(steps.first, max(width / 10, steps.shortest))
            steps = replace(steps, first=first)
        return BranchOptions(ends, self._at, limits, steps, self._stability)

    def _first_station(self) -> Station:
        settings = self.model.case.settings
        if self._stop is not None:
            try:
                station = self._at_start()
                return station if self._stop > self._start else station.reversed()
            except steady.NoSteadyStateError as error:
                is_table = np.isfinite(self.model.glacier.profiles["bed"].end)
                if settings.from_ is not None or settings.state != "smallest" or not is_table:
                    hint = "continue --param A --whole-bed shows all that the bed can hold"
                    raise steady.NoSteadyStateError(f"{error}; {hint}") from None
                self.notes.append(f"{error}, so the branch covers the whole usable bed instead")
                self._stop = None
        return self._inland_end()

    def _at_start(self) -> Station:
        x = steady.steady_state(
            self.model, {self.name: self._start}, self.model.case.settings.state
        )
        return self.track.station_holding(self.track.pack(x, self._start), -1)

    def _inland_end(self) -> Station:
        """From some steady state, inland as far as the branch goes, and then facing the sea."""
        model, options = self.model, self.options()
        if self.name in ("A", "A_scale"):
            held = steady.state_near(model, {}, self._longest_marine_stretch())
            factor = steady.SOFTNESS.value(held.y[-1]) / model.glacier.values["A_scale"]
            y = self.track.pack(held.y[:-1], factor * model.glacier.values[self.name])
            station = self.track.station_holding(y, model.x_g_index)
        else:
            station = self._at_start()
            station = station if station.tangent[model.x_g_index] > 0 else station.reversed()
        passed: list[Point] = []
        try:
            passed.extend(
                branch(self.track, station.reversed(), replace(options, at=(), stability=None))
            )
        except SolverError as error:
            self.notes.append(f"the branch could not be followed further inland: {error}")
        if len(passed) < 2:
            return station
        # Just short of the end, which would otherwise stop the branch at its first step.
        y, inner = (self.track.pack(point.x, point.value) for point in passed[:-3:-1])
        return self.track.station(y + 1e-3 * (inner - y), self.track.weights * (inner - y))

    def _longest_marine_stretch(self) -> Vector:
        """Places to try for a first state, from its inland end on."""
        depth = self.model.min_depth(_WHOLE_BED_MIN_DEPTH)
        x_g, is_marine = steady.candidates(self.model, {}, depth)
        edges = np.flatnonzero(np.diff(is_marine, prepend=False, append=False)).reshape(-1, 2)
        if not len(edges):
            raise steady.NoSteadyStateError(
                f"the sea is nowhere deeper than min_depth, {depth:g} m"
            )
        inland, seaward = max(((x_g[a], x_g[b - 1]) for a, b in edges), key=lambda s: s[1] - s[0])
        if len(edges) > 1:
            self.notes.append(
                f"the sea is deeper than {depth:g} m on {len(edges)} stretches; this branch lies "
                f"on the longest, from {inland / 1e3:.0f} to {seaward / 1e3:.0f} km"
            )
        return np.asarray(inland + (seaward - inland) * np.array([0.05, 0.1, 0.2, 0.4, 0.6, 0.8]))
