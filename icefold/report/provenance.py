"""What a colleague needs to repeat an assessment, and to describe it in a paper."""

from __future__ import annotations

import datetime
import hashlib
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from icefold.case.case import Case
from icefold.case.choices import CHOICES
from icefold.version import __version__


def record(case: Case) -> dict[str, Any]:
    """The SHA-256 is of each file as it is now."""
    named = [given.get("file") for given in case.keys.values() if isinstance(given, dict)]
    files = [
        Path(name)
        for name in dict.fromkeys([*named, case.settings.line, case.settings.domain])
        if name
    ]
    is_command = Path(sys.argv[0]).name == "icefold" or Path(sys.argv[0]).parent.name == "icefold"
    return {
        "version": __version__,
        "date": datetime.date.today().isoformat(),
        "command": shlex.join(["icefold", *sys.argv[1:]]) if is_command else "from Python",
        "sha256": {file.name: _checksum(file) for file in files if file.is_file()},
    }


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def varied(found: Mapping[str, Any]) -> str:
    parts = [CHOICES[key][0] for key in found["choices"]]
    parts += [f"the data's {name} by {size}" for name, size in found["drawn"].items()]
    return "; ".join(parts) or "nothing"


def methods(found: Mapping[str, Any], case: Case) -> str:
    shelf = ", and the melt so that its shelf has the observed thickness" * found["melt_fitted"]
    ensemble = (
        f" The fit and the continuation were repeated for {found['members']} members (seed "
        f"{found['seed']}), which vary {varied(found)}. Ranges are their 5th to 95th percentiles, "
        "and count a member that is unstable today as having no margin."
    )
    return (
        f"We used icefold {found['provenance']['version']}, which solves the shallow-shelf "
        "equations on a flowline with finite elements and an explicit grounding line. The friction "
        f"and the parameter {found['scalar']} were fitted so that a steady state carrying the "
        f"{found['balance']} has the observed surface and grounding line{shelf}. Its stability "
        "follows from the eigenvalues of the linearised equations. Steady states were then traced "
        "by pseudo-arclength continuation to the first fold past which more than "
        f"{100 * case.large_retreat:g} % of today's volume above flotation is lost."
    ) + ensemble * bool(found["members"])
