"""How often a run saves, by a clock of the test's own."""

import pytest

from icefold.running.pace import SavePace


def saved_steps(steps, cost):
    spent, saved = [], []
    pace = SavePace(lambda: sum(spent))
    for number, seconds in enumerate(steps):
        spent.append(seconds)
        pace.after_step(lambda number=number: (spent.append(cost), saved.append(number)))
    return saved


@pytest.mark.parametrize(
    ("step", "cost", "saves"), [(8, 1, 100), (2, 1, 100), (0.125, 0, 6), (0.5, 1, 5)]
)
def test_each_slow_step_is_saved_and_quick_ones_in_batches(step, cost, saves):
    assert len(saved_steps([step] * 100, cost)) == saves


def test_points_that_come_together_after_a_long_wait_are_all_saved():
    """As a fold's do, with the steps that have told it from a ripple."""
    assert saved_steps([10, 30, 0, 0, 0, 10], cost=0.5) == [0, 1, 2, 3, 4, 5]
