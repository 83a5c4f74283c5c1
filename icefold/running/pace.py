"""When to save: after each slow step, and among quick ones seldom enough to cost little."""

from __future__ import annotations

import time
from collections.abc import Callable

_WORTH_SAVING = 2.0  # s of work
_WORK_PER_SAVE = 10


class SavePace:
    """A long step pays for several saves, since its points may come one after the other."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._stepped = clock, clock()
        self._cost = self._unspent = 0.0

    def after_step(self, save: Callable[[], None]) -> None:
        now = self._clock()
        step, price = now - self._stepped, max(_WORTH_SAVING, _WORK_PER_SAVE * self._cost)
        self._unspent += step
        if step >= max(_WORTH_SAVING, self._cost) or self._unspent >= price:
            save()
            self._cost, self._unspent = self._clock() - now, max(self._unspent - price, 0.0)
        self._stepped = self._clock()
