"""Work on other threads keeps its order, its faults and its bounds."""

import itertools
from contextlib import closing

import pytest

from ins_node._threads import Behind, ahead


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_items_come_whole_and_in_order(count):
    assert list(ahead(iter(range(count)))) == list(range(count))


def test_a_fault_in_reading_comes_after_the_items_before_it():
    taken = []
    with pytest.raises(ZeroDivisionError):
        taken.extend(ahead(6 // n for n in (3, 2, 1, 0, -1)))
    assert taken == [2, 3, 6]


def test_reading_stays_near_and_ends_with_the_reader():
    endless = itertools.count()
    with closing(ahead(endless)) as items:
        assert list(itertools.islice(items, 20)) == list(range(20))
    assert next(endless) < 25


def test_calls_are_made_in_order_and_few_wait():
    made = []
    with closing(Behind()) as thread:
        for number in range(50):
            thread.call(made.append, number)
            assert len(made) > number - 5
    assert made == list(range(50))


@pytest.mark.parametrize("later_calls", [0, 20])
def test_a_fault_in_writing_is_never_lost(later_calls):
    with pytest.raises(ValueError, match="full"), closing(Behind()) as thread:
        thread.call(int, "full")
        for _ in range(later_calls):
            thread.call(int, "1")
