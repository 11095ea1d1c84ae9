"""The sequential test by which one hypothesis excludes a source, and takes it back."""

import math

import pytest

from ins_node.aids.control_status import BODY_VELOCITY, HEADING, HEIGHT, POSITION, TURNING
from ins_node.fusion import fault_priors, faults
from ins_node.fusion.hypothesis import new_hypotheses

GATE = 6.0


@pytest.fixture
def channel():
    return new_hypotheses()[0]["control"]["statuses"][0]["level"]


def outliers_until_faulty(channel, interval_s, size=10.0):
    for count in range(1, 100):
        faults.add_outlier(channel, POSITION, GATE, size, 1.0, interval_s)
        if channel["faulty"]:
            return count
    return math.inf


def seconds_until_sound(channel, nis, variance):
    for count in range(1, 600):
        faults.add_inlier(channel, POSITION, GATE, nis, 2, variance, 0.1)
        if not faults.is_left_out(channel):
            return 0.1 * count
    return math.inf


@pytest.mark.parametrize("rate_hz", [0.2, 1, 5, 20, 100])
def test_one_outlier_is_no_fault_and_a_faster_source_is_not_judged_sooner(channel, rate_hz):
    count = outliers_until_faulty(channel, 1 / rate_hz)
    assert count >= 2
    assert count == 2 or 0.35 < count / rate_hz < 0.45


def test_outliers_among_good_measurements_never_add_up(channel):
    for _ in range(100):
        faults.add_outlier(channel, POSITION, GATE, 10.0, 1.0, 0.2)
        for _ in range(3):
            faults.add_inlier(channel, POSITION, GATE, 2.0, 2, 1.0, 0.2)
        assert channel["evidence"] == 0


def test_a_source_that_cannot_reset_the_solution_is_never_excluded(channel):
    for _ in range(100):
        faults.add_outlier(channel, TURNING, GATE, 10.0, 1.0, 0.1)
    assert not faults.is_left_out(channel)


@pytest.mark.parametrize(
    ("nis", "sigma", "least_s", "most_s"),
    [(2, 0.1, 0, 0.5), (8, 5, 5, math.inf), (2, 30, 0, 1)],
    ids=["it is back", "the sigma has merely grown", "the filter is the worse of the two"],
)
def test_when_a_fault_of_ten_metres_ends(channel, nis, sigma, least_s, most_s):
    outliers_until_faulty(channel, 0.2)
    assert least_s <= seconds_until_sound(channel, nis, sigma**2) <= most_s


def test_a_fault_leaves_nothing_behind_that_would_prolong_the_next(channel):
    times_s = []
    for _ in range(5):
        outliers_until_faulty(channel, 0.2)
        times_s.append(seconds_until_sound(channel, 2, 0.01))
    assert len(set(times_s)) == 1


def test_a_fault_costs_its_length_over_its_mean_duration(channel):
    outliers_until_faulty(channel, 0.2)
    cost = sum(faults.add_outlier(channel, POSITION, GATE, 10.0, 1.0, 0.2) for _ in range(100))
    assert cost == pytest.approx(20 / fault_priors.duration_s(POSITION, 1.0))


@pytest.mark.parametrize(
    ("role", "suddenness", "waits_s"),
    [
        (POSITION, 0, 1),
        (POSITION, 1, 25),
        (BODY_VELOCITY, 0, 4),
        (BODY_VELOCITY, 1, 25),
        (HEADING, 1, 30),
        (HEIGHT, 1, 10),
    ],
)
def test_the_waits_in_the_manual_follow_from_the_priors(role, suddenness, waits_s):
    assert fault_priors.waiting_s(role, suddenness) == pytest.approx(waits_s, rel=0.05)
