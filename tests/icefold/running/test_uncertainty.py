"""The errors of the data, against a separate prototype, differences and an ensemble."""

import numpy as np
import pytest
from helpers import ROUGH, relative

import icefold


@pytest.mark.fem
def test_twenty_metres_of_bed_move_the_first_fold_by_17_per_cent():
    first, _ = icefold.continue_branch("mulder-folds", uncertain="bed=20 m over 50 km").events
    assert first.parameter_std == relative(8.539e-27, 1e-3)


@pytest.mark.parametrize(
    ("case", "keys", "name", "size"),
    [
        ("mulder-folds", ROUGH, "a", 1e-4),
        ("mulder-hopf", {"method": "fd", "cells": 100, "from_": 1000}, "tau_a", 5.0),
    ],
)
def test_a_number_against_differences(case, keys, name, size):
    result = icefold.continue_branch(case, uncertain={name: size}, **keys)
    moved = icefold.continue_branch(case, **keys, **{name: result.case.values[name] + size})
    shifts = [
        abs(a.parameter - b.parameter) for a, b in zip(result.events, moved.events, strict=True)
    ]
    assert shifts and [event.parameter_std for event in result.events] == relative(shifts, 5e-3)


@pytest.mark.long
def test_an_ensemble_agrees_and_says_when_folds_appear():
    keys = {"from_": 3e-25, "seed": 3, **ROUGH}
    slight = icefold.continue_branch(
        "mulder-folds", uncertain="C=1 % over 300 km", members=24, **keys
    )
    ratios = [event.members_std / event.parameter_std for event in slight.events]
    assert np.abs(np.log(ratios)).max() < 3 / np.sqrt(2 * 24)
    rough = icefold.continue_branch(
        "mulder-folds", uncertain="bed=40 m over 40 km", members=3, **keys
    )
    assert any("further special points appear" in note for note in rough.notes)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"uncertain": "bed=-3 m"}, "must be positive"),
        ({"uncertain": "bed=20 m over 1 m"}, "correlated over"),
        ({"uncertain": "rho_i=5 over 9 km"}, "has no length"),
        ({"uncertain": "A=5 %"}, "is varied"),
        ({"members": 5}, "needs --uncertain"),
    ],
)
def test_bad_input(keys, cause):
    with pytest.raises(icefold.InputError, match=cause):
        icefold.continue_branch("mulder-folds", **keys)
