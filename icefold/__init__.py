"""Numerical bifurcation analysis of marine ice sheets.

The names in `__all__` are the public interface. Each is imported when first used, so that the
command line starts quickly and the installer needs only the standard library.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from icefold import moved, shadows
from icefold.version import __version__ as __version__

shadows.check()
sys.meta_path.append(moved.Finder())

if TYPE_CHECKING:
    from continuation.problem import SolverError
    from fem.generic.problem import FormProblem
    from icefold.case.case import Case
    from icefold.case.catalogue import case_template, cases
    from icefold.report.assessment import Assessment
    from icefold.results.base import Result
    from icefold.results.folder import StorageError
    from icefold.results.kinds import (
        Branch,
        Convergence,
        Curves,
        Ensemble,
        Evolution,
        Fit,
        Lock,
        Orbits,
        Overshoot,
        Sweep,
        load,
    )
    from icefold.running.run import GaveUpError
    from icefold.studies.assess import assess
    from icefold.studies.branch import continue_branch
    from icefold.studies.convergence import converge
    from icefold.studies.curves import curve
    from icefold.studies.evolution import evolve
    from icefold.studies.fit import fit
    from icefold.studies.lock import lock
    from icefold.studies.orbits import orbits
    from icefold.studies.overshoot import overshoot
    from icefold.studies.paper import paper
    from icefold.studies.resume import resume
    from icefold.studies.sweep import sweep
    from marine_ice.errors import InputError

__all__ = [
    "Assessment", "Branch", "Case", "Convergence", "Curves", "Ensemble", "Evolution", "Fit",
    "FormProblem", "GaveUpError", "InputError", "Lock", "Orbits", "Overshoot", "Result",
    "SolverError", "StorageError", "Sweep", "assess", "case_template", "cases", "continue_branch",
    "converge", "curve", "evolve", "fit", "load", "lock", "orbits", "overshoot", "paper", "resume",
    "sweep",
]  # fmt: skip

_HOMES = {
    "continuation.problem": "SolverError",
    "fem.generic.problem": "FormProblem",
    "icefold.case.case": "Case",
    "icefold.case.catalogue": "case_template cases",
    "icefold.report.assessment": "Assessment",
    "icefold.studies.assess": "assess",
    "icefold.studies.fit": "fit",
    "icefold.studies.paper": "paper",
    "icefold.results.base": "Result",
    "icefold.results.folder": "StorageError",
    "icefold.results.kinds": "Branch Convergence Curves Ensemble Evolution Fit Lock Orbits "
    "Overshoot Sweep load",
    "icefold.studies.branch": "continue_branch",
    "icefold.studies.convergence": "converge",
    "icefold.studies.curves": "curve",
    "icefold.studies.evolution": "evolve",
    "icefold.studies.lock": "lock",
    "icefold.studies.orbits": "orbits",
    "icefold.studies.overshoot": "overshoot",
    "icefold.studies.resume": "resume",
    "icefold.running.run": "GaveUpError",
    "icefold.studies.sweep": "sweep",
    "marine_ice.errors": "InputError",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'icefold' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
