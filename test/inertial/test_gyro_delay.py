"""Gyros that read later than the accelerometers, on a simulated forearm that stirs quickly."""

import numpy as np
import pytest
from driving import SECOND, both, live, run
from scipy.spatial.transform import Rotation

from ins_node.measurements import ImuBlock

pytestmark = pytest.mark.long

RATE_HZ, FOREARM_M, STEP_S = 200, np.array([0.15, 0.03, 0.05]), 1e-4
HAND = {"vehicle": "handheld", "imu.grade": "consumer", "imu.sampling": "instant"}


def attitude(time_s):
    """After a rest it wags about each axis in turn."""
    time_s = time_s[:, None]
    moving = np.sin(np.pi / 2 * np.clip((time_s - 6) / 2, 0, 1))
    swell = 0.5 + 0.5 * np.sin(2 * np.pi * time_s / 23 + [0, 2, 4])
    return Rotation.from_rotvec(moving**2 * swell * np.sin(2 * np.pi * time_s / [0.7, 0.9, 1.1]))


def recorded(gyro_late_s, accel_late_s=0.0, duration_s=100):
    time_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    before, after = (attitude(time_s - gyro_late_s + step) for step in (-STEP_S, STEP_S))
    gyro = (before.inv() * after).as_rotvec() / (2 * STEP_S)
    before, now, after = (attitude(time_s - accel_late_s + step) for step in (-STEP_S, 0, STEP_S))
    bend = before.apply(FOREARM_M) - 2 * now.apply(FOREARM_M) + after.apply(FOREARM_M)
    accel = now.inv().apply(bend / STEP_S**2 + [0, 0, 9.806])
    noise = np.random.default_rng(0).normal(size=(2, *gyro.shape))
    stamps = 1_700_000_000 * SECOND + np.arange(len(gyro)) * (SECOND // RATE_HZ)
    return ImuBlock(stamps, gyro + 0.004 + 2e-3 * noise[0], accel + 0.03 + 0.03 * noise[1])


def tilt_deg(rows):
    """Over the second half: the errors, and their sigmas."""
    rows = rows[len(rows) // 2 :]
    ours = Rotation.from_euler("xyz", rows["roll_pitch_heading_deg"] * [1, -1, -1], degrees=True)
    up = (ours * attitude(rows["stamp_ns"] / SECOND - 1.7e9).inv()).apply([0, 0, 1])
    sigmas = rows["sigma_roll_pitch_heading_deg"][:, :2].max(axis=1)
    return np.degrees(np.hypot(up[:, 0], up[:, 1])), sigmas


def forward_and_smoothed_deg(imu, gyro_delay=None):
    """The RMS errors. Where the delay is left open, the sigmas must cover it."""
    parameters = HAND | ({} if gyro_delay is None else {"imu.gyro_delay": gyro_delay})
    found = [tilt_deg(rows) for rows in both([imu], parameters)]
    if gyro_delay is None:
        assert all(np.mean(errors > 3 * sigmas) < 0.01 for errors, sigmas in found)
    return np.array([np.sqrt(np.mean(errors**2)) for errors, _ in found])


@pytest.fixture(scope="module")
def on_time_deg():
    return forward_and_smoothed_deg(recorded(0), gyro_delay=0)


@pytest.mark.parametrize(("gyro_late_s", "accel_late_s"), [(0.005, 0), (0, 0.005)])
def test_a_stated_delay_leaves_no_trace_whichever_is_late(on_time_deg, gyro_late_s, accel_late_s):
    imu = recorded(gyro_late_s, accel_late_s)
    found_deg = forward_and_smoothed_deg(imu, gyro_delay=gyro_late_s - accel_late_s)
    assert found_deg == pytest.approx(on_time_deg, rel=0.05)


def test_no_delay_is_invented(on_time_deg):
    assert forward_and_smoothed_deg(recorded(0)) == pytest.approx(on_time_deg, rel=0.05)


def test_a_delay_is_learnt_and_kept(replayed):
    imu = recorded(0.006, duration_s=600)
    assert (forward_and_smoothed_deg(imu) < 0.5 * forward_and_smoothed_deg(imu, 0)).all()
    summary = replayed(list(live(imu, size=5000)), HAND, report=False)[1]
    estimate = summary["estimates"]["gyro_delay_s"]
    assert abs(estimate["value"] - 0.006) < 3 * estimate["sigma"] < 0.004
    assert summary["learnt"] == {"imu.gyro_delay": pytest.approx(estimate["value"], abs=1e-4)}


@pytest.mark.parametrize("given", [{"vehicle": "free"}, {"imu.gyro_delay": 0.0}])
def test_it_is_learnt_only_in_the_hand_and_where_it_is_not_stated(given):
    assert "gyro_delay_s" in run([recorded(0.003)], HAND)[0].estimates
    assert "gyro_delay_s" not in run([recorded(0.003)], HAND | given)[0].estimates
