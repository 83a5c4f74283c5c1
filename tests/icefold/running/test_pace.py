"""How often a run saves, by a clock of the test's own."""

import pytest

from icefold.running.pace import SavePace


@pytest.mark.parametrize(
    ("step", "cost", "saves"), [(8, 1, 100), (2, 1, 100), (0.125, 0, 6), (0.5, 1, 5)]
)
def test_each_slow_step_is_saved_and_quick_ones_in_batches(step, cost, saves):
    spent = []
    pace = SavePace(lambda: sum(seconds for _, seconds in spent))
    for _ in range(100):
        spent.append(("step", step))
        pace.after_step(lambda: spent.append(("save", cost)))
    assert spent.count(("save", cost)) == saves
