"""The study behind `icefold curve`."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.singular import rippled
from continuation.singular.equations import singular_states
from continuation.singular.locus import CLOSED, LocusPoint, locus
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import SteadyStates
from continuation.steady.stability import spectrum
from icefold.case.axes import FAR
from icefold.case.keys import Several, several
from icefold.datasets.variables import Row
from icefold.results.kinds import Curves
from icefold.running.budget import steady_budget
from icefold.running.model import Visit
from icefold.running.rows import sizes_in
from icefold.running.run import Run
from icefold.running.special import special_points
from icefold.running.tracing import Tracer, itinerary, parameter_range
from icefold.studies.runs import (
    CaseLike,
    prepare,
    split_options,
)
from marine_ice.errors import InputError

# On a branch that ripples: along the second axis, and in arclength.
_NEAR_A_CUSP, _SAME_CUSP = 0.06, 0.8


def curve(
    case: CaseLike,
    second: str,
    span: tuple[float | str, float | str],
    *,
    at: Several = (),
    **options: Any,
) -> Curves:
    """Follow each fold and Hopf point of the case's branch as a second parameter changes.

    Args:
        case: A built-in name, a path, an xarray dataset, a `Case`, or a `FormProblem`.
        second: The name of the second parameter.
        span: Its least and its greatest value, in the unit of its key.
        at: Values of `second` to solve at exactly.
        **options: Keys of the case, such as `param`, `from_` and `to`, and those of `RunOptions`.

    Returns:
        The curves. Their `events` are the cusps and the Bogdanov–Takens points.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    case, run_options = split_options(case, options, takes_form=True)
    first, second = parameter_range(case)[0], case.scalar(second)
    if first == second:
        raise InputError(f"the second parameter must differ from the first, {first}")
    case.check_used(second)
    if len(ends := several(span)) != 2:
        raise InputError(f"the range of {second} needs two values, not {span!r:.60}")
    low, high = sorted(case.value(second, end) for end in ends)
    asked = [case.value(second, value) for value in several(at)]
    if low == high:
        raise InputError(f"the range of {second} is empty")
    if outside := [value for value in asked if not low <= value <= high]:
        raise InputError(f"{second} = {outside[0]:g} is outside the range, {low:g} to {high:g}")
    arguments = {"second": second, "span": [low, high], "at": asked}
    return prepare(Curves, case, arguments, run_options, [first, second]).execute(compute)


def compute(run: Run[Curves]) -> Iterator[str]:
    second, ends = run.arguments["second"], itinerary(run.case)
    corners = [Visit({**end.values, second: v}) for v in run.arguments["span"] for end in ends]
    tracer = Tracer(run.model(visits=[*ends, *corners]))
    run.describe(tracer.name, "parameter", "parameter_error", "parameter_on_mesh")
    run.describe(second, "second", "second_error", "second_on_mesh")
    events = yield from special_points(run, tracer, ("fold", "hopf"))
    if not events:
        raise SolverError("the branch has no fold or Hopf point to follow; widen --from and --to")
    follower = _Follower(run, tracer)
    endings: list[str] = []
    for event in events:
        # Folds that meet in a cusp lie on one curve.
        if not follower.has_passed(event):
            endings.append((yield from follower.follow(event, len(endings) + 1)))
    run.ending = "; ".join(f"curve {k} {ending}" for k, ending in enumerate(endings, 1))
    if follower.failures:
        raise SolverError("; ".join(follower.failures))
    if tracer.model.ripple_length:
        run.note(*_beyond_the_mesh(run))
    yield from follower.estimator.review(run)
    if not run.rows:
        run.note(f"no curve enters the range of {run.arguments['second']}")
    run.note_missed("no curve reaches", "second")


def _beyond_the_mesh(run: Run[Curves]) -> Iterator[str]:
    """A growth rate jumps where the cells grow, and a Hopf point can stick there."""
    name, start, stop = parameter_range(run.case)
    values = [row["parameter"] for row in run.rows if row["curve_type"] == "hopf"]
    if stop is not None and any((value - start) * (value - stop) > 0 for value in values):
        yield (
            f"a curve of Hopf points leaves {name} = {start:g} to {stop:g}, for which the mesh is "
            "fine, so its points without an error bar may be far off; widen --from and --to"
        )


class _Cusp(NamedTuple):
    y: Vector
    point: LocusPoint


class _Follower:
    def __init__(self, run: Run[Curves], tracer: Tracer) -> None:
        self._run, self._model = run, tracer.model
        self.failures: list[str] = []
        name, self._span = run.arguments["second"], run.arguments["span"]
        self._home = run.case.values[name]
        self._axes = tracer.axis, run.case.axis(name, *self._span)
        self._states = SteadyStates(tracer.model.problem, self._axes)
        self.estimator = tracer.model.estimator(*self._axes)
        self._cusps: list[_Cusp] = []
        self._returns: list[tuple[str, LocusPoint]] = []

    def has_passed(self, event: Point) -> bool:
        pack = self._states.pack
        y = pack(event.x, event.value, self._home)
        return any(
            kind == event.kind and self._states.norm(pack(p.x, p.first, p.second) - y) < 1e-5
            for kind, p in self._returns
        )

    def follow(self, event: Point, number: int) -> Generator[str, None, str]:
        """Both halves of one curve, as rows in order along it. Returns how they end."""
        rows, (first, second), (low, high) = self._run.rows, self._axes, self._span
        start = self._rippled_start(event) if self._model.ripple_length else None
        side, offset, endings = start.side if start else self._side(event), len(rows), []
        for direction in (-1, 1):
            try:
                for k, point in enumerate(self._half(event, start, direction)):
                    if point.second == self._home:
                        self._returns.append((event.kind, point))
                    if low <= point.second <= high and (k or direction < 0):
                        row = self._row(point, event.kind, number, side * direction)
                        rows.insert(
                            offset if direction < 0 else len(rows), self.estimator.unestimated(row)
                        )
                    values = {first.name: point.first, second.name: point.second}
                    yield self._model.describe(point.x, values)
            except SolverError as error:
                self.failures.append(f"curve {number}: {error}")
                continue
            if start:  # a ripple may pass for a fold, just beyond a cusp
                rows[offset:] = [
                    r for r in rows[offset:] if direction * (r["second"] - point.second) <= 0
                ]
            if point.ending == CLOSED:
                return "is closed"
            endings.append(f"[{point.ending}]")
        return f"runs from {' to '.join(endings)}"

    def _half(
        self, event: Point, fitted: rippled.Fitted | None, direction: int
    ) -> Iterator[LocusPoint]:
        """The curve from `event` on, setting out with the second parameter in `direction`."""
        y = self._states.pack(event.x, event.value, self._home)
        if fitted:
            points = self._rippled_half(event, fitted, direction)
        else:
            system, guess = singular_states(self._states, y, event.mode, event.frequency)
            start = system.correct_holding(guess, self._states.size + 1)
            start = start if direction > 0 else start.reversed()
            points = locus(system, start, self._options(event), (*self._span, self._home))
        leads_away = self._home <= self._span[0] if direction < 0 else self._home >= self._span[1]
        if leads_away:
            return iter([replace(next(points), ending=f"{self._axes[1].name} = {self._home:.10g}")])
        return points

    def _rippled_half(
        self, event: Point, start: rippled.Fitted, direction: int
    ) -> Iterator[LocusPoint]:
        """Two folds that meet are two curves, of which only the first has the cusp as an event."""
        model, states, asked = self._model, self._states, self._run.arguments["at"]
        kind = "at" if self._home in asked else "step"
        x, values = states.unpack(start.y)
        first = event.value if event.kind == "fold" else values[self._axes[0].name]
        yield LocusPoint(x, first, self._home, start.frequency, direction > 0, start.along, kind)
        ahead = [value for value in (*asked, *self._span) if direction * (value - self._home) > 0]
        stops, stride = sorted(set(ahead), reverse=direction < 0), model.ripple_length
        for point in rippled.followed(states, start, start.side, stops, stride, model.limits()):
            y = states.pack(point.x, point.first, point.second)
            for cusp in self._cusps:
                is_level = direction * (y[-1] - cusp.y[-1]) > -_NEAR_A_CUSP
                if is_level and states.norm(cusp.y - y) < _SAME_CUSP:
                    yield replace(cusp.point, kind="step", rising=point.rising)
                    return
            self._cusps += [_Cusp(y, point)] * (point.kind == "cusp")
            yield replace(point, kind="at") if point.second in asked else point

    def _rippled_start(self, event: Point) -> rippled.Fitted:
        model, y = self._model, self._states.pack(event.x, event.value, self._home)
        along = model.per_metre(event.x, event.mode, self._states.unpack(y)[1])
        if event.kind == "fold":
            return rippled.Fitted(y, along, (), 0.0, side=event.side)
        curve = SteadyStates(model.problem, self._axes[:1])
        found = rippled.hopf(curve, y[:-1], along, event.frequency, model.ripple_length)
        return replace(found, y=np.append(found.y, y[-1]))

    def _options(self, event: Point) -> BranchOptions:
        (first, second), (low, high) = self._axes, self._span
        far = self._run.case.bounds(first, event.value, event.value, FAR)
        (least, below), (most, above) = far.items()
        limits = {
            **self._model.limits(),
            below: lambda _, values: values[first.name] - least,
            above: lambda _, values: most - values[first.name],
        }
        # If the case's own value is outside the range, the curve first has to get there.
        ends = min(low, self._home), max(high, self._home)
        width = second.coordinate(high) - second.coordinate(low)
        pace = {self._states.size + 1: max(width / 12, 0.02) * self._run.case.settings.step}
        options = self._model.branch_options(
            {end: f"{second.name} = {end:.10g}" for end in ends}, self._run.arguments["at"]
        )
        steps = replace(options.steps, max_change={**options.steps.max_change, **pace})
        return replace(options, limits=limits, steps=steps)

    def _side(self, event: Point) -> int:
        """+1 if a fold's extra states, or the growth past a Hopf point, lie at larger values."""
        if event.kind == "fold":
            return event.side
        curve = SteadyStates(self._model.problem, self._axes[:1])
        y = curve.pack(event.x, event.value)
        y[-1] += 1e-4
        x, values = curve.unpack(curve.correct_holding(y, -1).y)
        after = spectrum(curve.problem, x, values, self._model.stability)
        return 1 if after.unstable > event.unstable else -1

    def _row(self, point: LocusPoint, kind: str, number: int, side: int) -> Row:
        model = self._model
        first, second = self._axes
        state = model.state_row(point.x, {first.name: point.first, second.name: point.second})
        return {
            "curve": number,
            "curve_type": kind,
            "kind": point.kind,
            "second": point.second,
            "parameter": point.first,
            **sizes_in(state),
            "period": 2 * math.pi * model.time_unit / (point.frequency or math.nan),
            "side": side if point.rising else -side,
            **state,
            **steady_budget(state),
            **model.curve_row(point.x, point.mode),
        }
