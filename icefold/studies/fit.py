"""The study behind `icefold fit`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from icefold.case import diagnosis, export
from icefold.case.case import Case
from icefold.results import folder
from icefold.results.kinds import Fit
from icefold.running import parallel
from icefold.running.run import Run, RunOptions
from icefold.studies.runs import CaseLike, ice_family_of, prepare, split_options
from marine_ice.errors import InputError


def fit(case: CaseLike, **options: Any) -> Fit:
    """Find a steady state of the model that matches a glacier's observations.

    On a flowline the friction is inverted from the surface. In plan view, which a `domain`
    selects, the friction and the rate factor are inverted from the velocity.

    Args:
        case: A data file, an xarray dataset, or a case that names its data.
        **options: Keys of the case, such as `domain` and `smoothing`, and those of `RunOptions`.

    Returns:
        The fit. Its `fitted` is a case that every other study takes.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    return begin(*split_options(case, options), {})


def begin(
    case: Case, run_options: RunOptions, arguments: dict[str, Any], *, for_a_verdict: bool = False
) -> Fit:
    """`arguments` are stored with the request."""
    diagnosis.check_rate_factor(case)
    observing = ice_family_of(case).observing(case, arguments, for_a_verdict)
    if out := run_options.out:
        names = [
            *export.as_files(case),
            "case-C.csv",
            "case-a.csv",
            "case-melt.csv",
            export.MESH_FILE,
        ]
        taken = [name for name in names if not isinstance(out, bool) and Path(out, name).exists()]
        if taken and not run_options.overwrite:
            raise InputError(
                f"{out} already holds {taken[0]}; choose another folder, or pass --overwrite"
            )
    run = prepare(Fit, case, observing.arguments | arguments, run_options, ["buttressing"])
    return run.execute(partial(compute, prepared=observing.prepared))


def compute(run: Run[Fit], prepared: Any = None) -> Iterator[str]:
    fitted = yield from ice_family_of(run.case).fit(run, prepared)
    for name, content in export.as_files(fitted).items() if run.folder else ():
        path = Path(run.folder or "", name)
        parallel.on_leader(run.comm, partial(folder.write_whole, path, content))
