"""The best estimates of special and requested points, and their errors, from finer meshes."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.stability import spectrum
from icefold.case.axes import relative_error
from icefold.datasets.variables import Row
from icefold.plan.discretised import STABILITY
from icefold.plan.errors.extrapolation import limit_of
from icefold.plan.errors.finer import Finer
from icefold.running.rows import stability_row
from icefold.running.run import Run
from marine_ice import scales
from marine_ice.errors import InputError

_GOAL, _WARN_ABOVE = 2.5e-3, 0.05  # of the relative error
_MOST_UNKNOWNS = 35_000  # of a mesh that is refined unasked, once there are three
_FOR_GROWTH = 15  # times the relative error of the volume is about that of a growth rate
_DEPTH = 4  # of a ripple, over the misfit that it leaves: a fold may lie anywhere so near its value
_BESIDE = 3  # rows to either side of a fold, which show its shape
_ESTIMATED = ("parameter", "second", "x_g", "vaf")


def _is_hopf(row: Row) -> bool:
    return "hopf" in (row["kind"], row.get("curve_type"))


class Estimator:
    """See `icefold.running.model.Estimator`. Points are estimated once the branch is whole."""

    def __init__(self, model: Any, axes: Sequence[Axis]) -> None:
        self._model, self._axes = model, axes
        self._names = _ESTIMATED[: len(axes)]

    def checked(self, point: Point, *, is_first: bool = False) -> tuple[Point, Row]:
        return point, {"side": point.side}

    def unestimated(self, row: Row) -> Row:
        named = [name for name in _ESTIMATED if name in row]
        errors = {f"{name}_error": math.nan for name in named}
        errors |= {"period_error": math.nan} if "period" in row else {}
        return row | errors | {f"{name}_on_mesh": row[name] for name in named}

    def review(self, run: Run[Any]) -> Generator[str, None, None]:
        for k, row in enumerate(run.rows):
            if row["kind"] != "step" and math.isnan(row["vaf_error"]):
                yield from self._estimate(run, k)
                run.save_now()

    def _estimate(self, run: Run[Any], k: int) -> Generator[str, None, None]:
        row, tolerance = run.rows[k], run.case.settings.tol
        name = {"at": "point", "hopf": "Hopf point"}.get(row["kind"], row["kind"])
        what = f"the {name} at {self._place(row)}"
        seen: dict[str, list[float]] = {name: [row[name]] for name in _ESTIMATED if name in row}
        seen |= {"period": [row["period"]]} if _is_hopf(row) else {}
        row |= {f"{name}_error": math.inf for name in seen}
        if row["kind"] not in ("fold", "hopf", "cusp", "at"):
            run.note(f"{what} has no estimate of its error, and may be an artefact of the mesh")
            return
        finer, best, error = self._finer(row), dict[str, float](), math.inf
        affordable, flatness = _MOST_UNKNOWNS, self._flatness(run.rows, k)
        try:
            while len(seen["vaf"]) < 3 or (
                error > (tolerance or _GOAL) and (tolerance or finer.model.unknowns < affordable)
            ):
                row["vaf_error"] = math.nan  # so that a resumed run comes back to it
                yield f"{what}, on cells of {finer.model.level.resolution / 2e3:g} km"
                scatter, finer = self._scatter(finer), finer.refined()
                for name, value in self._observed(finer, finer.x).items():
                    seen[name].append(value)
                    best[name], best[f"{name}_error"] = self._limit(name, seen[name], scatter)
                # Below first order the extrapolation adds more than the last mesh did.
                *_, before, last = seen["vaf"]
                is_slow = not finer.fitted and abs(best["vaf"] - last) > abs(last - before)
                affordable = _MOST_UNKNOWNS * (3 if is_slow else 1)
                self._add_ripples(best, finer, flatness)
                error = self._relative_error(row["kind"], best)
        except (SolverError, InputError) as reason:
            cells = self._model.level.resolution / 2 ** len(seen["vaf"])
            verdict = "is refined no further" if math.isfinite(error) else "is not confirmed"
            run.note(f"{what} {verdict}, as on cells of {cells:g} m: {reason}")
        if row["kind"] == "at" and "unstable" in row and math.isfinite(error):
            try:
                best |= self._stability(finer)
            except (SolverError, InputError) as reason:
                run.note(f"the stability of {what} is that of the first mesh, as {reason}")
        row["vaf_error"] = math.inf
        if math.isfinite(error):
            if row["kind"] == "cusp":
                best["parameter_error"] += self._along_the_folds(run.rows, k, best)
            row |= best
            if error > _WARN_ABOVE and finer.fitted:
                run.note(f"under-resolved: {what} is unsure by {error:.0%}; set a finer resolution")

    def _finer(self, row: Row) -> Finer:
        model, axes = self._model, self._axes[: 2 if row["kind"] == "cusp" else 1]
        if row["kind"] == "at" and row.get("unstable") == 0:
            axes = ()
        values = {axis.name: row[name] for axis, name in zip(self._axes, self._names, strict=True)}
        frequency = 2 * math.pi * scales.TIME / row["period"] if _is_hopf(row) else 0.0
        x, mode = model.state_of(row), model.mode_of(row)
        return Finer(model, axes, x, values, mode, row["side"], frequency)

    def _observed(self, finer: Finer, x: Vector) -> dict[str, float]:
        model, values = finer.model, finer.values
        found = {
            name: values[axis.name] for axis, name in zip(self._axes, self._names, strict=True)
        }
        found |= {} if model.domain.mesh else {"x_g": model.extent(x, values)}
        found |= {"period": 2 * math.pi * scales.TIME / finer.frequency} if finer.frequency else {}
        return found | {"vaf": model.problem.total("vaf", x, values)}

    def _flatness(self, rows: Sequence[Row], k: int) -> dict[str, float]:
        """Of a fold on a branch: each value's change, over the root of the parameter's."""
        if rows[k]["kind"] != "fold":
            return {}

        def drop(row: Row) -> float:
            a, b = (self._axes[0].coordinate(one["parameter_on_mesh"]) for one in (row, rows[k]))
            return abs(a - b)

        far = max(rows[max(k - _BESIDE, 0) : k + _BESIDE + 1], key=drop)
        changes = {n: far[f"{n}_on_mesh"] - rows[k][f"{n}_on_mesh"] for n in _ESTIMATED if n in far}
        return {name: abs(change) / drop(far) ** 0.5 for name, change in changes.items()}

    def _along_the_folds(self, rows: Sequence[Row], k: int, best: Row) -> float:
        """How far the first parameter of a cusp moves on its curve, within the second's error."""
        first, second = self._axes

        def place(row: Row) -> Vector:
            values = row["parameter_on_mesh"], row["second_on_mesh"]
            return np.array([first.coordinate(values[0]), second.coordinate(values[1])])

        chords = [np.abs(place(row) - place(rows[k])) for row in rows[max(k - 1, 0) : k + 2]]
        rise, reach = min((c for c in chords if c[1]), key=lambda c: c[1], default=(0.0, 1.0))
        doubt = best["second_error"] / second.slope_at(best["second"])
        return float(doubt * rise / reach * first.slope_at(best["parameter"]))

    def _scatter(self, finer: Finer) -> dict[str, float]:
        """Return the scatter that the mesh's ripples leave in the free parameter."""
        if not finer.fitted:
            return {}
        name, axis = self._names[len(finer.axes) - 1], finer.axes[-1]
        return {name: finer.fitted.ripple * axis.slope_at(finer.values[axis.name])}

    def _add_ripples(self, best: Row, finer: Finer, flatness: Mapping[str, float]) -> None:
        """They blur the value of an extremum, and far more where on the branch it lies."""
        if fitted := finer.fitted:
            for name, scatter in self._scatter(finer).items():
                best[f"{name}_error"] += scatter
            before, after = (self._observed(finer, x) for x in fitted.beside)
            for name in set(before) - set(self._names):
                level = flatness.get(name, 0.0) * (_DEPTH * fitted.ripple) ** 0.5
                best[f"{name}_error"] += max(abs(after[name] - before[name]) / 4, level)

    def _limit(
        self, name: str, values: Sequence[float], scatter: Mapping[str, float]
    ) -> tuple[float, float]:
        """A positive parameter converges more evenly in its logarithm."""
        is_positive = name in self._names and self._axes[self._names.index(name)].logarithmic
        if not is_positive or len(set(values)) == 1:
            return limit_of(values, scatter.get(name, 0.0))
        logarithm, error = limit_of(np.log(values).tolist(), scatter.get(name, 0.0) / values[-2])
        return math.exp(logarithm), math.exp(logarithm) * math.expm1(error)

    def _relative_error(self, kind: str, best: Row) -> float:
        """Of the parameter that was free, or if none was, of the growth rate."""
        free = len(self._axes) - 1 - (kind == "at")
        if free < 0:
            return float(_FOR_GROWTH * best["vaf_error"] / best["vaf"])
        name = self._names[free]
        return relative_error(best[name], best[f"{name}_error"], self._axes[free])

    def _stability(self, finer: Finer) -> Row:
        """With four times the cells in the zone, since a growth rate feels the ripples most."""
        level, unknowns = finer.model.level, finer.model.unknowns
        for _ in range(2):
            if unknowns < _MOST_UNKNOWNS:
                level, unknowns = replace(level.finer(), zone=level.zone), 2 * unknowns
            else:
                level = replace(level, zone=2 * level.zone)
            level = replace(level, reach=2 * level.reach)
        finer = finer.refined(level)
        found = spectrum(finer.model.problem, finer.x, finer.values, STABILITY)
        return stability_row(found.unstable, found.eigenvalues[0] / scales.TIME)

    def _place(self, row: Row) -> str:
        pairs = zip(self._axes, self._names, strict=True)
        return ", ".join(f"{axis.name} = {row[name]:.4g}" for axis, name in pairs)
