"""When to save: after each slow step, and among quick ones seldom enough to cost little."""

from __future__ import annotations

import time
from collections.abc import Callable

_WORTH_SAVING = 2.0  # s of work
_WORK_PER_SAVE = 10


class SavePace:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._cost = clock, 0.0
        self._saved = self._stepped = clock()

    def after_step(self, save: Callable[[], None]) -> None:
        now = self._clock()
        is_slow = now - self._stepped >= max(_WORTH_SAVING, self._cost)
        if is_slow or now - self._saved >= max(_WORTH_SAVING, _WORK_PER_SAVE * self._cost):
            save()
            self._saved = self._clock()
            self._cost = self._saved - now
        self._stepped = self._clock()
