"""Tilt and biases from the IMU alone, in a simulated hand."""

import numpy as np
import pytest
from driving import SECOND, run
from scipy.spatial.transform import Rotation

from ins_node.measurements import ImuBlock

pytestmark = pytest.mark.long

RATE_HZ, DURATION_S = 50, 180


def swing(time_s, sizes, periods_s):
    return np.multiply(sizes, np.sin(2 * np.pi * time_s[:, None] / periods_s))


def in_the_hand(angles_rad, travel_m, periods_s, rest_s=8, gyro_bias_deg=0, accel_bias=0):
    """It turns as it travels, as on an arm. Returns the solutions and their tilt errors."""
    time_s = np.arange(-1, DURATION_S * RATE_HZ + 1) / RATE_HZ
    begun = 0.5 - 0.5 * np.cos(np.pi * np.clip((time_s[:, None] - rest_s) / 3, 0, 1))
    attitude = Rotation.from_rotvec(begun * swing(time_s, angles_rad, periods_s))
    position = begun * swing(time_s, travel_m, np.take(periods_s, [1, 0, 2]))
    now = attitude[1:-1]
    gyro = (attitude[:-2].inv() * attitude[2:]).as_rotvec() * RATE_HZ / 2
    accel = now.inv().apply(np.diff(position, 2, axis=0) * RATE_HZ**2 + [0, 0, 9.806])
    noise = np.random.default_rng(0).normal(size=(2, *gyro.shape))
    stamps = 1_700_000_000 * SECOND + np.arange(len(gyro)) * (SECOND // RATE_HZ)
    gyro += np.radians(gyro_bias_deg) + 1e-3 * noise[0]
    imu = ImuBlock(stamps, gyro, accel + accel_bias + 0.02 * noise[1])
    navigator, rows = run([imu], {"vehicle": "handheld", "imu.sampling": "instant"})
    ours = Rotation.from_euler("xyz", rows["roll_pitch_heading_deg"] * [1, -1, -1], degrees=True)
    up = (ours * now[np.searchsorted(stamps, rows["stamp_ns"])].inv()).apply([0, 0, 1])
    tilt_deg = np.degrees(np.hypot(up[:, 0], up[:, 1]))
    assert (tilt_deg < 4 * rows["sigma_roll_pitch_heading_deg"][:, 1]).all()
    return navigator, rows, tilt_deg[-30 * RATE_HZ :]


@pytest.mark.parametrize("periods_s", [(0.9, 1.1, 1.4), (2.3, 2.9, 3.7)])
def test_travel_that_goes_with_turning_is_not_taken_for_bias(periods_s):
    _, rows, tilt_deg = in_the_hand((0.15, 0.15, 0.2), (0.35, -0.35, 0.2), periods_s)
    assert np.abs(rows["accel_bias_mps2"]).max() < 0.04
    assert tilt_deg.mean() < 0.3


def test_turning_in_place_reveals_the_accelerometer_bias():
    bias = np.array([0.15, -0.12, 0.1])
    _, rows, tilt_deg = in_the_hand((1, 1, 1.5), (0, 0, 0), (7, 11, 17), accel_bias=bias)
    assert np.abs(rows["accel_bias_mps2"][-1]) == pytest.approx(np.abs(bias), abs=0.04)
    assert tilt_deg.mean() < 0.3


@pytest.mark.parametrize("bias_deg", [(1, -0.7, 0.8), (-0.5, 1.2, -1)])
def test_the_gyro_bias_is_learnt_from_a_start_in_motion(bias_deg):
    navigator, rows, tilt_deg = in_the_hand(
        (0.8, 0.8, 1), (0.3, 0.3, 0.2), (9, 13, 4), rest_s=-3, gyro_bias_deg=bias_deg
    )
    assert "started_in_motion" in navigator.notices
    left_deg = np.abs(np.degrees(rows["gyro_bias_rad_per_s"][-1]) - bias_deg)
    assert left_deg[:2].max() < 0.1
    assert left_deg[2] < 0.4 * abs(bias_deg[2])  # this axis is mostly upright, and shows slowly
    assert tilt_deg.mean() < 1


def test_a_walk_across_a_room_and_back_tilts_little():
    _, _, tilt_deg = in_the_hand((0.1, 0.1, 1), (1.5, 1.5, 0), (8, 11, 13), rest_s=-3)
    assert tilt_deg.mean() < 1
