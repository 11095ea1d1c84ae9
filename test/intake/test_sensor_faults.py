"""Faults of the IMU itself are named, and the sound motions that resemble them are not."""

import numpy as np
import pytest
from driving import PURE, changed, live, run, said, simulated

from benchmarks import field_trials
from ins_node.intake.notices import Notices
from ins_node.intake.values import Screen
from ins_node.measurements import ImuBlock

G = 9.80665


def parked(seconds, noise=1.0, rate_hz=100):
    """The times, and an IMU whose readings may be edited."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    gyro, accel = noise * np.random.default_rng(0).normal(size=(2, len(time_s), 3))
    stamp_ns = np.round((time_s + 100) * 1e9).astype(np.int64)
    return time_s, ImuBlock(stamp_ns, 1e-3 * gyro, 0.02 * accel + [0, 0, G])


def screened(*blocks, units=("rad/s", "m/s^2")):
    """The notices, and the samples that pass."""
    screen, notices = Screen(*units, 4100, 33), Notices()
    parts = [screen.add(b.stamp_ns, b.gyro, b.accel, notices).copy() for b in blocks]
    screen.flush(notices)
    return notices, np.concatenate(parts)


@pytest.mark.parametrize("dies_s", [0, 3])
def test_a_gyro_that_reads_zero(dies_s):
    time_s, imu = parked(8)
    imu.accel[time_s > 5, 0] += 0.5
    imu.gyro[time_s >= dies_s] = 0
    assert set(screened(imu)[0]) == {"gyro_zero"}


def test_a_dead_band_at_rest_and_in_a_lift_is_no_fault():
    time_s, imu = parked(20)
    imu.accel[time_s > 15, 2] += 1
    assert not screened(changed(imu, gyro=0 * imu.gyro))[0]


def test_an_ideal_imu_is_neither_dead_nor_frozen_nor_saturated():
    time_s, imu = parked(20, noise=0)
    imu.accel[:, 0] = np.interp(time_s, [2, 3, 6, 7], [0, 1, 1, 0])
    imu.gyro[(time_s > 10) & (time_s < 15), 2] = 3.0
    assert not screened(imu)[0]


@pytest.mark.parametrize("blank", [0.0, np.nan])
@pytest.mark.parametrize("every", [2, 5])
def test_separate_messages_are_named_and_paired(blank, every):
    _, imu = parked(8, rate_hz=200)
    accels_turn = np.arange(len(imu.stamp_ns)) % every == 0
    imu.gyro[accels_turn], imu.accel[~accels_turn] = blank, blank
    navigator, rows = run([imu], PURE)
    assert "alternate" in said(navigator)
    assert "accel_unit" not in said(navigator)
    assert np.abs(rows["position_ned_m"][-1]).max() < 1


@pytest.mark.parametrize("method", ["auto", "given"])
@pytest.mark.parametrize("rate_hz", [25, 200])
def test_increments_sent_as_rates(method, rate_hz):
    _, imu = parked(5, rate_hz=rate_hz)
    increments = changed(imu, gyro=imu.gyro / rate_hz, accel=imu.accel / rate_hz)
    navigator, _ = run([increments], {"alignment.method": method})
    assert "increments" in (navigator.status.fault or said(navigator))
    assert "accel_unit" not in said(navigator)


@pytest.mark.parametrize("units", [("rad/s", "m/s^2"), ("deg/s", "g")])
@pytest.mark.parametrize("hertz", [0.3, 37], ids=["swung", "shaken"])
@pytest.mark.parametrize(
    ("field", "limit", "words"),
    [
        ("gyro", np.radians(100), "gyro's z axis clips at 100 deg/s"),
        ("gyro", np.radians(245), "gyro's z axis clips at 245 deg/s"),
        ("gyro", np.radians(573), "gyro's z axis clips at 573 deg/s"),
        ("accel", 2 * G, "accelerometer's z axis clips at 2.0 g"),
        ("accel", 8 * G, "accelerometer's z axis clips at 8.0 g"),
    ],
)
def test_clipping_is_named_with_its_range(units, hertz, field, limit, words):
    def notices(clip):
        time_s, imu = parked(5)
        axis = getattr(imu, field)[:, 2]
        axis += 1.2 * limit * np.sin(2 * np.pi * hertz * time_s) * (time_s > 1)
        axis[:] = axis.clip(-clip, 0.9999 * clip)  # an integer's range is not symmetric
        if units[1] == "g":
            imu = changed(imu, gyro=np.degrees(imu.gyro), accel=imu.accel / G)
        return screened(imu, units=units)[0]

    assert words in notices(limit)["imu_saturated"].message
    assert "larger range" in notices(limit)["imu_saturated"].message
    assert "imu_saturated" not in notices(np.inf)


def test_a_coarse_gyro_on_a_turntable_does_not_clip():
    time_s, imu = parked(30)
    imu.gyro[:, 2] += np.interp(time_s, [1, 10], [0, 3])
    assert not screened(changed(imu, gyro=np.round(imu.gyro / 1e-3) * 1e-3))[0]


def test_a_multirotor_feels_its_thrust_and_is_not_in_degrees():
    time_s, imu = parked(30)
    imu.gyro[:, 1] += 0.6 * np.cos(1.2 * time_s)  # it pitches by 29 degrees either way
    assert not screened(imu)[0]
    assert "gyro_unit" in screened(changed(imu, gyro=np.degrees(imu.gyro)))[0]


@pytest.mark.parametrize("size", [1, 1000])
def test_a_tap_rings_and_a_spike_does_not(size):
    _, imu = parked(5)
    imu.accel[100:106, 2] += [125, -130, -70, 90, -55, 10]
    imu.accel[200:203, 0] += [-115, -20, 60]
    imu.accel[[300, 499], 1] += 150
    notices, samples = screened(*live(imu, size=size))
    assert notices["imu_spike"].count == 2
    assert np.array_equal(samples["accel"], np.delete(imu.accel, [300, 499], axis=0))


@pytest.mark.parametrize("falling", [10, 25, 60])
def test_a_simulator_drops_its_robot_into_the_world(falling):
    _, imu = parked(10, noise=0)
    imu.accel[:falling] = 0
    imu.accel[falling, 2] += falling * G
    navigator, rows = run([imu])
    assert set(navigator.notices) <= {"no_heading", "restarted", "hard_landing"}
    assert np.abs(rows["position_ned_m"][-1]).max() < 0.1


def test_an_ideal_drive_is_silent():
    assert not screened(changed(simulated("drive", None, 40).imu))[0]


@pytest.mark.long
def test_real_recordings_are_silent_unless_in_degrees(data):
    for path in sorted(data.glob("*/imu.csv.gz")):
        blocks = [changed(block) for block in field_trials.read(f"{path.parent.name}/{path.name}")]
        assert not screened(*blocks)[0], path
        if path.parent.name != "laser_gyro":  # which hardly turns
            in_degrees = [changed(block, gyro=np.degrees(block.gyro)) for block in blocks]
            assert "gyro_unit" in screened(*in_degrees)[0], path


def test_a_true_spin_of_1000_deg_per_s_draws_no_advice():
    time_s, imu = parked(20)
    imu.gyro[:, 2] += np.radians(np.interp(time_s, [5, 7, 15, 17], [0, 1000, 1000, 0]))
    assert not screened(imu)[0]
    assert set(screened(changed(imu, gyro=np.degrees(imu.gyro) * [1, 1, 0.02]))[0]) == {"gyro_unit"}


def test_a_long_fall_draws_no_advice_once_weight_has_been_felt():
    time_s, imu = parked(12)
    imu.accel[time_s > 4, 2] -= G
    assert not screened(imu)[0]


def test_a_driver_that_sends_each_sample_four_times_is_not_frozen():
    _, imu = parked(20, rate_hz=400)
    held = np.arange(len(imu.stamp_ns)) // 4 * 4
    assert not screened(changed(imu, gyro=imu.gyro[held], accel=imu.accel[held]))[1]["blind"].any()
