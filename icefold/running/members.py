"""The further runs of an assessment, each saved as it is finished."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Any

from icefold.datasets.outcome import Member
from icefold.results import folder
from icefold.running import parallel
from marine_ice.errors import InputError

MOST_MEMBERS = 10_000


class Finished:
    """`done` has the runs that are finished, in the order of their `key`. So has the `file`."""

    def __init__(self, file: Path | None, key: str, comm: Any) -> None:
        self._file, self._key, self._comm = file, key, comm
        self.done: list[Member] = parallel.on_leader(comm, self._stored)

    def waiting(self, count: int) -> list[int]:
        """Return the numbers below `count` that are not done."""
        return sorted(set(range(count)) - {run[self._key] for run in self.done})

    def add(self, run: Member) -> None:
        self.done = sorted([*self.done, run], key=lambda run: run[self._key])
        if self._file:
            save = partial(folder.write_whole, self._file, json.dumps(self.done).encode())
            parallel.on_leader(self._comm, save)

    def _stored(self) -> list[Member]:
        if not (self._file and self._file.exists()):
            return []
        try:
            return sorted(json.loads(self._file.read_bytes()), key=lambda run: int(run[self._key]))
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError(
                f"{self._file} is damaged; delete it, and resume will repeat its runs"
            ) from None
