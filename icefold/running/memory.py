"""Refusing a mesh that this machine cannot hold, before any of it is built."""

from __future__ import annotations

import os
import resource
from contextlib import suppress
from pathlib import Path

from icefold.case.case import Case
from marine_ice.errors import InputError

BYTES_PER_UNKNOWN = {"fem": 12_000, "fd": 4_000}
"""At the peak of a short branch, with its stored states and its error estimates."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    """In bytes: the machine's, or less if a container or a batch system says so."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


def machines() -> int:
    """Over how many the ranks are spread, as far as the launcher tells."""
    total, here = (int(os.environ.get(f"OMPI_COMM_WORLD_{n}", 1)) for n in ("SIZE", "LOCAL_SIZE"))
    return -(-total // here)


def check_fits(case: Case, method: str, cells: int) -> None:
    glacier = case.glacier
    parts = 2 if glacier.calving else 1
    fields = 3 * parts + (3 * (parts + 1) if glacier.flexes else glacier.moving_bed)
    unknowns = fields * (case.settings.degree + 1 if method == "fem" else 1)
    per_cell, memory = unknowns * BYTES_PER_UNKNOWN[method], available()
    if cells * per_cell > memory:
        raise InputError(
            f"{cells:,} cells would need about {cells * per_cell / 1e9:,.0f} GB of memory; the "
            f"{memory / 1e9:.0f} GB here put the limit at {memory // per_cell:,} cells"
        )
