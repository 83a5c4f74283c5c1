"""One velocity solve by icefold and by icepack, on the mesh, elements and fields of a fit.

ICEFOLD_ICEPACK names the folder `src/icepack` of a checkout of icepack. Each side starts from
today's velocity, and finds that of ice which is 30 % softer.
"""

from __future__ import annotations

import importlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import icefold
from benchmarks.plan_answers import glacier_keys
from benchmarks.timing import Measurement, median_time
from continuation.problem import Vector
from icefold.plan.model import PlanView

_SOFTER = 1.3
_FASTEST = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "cp",
    "snes_rtol": 0,
    "snes_stol": 1e-4,
    "ksp_type": "preonly",
    "pc_type": "cholesky",
}
"""The quickest options that we know for icepack, at icefold's tolerance."""


def compare() -> Iterator[Measurement]:
    if not (source := os.environ.get("ICEFOLD_ICEPACK")):
        return
    data, keys = glacier_keys()
    with tempfile.TemporaryDirectory() as folder:
        icepack = _imported(Path(source), Path(folder))
        for degree in (1, 2):
            model = PlanView.of_fit(icefold.fit(data, **keys, degree=degree).fitted)
            yield from _on_one_fit(model, icepack)


def _on_one_fit(model: PlanView, icepack: Any) -> Iterator[Measurement]:
    x = next(model.steady_states({}))
    ours = median_time(lambda: model.problem.held(x, {"A_scale": _SOFTER}), 9)
    theirs = min(median_time(_peer(icepack, model, x, lu), 9) for lu in ("mumps", "cholmod"))
    yield Measurement(f"a velocity of degree {model.space.degree}", 1e3 * ours, "ms")
    yield Measurement("over icepack's time", ours / theirs, "×", at_most=1)


def _imported(source: Path, folder: Path) -> Any:
    """Return a copy of its models and solvers, mended for this Firedrake."""
    for file in source.rglob("*.py"):
        (copy := folder / "icepack" / file.relative_to(source)).parent.mkdir(exist_ok=True)
        copy.write_text(file.read_text().replace("_dimension()", "_dimension"))
    (folder / "icepack" / "__init__.py").write_text("from . import models, solvers")
    sys.path.insert(0, str(folder))
    return importlib.import_module("icepack")


def _peer(icepack: Any, model: PlanView, x: Vector, factors: str) -> Callable[[], object]:
    """Return its solve. It works in MPa and years, and its walls hold today's flow across them."""
    import firedrake as fd

    space, problem, values = model.space, model.problem, model.glacier.values

    def field(data: Vector, on: Any = space.linear) -> Any:
        function = fd.Function(on)
        function.dat.data_wo[:] = data
        return function

    h, height, year = space.thickness(x), problem.above_flotation(x, {}), values["year"]
    grounded = np.clip(0.5 + height / (2 * model.level.zone), 0, 1)
    surface = h * (1 - values["rho_i"] / values["rho_w"])
    today = field(space.velocity(x), space.velocities)
    is_wall = field(~model.domain.is_front(space.quadratic_nodes), space.quadratic)
    fields = {
        "thickness": field(h),
        "surface": field(np.maximum(surface, h + problem.field("bed"))),
        "friction": field(grounded * problem.field("C") / 1e6 / year ** values["m"]),
    }

    def friction(velocity: Any, friction: Any, **_: Any) -> Any:
        return 3 / 4 * friction * (fd.dot(velocity, velocity) + 0.1**2) ** (2 / 3)

    def action(**given: Any) -> Any:
        crossing = fd.dot(given["velocity"] - today, fd.FacetNormal(space.mesh))
        cells = stream.viscosity(**given) + stream.friction(**given) - stream.gravity(**given)
        edge = 1e9 / 2 * is_wall * crossing**2 - stream.terminus(**given)
        return cells * fd.dx(degree=stream.quadrature_degree(**given)) + edge * fd.ds(degree=6)

    (stream := icepack.models.IceStream(friction=friction)).action = action
    options = _FASTEST | {"pc_factor_mat_solver_type": factors}
    solver = icepack.solvers.FlowSolver(stream, diagnostic_solver_parameters=options)
    usual, softer = (field(k * 1e18 * year * problem.field("A")) for k in (1, _SOFTER))
    start = solver.diagnostic_solve(velocity=today, fluidity=usual, **fields)
    return lambda: solver.diagnostic_solve(velocity=start, fluidity=softer, **fields)
