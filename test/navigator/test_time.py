"""Gaps in the IMU's data, and fixes that are stamped late."""

import re
from dataclasses import replace

import numpy as np
import pytest
from driving import SECOND, pick, seconds
from faults import Outcome, drive

pytestmark = pytest.mark.long


def without(imu, starts_s, length_s=1.6):
    since_s = seconds(imu)[:, None] - starts_s
    return pick(imu, ~((since_s > 0) & (since_s < length_s)).any(axis=1))


def late(fixes, delay_s):
    return [replace(fix, stamp_ns=fix.stamp_ns + round(delay_s * SECOND)) for fix in fixes]


def test_a_gap_in_a_bend_grows_the_sigma_by_what_was_missed():
    trip = drive(75, gnss_outages_s=((55, 76),))
    whole, out = (Outcome(trip, trip.fixes, imu=i) for i in (trip.imu, without(trip.imu, [59])))
    assert out.sigma("heading", 61) > 2 * whole.sigma("heading", 61)
    assert out.sigma("position") > 2 * whole.sigma("position")
    out.assert_honest(59)
    assert "bridged" in out.said["imu_gap"]


def test_good_fixes_are_believed_after_each_of_many_gaps():
    trip = drive(150, gnss_sigma_m=0.02)
    out = Outcome(trip, trip.fixes, imu=without(trip.imu, np.arange(25.2, 145, 12)))
    assert out.status.aids["gnss_position"].rejected <= 2
    assert out.worst("position", 24) < 3
    out.assert_honest(24)


@pytest.mark.parametrize("delay_s", [0.4, 0.75])
def test_the_delay_of_a_receiver_is_found(delay_s):
    trip = drive(180, gnss_rate_hz=5, gnss_sigma_m=0.02)
    out = Outcome(trip, late(trip.fixes, delay_s))
    advised = re.search(r"Set gnss.delay to (\d\.\d+)", out.said["gnss_delay"])
    assert float(advised[1]) == pytest.approx(delay_s, abs=0.05)
    assert out.worst("position", 120) < 1  # the delay alone makes 22 m a second
    out.assert_honest(60)


def test_a_delay_that_is_given_holds_from_the_start():
    trip = drive(60, gnss_rate_hz=5, gnss_sigma_m=0.02)
    out = Outcome(trip, late(trip.fixes, 0.9), {"gnss.delay": 0.9})
    assert out.worst("position", 20) < 0.15
    out.assert_honest(5)
    assert out.said == {}


@pytest.mark.parametrize(("delay_s", "rate_hz"), [(0.6, 1), (0.9, 1), (0.9, 5)])
def test_a_long_delay_is_found_at_any_rate(delay_s, rate_hz):
    trip = drive(180, gnss_rate_hz=rate_hz, gnss_sigma_m=0.02)
    out = Outcome(trip, late(trip.fixes, delay_s))
    advised = re.search(r"Set gnss.delay to (\d\.\d+)", out.said["gnss_delay"])
    assert float(advised[1]) == pytest.approx(delay_s, abs=0.05)
    assert out.worst("position", 120) < 1
    out.assert_honest(60)
