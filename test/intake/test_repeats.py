"""How many repeats in a row show that a sensor is frozen."""

import math

import numpy as np
import pytest

from ins_node._records import new_records
from ins_node.intake import repeats


def evidence_after(readings, more):
    state = new_records(repeats.Repeats)[0]
    for reading in [*readings, *[readings[-1]] * more]:
        repeats.add(state, reading, 0.01)
    return repeats.evidence(state)


@pytest.mark.parametrize("count", [20, 40])
def test_a_young_source_that_has_never_repeated_itself_is_not_taken_to(count):
    readings = np.random.default_rng(0).normal(size=count).tolist()
    assert evidence_after(readings, 3) == pytest.approx(3 * math.log(count + 1), rel=0.1)


def test_a_coarse_source_may_repeat_itself_often():
    readings = np.repeat(np.random.default_rng(0).normal(size=200), 2).tolist()
    assert evidence_after(readings, 3) == pytest.approx(4 * math.log(2), rel=0.1)
