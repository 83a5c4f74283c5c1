"""What a fit that failed leaves behind: maps of its data and of its last try, and advice."""

from __future__ import annotations

import numpy as np

from continuation.problem import SolverError, Vector
from icefold.plan.fit.shared_model import SharedModel
from icefold.plan.snapshot import Snapshot
from icefold.plots import fit_maps
from icefold.results.base import save_figure
from icefold.results.folder import FAILED_FIT
from icefold.results.kinds import Fit
from icefold.running import parallel
from icefold.running.run import Run


def explained(
    run: Run[Fit], error: SolverError, model: SharedModel, observed: Snapshot, last: Vector | None
) -> SolverError:
    """`error` with advice. `last` is the best state that the inversion reached, if any."""
    count = len(observed.thickness)
    fields = {"bed_elevation": observed.bed, "above_flotation": observed.above_flotation}
    fields |= {"thickness": observed.thickness}
    fields |= {"observed_speed": np.hypot(*observed.velocity[:count].T)}
    said = [str(error).partition("; try ")[0]]
    if last is not None:
        fields["speed"] = np.hypot(*model.snapshot(last).velocity[:count].T)
        said.append(_worst_place(observed, fields["observed_speed"], fields["speed"]))
    if run.folder:
        path = run.folder / FAILED_FIT

        def draw() -> None:
            maps = model.model.surroundings().assign({k: ("node", v) for k, v in fields.items()})
            save_figure(fit_maps.of_failure(maps, run.case.name), path)

        parallel.on_leader(run.comm, draw)
        said.append(f"{path} has the maps")
    return SolverError("; ".join([*said, f"try {_advice(run, model.model.level.resolution)}"]))


def _worst_place(observed: Snapshot, measured: Vector, modelled: Vector) -> str:
    k = np.nan_to_num(np.abs(modelled - measured)).argmax()
    x, y = observed.triangles.vertices[k] / 1e3
    ice = "grounded" if observed.above_flotation[k] > 0 else "floating"
    return (
        f"the misfit is largest on {ice} ice near ({x:.0f}, {y:.0f}) km, where the data have "
        f"{measured[k]:,.0f} m/yr and the model {modelled[k]:,.0f}"
    )


def _advice(run: Run[Fit], resolution: float) -> str:
    """Averaging helps against noise, and finer cells against a narrow trunk or shelf."""
    finer = f"resolution={resolution / 2e3:g}km if the fast ice is only a few cells wide"
    noise = f"smoothing={max(resolution, 2 * run.case.smoothing) / 1e3:g}km if the data are noisy"
    return f"{noise}, or {finer}, and check that the grids belong together"
