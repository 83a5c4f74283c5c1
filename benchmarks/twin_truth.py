"""The warming at which the glacier behind docs/twin.nc collapses, with no fit in between."""

from __future__ import annotations

import runpy
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count

import numpy as np

from benchmarks.timing import RUN, Measurement
from continuation.dynamics.relaxation import relax
from continuation.problem import Vector
from icefold.case.case import Case
from icefold.plan import family
from icefold.plan.meshes import first_state, meshing
from icefold.plan.model import PlanView
from icefold.running.model import Visit
from icefold.running.parallel import Alone
from meshes.triangles import Triangles

_STEP, _COLLAPSED = 0.005, 0.78  # K, and the share of the ice above flotation that is then left


def thresholds() -> Iterator[Measurement]:
    truth = family.settle(runpy.run_path(str(RUN.parent / "docs" / "twin.py"))["truth"]())[0]
    for size in (2e3, 1e3, 500.0):
        value = _threshold(_model(truth, size))
        yield Measurement(f"on cells of {size:g} m, the twin collapses at", value, "K")


def _model(truth: Case, size: float) -> PlanView:
    """Its cells have that `size` wherever the grounding line rests in the trough."""
    from meshes.refinement import rectangle, refined

    def wanted(mesh: Triangles) -> Vector:
        beyond = np.maximum(np.abs(mesh.centres - [151.5e3, 0]) - [13.5e3, 24e3], 0)
        return np.minimum(size + 0.3 * np.hypot(*beyond.T), 2e3)

    coarse = truth.set(resolution=4e3, grounding_zone=40)
    start = first_state.meshed(coarse, Alone(), [Visit({})], lambda _: None)
    case = truth.set(resolution=size, grounding_zone=size / 100)
    mesh = refined(rectangle(case.domain.length, case.domain.width, 4e3), wanted)
    return PlanView(case, Alone(), replace(start, level=meshing.level_of(case, {}), triangles=mesh))


def _threshold(model: PlanView) -> float:
    today = model.volumes(x := next(model.steady_states({})))[1]
    warmings = chain((0.3, 0.42, 0.45), count(0.465, _STEP))
    while (warming := next(warmings)) < 1:
        for x in relax(model.problem, x, {"warming": warming}, first_state.STEPS):  # noqa: B020
            if model.volumes(x)[1] < _COLLAPSED * today:
                return warming - _STEP / 2
    return np.nan
