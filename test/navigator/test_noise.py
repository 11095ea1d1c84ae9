"""Noise that is larger than stated is learnt, and reported with its size."""

from dataclasses import replace

import numpy as np
import pytest
from driving import SECOND, attitude_error, horizontal_error, run, seconds, simulated
from faults import WHEELED, Outcome, drive

from ins_node.inertial.sensor import GRADES
from ins_node.simulator.sensor_errors import corrupt

pytestmark = pytest.mark.long


@pytest.mark.parametrize("name", ["gyro_bias_instability", "accel_bias_instability"])
def test_biases_that_wander_faster_than_the_grade_says(name):
    trip = simulated("drive", None, 300, gnss_rate_hz=5, gnss_sigma_m=0.02)
    true = 20 * getattr(GRADES["consumer"], name)
    imu = corrupt(trip.imu, replace(GRADES["consumer"], **{name: true}))
    out = Outcome(trip, [fix for fix in trip.fixes if not 270 < seconds(fix) < 285], imu=imu)
    assert true / 3 < out.status.estimates[name][0] < true * 3
    assert f"Set imu.{name} to" in " ".join(out.said.values())
    assert out.worst("position", 100, 270) < 0.2
    out.assert_honest(100)
    out.assert_honest(270, 285)


def test_fixes_that_scatter_more_than_they_state():
    trip = drive(180, gnss_rate_hz=5, gnss_sigma_m=5.0)
    out = Outcome(trip, [replace(fix, sigma_enu_m=(0.5, 0.5, 1.0)) for fix in trip.fixes], WHEELED)
    assert out.status.estimates["gnss_position_sigma"][0] == pytest.approx(5, rel=0.4)
    assert "scatter" in out.said["gnss_position_noisy"]
    assert out.status.aids["gnss_position"].rejected < 0.05 * len(trip.fixes)
    assert out.worst("position", 60) < 8
    out.assert_honest(30)


def test_stamps_that_jitter():
    trip = drive(180, gnss_sigma_m=0.02)
    late_ns = np.random.default_rng(0).normal(0, 0.1 * SECOND, len(trip.fixes)).astype(int)
    fixes = [replace(f, stamp_ns=f.stamp_ns + ns) for f, ns in zip(trip.fixes, late_ns.tolist())]
    out = Outcome(trip, fixes, WHEELED)
    assert out.status.estimates["gnss_position_jitter_s"][0] == pytest.approx(0.1, rel=0.5)
    assert "jitter" in out.said["gnss_position_jitter"]
    assert out.worst("position", 60) < 4
    out.assert_honest(60)


@pytest.mark.parametrize("seed", [0, 5, 7])
def test_a_sound_imu_is_not_reported_as_wandering(seed):
    trip = drive(120, seed=seed)
    assert "accel_bias_instability" not in Outcome(trip, trip.fixes, WHEELED).status.estimates


@pytest.mark.parametrize("seed", [18, 22, 27])
def test_parking_does_not_tell_a_tilt_from_a_bias(seed):
    trip = simulated("drive", "consumer", 100, rest_s=60, rate_hz=100, seed=seed)
    _, rows = run([*trip.fixes, trip.imu], WHEELED)
    error, sigma = attitude_error(rows, trip.truth)[:, :2], rows["sigma_roll_pitch_heading_deg"]
    parked = sigma[seconds(rows) < 60, :2]
    assert (parked > 0.95 * parked[0]).all()
    assert (abs(error) < 3.5 * sigma[:, :2]).all()


@pytest.mark.long
def test_fixes_that_turn_noisy_on_the_way_are_not_chased():
    astray = 0
    for seed in range(30):
        at_s = 60 + seed
        clean, noisy = (
            simulated("drive", "consumer", at_s + 50, gnss_sigma_m=sigma_m, seed=seed, rate_hz=25)
            for sigma_m in (0.3, 3.0)
        )
        fixes = clean.fixes[:at_s] + noisy.fixes[at_s:]
        _, rows = run([*(replace(f, sigma_enu_m=(0.3, 0.3, 0.6)) for f in fixes), clean.imu], {})
        astray += horizontal_error(rows[seconds(rows) > at_s], clean.truth).max() > 20
    assert astray <= 1
