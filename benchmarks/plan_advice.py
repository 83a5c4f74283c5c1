"""Overshoots and sensitivities in plan view, against plain runs and folds that are found again."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

import icefold
from benchmarks.timing import RUN, Measurement
from continuation.problem import SolverError, Values, Vector
from continuation.singular import rippled
from continuation.steady.branch import Point
from continuation.steady.curves import SteadyStates
from icefold.case.case import Case
from icefold.plan import family
from icefold.plan.errors import surveys
from icefold.plan.model import PlanView
from icefold.running.parallel import Alone
from icefold.running.sensitivities import influence_at
from icefold.running.tracing import Tracer, itinerary

_DRAWS, _ERROR, _LENGTH = 20, 10.0, 20e3  # of the bed, with its deviation and its length in m
_WIDEST, _TIPPED = 0.08, 0.9  # a step in K; and the share of the ice that is left
_STALLS = 2e-3  # K: the widest step of the bisection at which a stall counts as its end
_BISTABLE = 0.4  # K: in a much colder ocean, even a collapsed twin grows back


def _twin() -> Case:
    docs = RUN.parent / "docs"
    keys: dict[str, Any] = {"thermal_forcing": 1, "melt_follows": False, "resolution": 4e3}
    return icefold.fit(docs / "twin.nc", domain=docs / "twin.csv", **keys).fitted


def overshoot() -> Iterator[Measurement]:
    twin = _twin()
    (row,) = icefold.overshoot(twin, from_=_BISTABLE, to=3).at
    yield Measurement("the twin's longest safe stay at 3 K", row.longest_yr, "yr")
    yield Measurement("runs in time for it", row.runs, "", at_most=8)
    for share, bounds in ((0.9, {"at_most": 5}), (1.1, {"at_least": 30})):
        forcing = {"warming": f"step 3 at 0, {_BISTABLE} at {share * row.longest_yr}"}
        run = icefold.evolve(twin, start={"warming": _BISTABLE}, forcing=forcing, years=5000)
        vaf = run.to_xarray()["vaf"].values
        lost = 100 * (1 - vaf[-1] / vaf[0])
        yield Measurement(f"lost by evolve after {share:g} times that", lost, "%", **bounds)


class _Fold:
    """The first fold of a case, on its first mesh. A tipping point is found to a `sharpness`."""

    def __init__(self, case: Case, sharpness: float = 1e-4) -> None:
        case, self._sharpness = family.settle(case)[0], sharpness
        self.model = PlanView(
            case, Alone(), family.mesh_for(case, Alone(), itinerary(case), lambda _: None)
        )
        began, self._tracer = time.process_time(), Tracer(self.model)
        self.point = _first_fold(self._tracer)
        self.seconds = time.process_time() - began

    def derivatives(self) -> dict[str, Any]:
        influence = influence_at(self.model, self._tracer.axis, self.point)
        return self.model.sensitivity_row(*influence)

    def shares(self, name: str) -> Vector:
        influence = influence_at(self.model, self._tracer.axis, self.point)
        return self.model.problem.by_field(name, *influence)

    def found_again(self, name: str, change: Vector | float) -> float:
        """Return its value once that field has gained the `change`."""
        model = self.model
        if name not in model.glacier.varying:
            return self._value({name: model.glacier.values[name] + float(np.mean(change))})
        model.problem.assign({name: (before := model.problem.field(name)) + change})
        try:
            return self._value({})
        finally:
            model.problem.assign({name: before})

    def _value(self, others: Values) -> float:
        """A fitted glacier's is where it tips, and a channel's that of its smoothed branch."""
        model, point, axis = self.model, self.point, self._tracer.axis
        if model.domain.is_fitted:
            return self._tipping_point(others)
        curve, along = SteadyStates(model.problem, [axis], others), model.thickening(point.mode)
        guess = curve.pack(point.x, point.value)
        return axis.value(rippled.fold(curve, guess, along, point.side, model.ripple_length).y[-1])

    def _tipping_point(self, others: Values) -> float:
        """By steps and then bisection in the warming, each from the last state that stayed."""
        model, x, step = self.model, self.point.x, _WIDEST
        least, value = _TIPPED * model.volumes(x)[1], self.point.value - 3 * _WIDEST
        has_tipped = False
        while step > self._sharpness:
            path = model.problem.approach(x, {**others, "warming": value + step}, model.long_steps)
            try:
                for state in path:
                    if tips := model.volumes(state)[1] < least:
                        break
            except SolverError:  # just past a fold the ice neither rests nor leaves
                if not has_tipped or step > _STALLS:
                    raise
                break
            has_tipped |= tips
            x, value = (x, value) if tips else (state, value + step)
            step /= 1 + has_tipped
        return value + step


def _first_fold(tracer: Tracer) -> Point:
    return next(point for point in tracer.points() if point.kind == "fold")


def _against_changes(title: str, fold: _Fold, changes: dict[str, float]) -> Iterator[Measurement]:
    fold.derivatives()  # which compiles them
    began = time.process_time()
    fold.derivatives()
    cost = (time.process_time() - began) / fold.seconds
    yield Measurement(f"{title}: all derivatives over finding the fold", cost, "×", at_most=0.2)
    for name, size in changes.items():
        for is_bump in (False, True)[: 1 + (name in fold.model.glacier.varying)]:
            what = f"{title}: the miss for {'a bump in' if is_bump else 'a uniform'} {name}"
            yield Measurement(what, _miss(fold, name, size, is_bump), "%", at_most=10)


def _miss(fold: _Fold, name: str, size: float, is_bump: bool) -> float:
    """Return it in per cent, against a central difference. A bump lies where the field matters."""
    points, shares = fold.model.space.vertices, fold.shares(name)
    centre = np.average(points, axis=0, weights=np.abs(shares))
    change = size * np.exp(-np.sum((points - centre) ** 2, axis=1) / (2 * _LENGTH**2) * is_bump)
    ahead, behind = (fold.found_again(name, way * change) for way in (1, -1))
    return 100 * abs(float(shares @ change) / ((ahead - behind) / 2) - 1)


def sensitivity() -> Iterator[Measurement]:
    fold = _Fold(_twin().set(from_=0, to=2))
    changes = {"bed": 1.0, "C": 6e4, "A": 2e-26, "a": 0.03, "melt": 0.2}
    yield from _against_changes("twin", fold, changes)
    yield Measurement("twin: the miss for a bump of 4 m", _miss(fold, "bed", 4.0, True), "%")


def spread() -> Iterator[Measurement]:
    fold = _Fold(_twin().set(from_=0, to=2), sharpness=5e-3)
    points, random = fold.model.space.vertices, np.random.default_rng(0)
    stated = f"{_ERROR} m over {_LENGTH} m"
    linear = surveys.of_field(fold.model.case, "bed", stated, points, fold.shares("bed")).deviation
    yield Measurement(f"twin: σ from {stated}", linear, "K")
    squares = np.sum((points[:, None] - points) ** 2, axis=2) / fold.model.domain.scale**2
    covariance = _ERROR**2 * np.exp(-squares / (2 * _LENGTH**2))
    predicted, found = [], []
    for draw in random.multivariate_normal(0 * points[:, 0], covariance, _DRAWS, method="eigh"):
        with suppress(SolverError):
            found.append(fold.found_again("bed", draw))
            predicted.append(fold.shares("bed") @ draw)
    yield Measurement(f"draws of {_DRAWS} whose threshold was found", len(found), "")
    yield Measurement("their standard deviation", float(np.std(found, ddof=1)), "K")
    yield Measurement("that of the map's predictions", float(np.std(predicted, ddof=1)), "K")
    yield Measurement("the correlation of the two", np.corrcoef(predicted, found)[0, 1], "")


def sensitivity_of_the_channel() -> Iterator[Measurement]:
    fold = _Fold(Case.load("mismip-wide"))
    changes = {"bed": 2.0, "C": 0.02 * fold.model.glacier.values["C"], "a": 0.006}
    yield from _against_changes("mismip-wide", fold, changes)
