"""Tasks on several processes."""

import pytest

from icefold.running import pool
from icefold.running.parallel import Alone


@pytest.mark.parametrize("processes", ["1", "2"])
def test_what_tasks_say_is_heard_before_they_end(monkeypatch, processes):
    def square(number):
        pool.say(f"at {number}")
        return number**2

    monkeypatch.setenv("ICEFOLD_PROCESSES", processes)
    heard = []
    for outcome in pool.spread(square, [1, 2, 3], Alone(), heard.append):
        heard.append(outcome)
    assert len(heard) == 6 and all(heard.index(f"at {k}") < heard.index(k**2) for k in (1, 2, 3))
