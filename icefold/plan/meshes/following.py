"""Moving a run in time to a new mesh, when its grounding line nears cells that are too large."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from continuation.dynamics.timestepping import Instant
from icefold.plan.discretised import Mesh
from icefold.plan.meshes import carrying, demand, meshing
from icefold.plan.model import PlanView
from icefold.plan.snapshot import Snapshot
from icefold.running.parallel import on_leader
from meshes.refinement import refined
from meshes.triangles import Triangles


def followed(run: Any, model: PlanView, now: Instant) -> tuple[PlanView, Instant] | None:
    """Return the model on a new mesh and the state on it, if a fitted glacier needs one.

    The run's fields are stored on a mesh that is as fine as any that it has had.
    """
    if not carrying.can_carry(model.case):
        return None
    state: Any = model.snapshot(now.x, now.values)
    if on_leader(model.comm, lambda: demand.is_met(state, model.level.resolution)):
        return None
    mesh = on_leader(model.comm, partial(meshing.following, model.case, model.level, state))
    new, now = moved_to(mesh, model, now)
    if old := model.stored_on:
        new.stored_on = _covering(old, mesh)
        for row in (row for row in run.rows if row.get("thickness") is not None):
            row |= Snapshot.from_row(old, row).on(new.stored_on).as_row()
    return new, now


def moved_to(mesh: Triangles, model: PlanView, now: Instant) -> tuple[PlanView, Instant]:
    """Return the model and its state on another refinement of the fit's own mesh."""
    case, comm, level = model.case, model.comm, model.level
    start, state = Snapshot.of_fit(case), model.snapshot(now.x, {})
    new = PlanView(case, comm, Mesh(level, None) if comm.rank else Mesh(level, mesh, start))
    if state and model.mesh.start and new.mesh.start:
        todays = model.mesh.start, new.mesh.start
        state = carrying.moved(state, todays, start.triangles, level.zone)
    return new, replace(now, x=new.problem.held(new.restored(state, None), now.values))


def _covering(old: Triangles, new: Triangles) -> Triangles:
    """Return the `old` mesh, refined wherever the `new` one is finer."""

    def wanted(mesh: Triangles) -> Any:
        least = np.full(len(mesh.cells), np.inf)
        np.minimum.at(least, mesh.cells_at(new.centres), new.areas)
        return np.where(least < 0.9 * mesh.areas, 0, np.inf)

    return refined(old, wanted)
