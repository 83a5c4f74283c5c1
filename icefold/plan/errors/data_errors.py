"""What `--uncertain` adds to a branch in plan view, and what a fitted glacier's `errbed` does."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from icefold.case import uncertainties
from icefold.datasets.variables import SENSITIVE, Row
from icefold.plan.errors import sensitivity, surveys
from icefold.running.model import Extras
from icefold.running.run import Run
from icefold.running.sensitivities import Influence, influence_if_fold


class DataErrors(Extras):
    def __init__(self, run: Run[Any], model: Any, axis: Axis) -> None:
        self._run, self._model, self._axis = run, model, axis
        self._stated = dict(run.arguments.get("uncertain", {}))
        if run.arguments.get("sensitivity") and "errbed" in run.case.layers:
            self._stated.setdefault("bed", uncertainties.of_the_bed(run.case, {}))
        earlier = run.stored.attrs if run.stored is not None else {}
        self._places = json.loads(earlier.get("survey_places", "{}"))
        if (self._stated or run.arguments.get("sensitivity")) and model.domain.is_fitted:
            run.note(sensitivity.PARTIAL)

    def row(self, point: Point) -> Row:
        if not self._stated:
            return {}
        model, is_surveyed = self._model, "bed" in self._stated
        gain = model.at_vertices(np.full(len(model.space.areas), math.nan))
        if (influence := influence_if_fold(self._run, model, self._axis, point)) is None:
            return {"parameter_std": math.nan, **({"survey_gain": gain} if is_surveyed else {})}
        variance = 0.0
        for name, text in self._stated.items():
            if name not in SENSITIVE:
                variance += self._by_number(name, text, influence) ** 2
                continue
            shares = model.at_vertices(model.problem.by_field(name, *influence))
            mesh = model.mesh.triangles
            found = model.comm.bcast(
                mesh and surveys.of_field(model.case, name, text, mesh.vertices, shares)
            )
            variance += found.deviation**2
            if name == "bed":
                gain, self._places[str(len(self._run.rows))] = found.gain, found.places
                self._run.shared.attrs["survey_places"] = json.dumps(self._places)
        return {
            "parameter_std": math.sqrt(variance),
            **({"survey_gain": gain} if is_surveyed else {}),
        }

    def _by_number(self, name: str, text: str, influence: Influence) -> float:
        """Return the fold's shift for one standard deviation of a parameter."""
        case, problem = self._model.case, self._model.problem
        error, (x, values, weights) = uncertainties.in_plan(case, name, text), influence
        (column,) = problem.jacobian(
            x, {**values, name: case.values[name]}, parameters=[name]
        ).columns
        size = error.size * (case.values[name] if error.is_relative else 1)
        return float(size * problem.backend.dot(weights, column))

    def finish(self) -> Iterator[str]:
        if self._places:  # of a resumed run too, whose folds were all found before
            self._run.shared.attrs["survey_places"] = json.dumps(self._places)
        return iter(())
