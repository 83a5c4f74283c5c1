import pytest

from icefold.inputs.data import cells


@pytest.mark.parametrize("space", [" ", "\u00a0", "\u2009", "\u202f"])
def test_any_space_may_part_thousands(space):
    cell = f"-1{space}304,1"
    assert cells.is_number(cell)
    assert cells.numbers([(1, [cell])], 0, ",")[0] == -1304.1
