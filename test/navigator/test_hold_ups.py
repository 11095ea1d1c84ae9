"""Aids that the IMU overtakes on the way, as the node's navigator takes them."""

import dataclasses

import pytest
from driving import PLACE, assert_same, live, run, said, seconds, simulated

from ins_node import Config
from ins_node.navigator.live import LiveNavigator
from ins_node.navigator.output.solution import join

PARAMETERS = PLACE | {"initial.heading": 30}


@pytest.fixture(scope="module")
def trip():
    return simulated("drive", "consumer", 20, rate_hz=20, rest_s=4)


def heard(trip, arrival_s):
    navigator, waiting, rows = (
        LiveNavigator(Config.from_parameters(PARAMETERS)),
        trip.fixes[:-1],
        [],
    )
    for block in live(trip.imu):
        rows.append(navigator.add(block))
        while waiting and arrival_s(seconds(waiting[0])) <= seconds(block)[0]:
            navigator.add(waiting.pop(0), arrival_ns=block.stamp_ns[0])
    return navigator, join(rows)


def test_what_was_held_up_is_fused_at_its_stamp(trip):
    navigator, rows = heard(trip, lambda at_s: 14 if 6 < at_s < 14 else at_s)
    assert navigator.status.aids["gnss_position"].ignored == 0
    assert_same(rows[-1:], run([*trip.fixes[:-1], trip.imu], PARAMETERS)[1][-1:])


def test_beyond_the_filters_history_the_window_is_not_blamed(trip):
    navigator, _ = heard(trip, lambda at_s: 18 if 6 < at_s < 18 else at_s)
    assert 0 < navigator.status.aids["gnss_position"].ignored <= 10
    assert "were held up for" in said(navigator)
    assert "aiding.window" not in said(navigator)


def test_a_source_that_is_always_late_is_still_for_the_window(trip):
    navigator, _ = heard(trip, lambda at_s: at_s + 1.5)
    assert navigator.status.aids["gnss_position"].used == 0
    assert "aiding.window" in said(navigator)


def test_thinning_does_not_hide_stamps_of_zero(trip):
    speeds = [dataclasses.replace(speed, stamp_ns=0) for speed in trip.speeds[:5]]
    assert "wheel_speed were ignored: they are on another clock" in said(
        run([*speeds, trip.imu])[0]
    )
