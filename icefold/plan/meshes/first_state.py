"""From nothing to a stable state, and to a mesh for a study: by time steps on ever finer meshes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from continuation.dynamics.relaxation import relax, steady_state_near
from continuation.numerics.matrices import norm
from continuation.problem import SolverError, Values, Vector
from icefold.case.case import Case
from icefold.plan.discretised import Discretised, Mesh, TooManyRanksError
from icefold.plan.meshes import meshing
from icefold.plan.meshes.dome import Dome, asked_distance
from icefold.plan.meshes.meshing import Level
from icefold.plan.snapshot import Snapshot
from icefold.running.model import Visit
from icefold.running.parallel import Alone, on_leader
from marine_ice import scales

STEPS = 20 / scales.TIME, 2e4 / scales.TIME
"""Of long implicit steps: the first, and the longest."""
_CLOSE = 0.2  # 20 m RMS of thickness
_ASTRAY = 0.15
MOST_REMESHINGS = 3


def meshed(case: Case, comm: Any, visits: Sequence[Visit], say: Callable[[str], None]) -> Mesh:
    """Fine wherever the grounding line goes on those `visits`, with the state at the first."""
    if case.domain.is_fitted:
        return fitted_mesh(case, comm)
    *coarser, finest = meshing.ladder(case.domain, meshing.level_of(case, visits[0].values))
    states: list[Any] = []
    for level in coarser:
        try:
            states = _scouted(case, comm, level, visits, states, say)
        except TooManyRanksError:  # for this mesh, though perhaps not for the finest
            states = on_leader(comm, partial(_scouted, case, Alone(), level, visits, states, say))
    model, x = _resolved(case, comm, finest, visits[0].values, states, say)
    return replace(model.mesh, start=model.snapshot(x, visits[0].values))


def _scouted(
    case: Case,
    comm: Any,
    level: Level,
    visits: Sequence[Visit],
    states: Sequence[Any],
    say: Callable[[str], None],
) -> list[Any]:
    """The states on those `visits`, from a coarser mesh's. The next mesh must suit them."""
    values = visits[0].values
    model, x = _resolved(case, comm, level, values, states, say)
    first, others = model.snapshot(x, values), _visited(model, x, visits[1:], states[1:])
    # A coarse mesh has its folds elsewhere, and may lack that state.
    if is_astray(model, x, values):
        return [model.snapshot(_dome(model, values), values), *others, first]
    return [first, *others]


def _resolved(
    case: Case,
    comm: Any,
    level: Level,
    values: Values,
    states: Sequence[Any],
    say: Callable[[str], None],
) -> tuple[Discretised, Vector]:
    """The stable state near the first of `states`, on a mesh that has followed it there."""
    for _ in range(MOST_REMESHINGS):
        model = on_level(case, comm, level, states)
        say(f"a first state on cells of {level.resolution / 1e3:g} km")
        x = stable_state(model, values, states[:1])
        if not states or model.is_resolved(x, values):
            break
        states = [model.snapshot(x, values), *states[1:]]
    return model, x


def fitted_mesh(case: Case, comm: Any) -> Mesh:
    """That of its fit, with the fitted state; for a finer resolution, refined around that."""
    level, mesh = meshing.level_of(case, {}), case.domain.mesh
    assert mesh
    start = Snapshot.of_fit(case)
    if level.resolution != case.domain.resolution:
        mesh = on_leader(comm, partial(meshing.following, case, level, start))
    return Mesh(level, mesh, start) if comm.rank == 0 else Mesh(level, None)


def on_level(case: Case, comm: Any, level: Level, states: Sequence[Any]) -> Discretised:
    """On a mesh that suits the first rank's snapshots of some `states`."""
    made = []
    on_leader(comm, lambda: made.append(meshing.triangles(case, level, states)))
    return Discretised(case, comm, Mesh(level, made[0] if made else None))


def stable_state(model: Discretised, values: Values, near: Sequence[Any]) -> Vector:
    """That the ice comes to from the snapshot in `near`, or without one from a dome."""
    if near:
        return at_rest(model, model.restored(near[0], values), values)
    return after(model, _dome(model, values), values)


def is_astray(model: Discretised, x: Vector, values: Values) -> bool:
    """Whether it is far from a distance that the case gives as its `state`."""
    asked = asked_distance(model.case)
    return asked is not None and abs(model.extent(x, values) - asked) > _ASTRAY * asked


def _dome(model: Discretised, values: Values) -> Vector:
    space, dome = model.space, Dome(model.case, values)
    x = space.pack(velocity=dome.velocity(space.nodes), thickness=dome.thickness(space.vertices))
    if not space.earth:
        return x
    ice, mantle = (model.glacier.values[name] for name in ("rho_i", "rho_a"))
    sunk = np.maximum(model.problem.above_flotation(x, values), 0) * ice / (mantle - ice)
    return space.pack(x, thickness=space.thickness(x) + sunk, deflection=sunk)  # the same surface


def at_rest(model: Discretised, near: Vector, values: Values) -> Vector:
    """From `near` a stable state. Newton's method alone will do if it leads to one close by."""
    problem = model.problem
    with suppress(SolverError):
        x = steady_state_near(problem, near, values)
        if norm(problem.backend, x - near, problem.weights) < _CLOSE:
            return x
    return after(model, near, values)


def after(model: Discretised, x: Vector, values: Values, years: float = np.inf) -> Vector:
    """Roughly what `x` has become by then, or exactly where it comes to rest."""
    problem = model.problem
    if np.isinf(years):
        return deque(problem.approach(problem.held(x, values), values, STEPS), maxlen=1)[0]
    return deque(relax(problem, x, values, STEPS, years / scales.TIME), maxlen=1)[0]


def _visited(
    model: Discretised, x: Vector, visits: Sequence[Visit], before: Sequence[Any]
) -> list[Any]:
    """A steady state is sought from the one found `before`, on a coarser mesh."""
    found = []
    for k, (values, years) in enumerate(visits):
        is_known = before and np.isinf(years)
        x = stable_state(model, values, [before[k]]) if is_known else after(model, x, values, years)
        found.append(model.snapshot(x, values))
    return found
