"""The IMU is a source that can be wrong: the aids carry the solution, with an honest sigma."""

from decimal import Decimal

import numpy as np
import pytest
from driving import changed, pick, run, seconds
from faults import BLIND, WHEELED, Outcome, drive, with_odometry

from ins_node import Config, Smoother
from ins_node.navigator.live import LiveNavigator

pytestmark = pytest.mark.long


def failing(imu, kind, start_s, end_s):
    inside = (seconds(imu) >= start_s) & (seconds(imu) < end_s)
    if kind == "silent":
        return pick(imu, ~inside)
    gyro, accel = imu.gyro.copy(), imu.accel.copy()
    for readings in (gyro, accel):
        readings[inside] = readings[inside][0] * (kind == "frozen")
    return changed(imu, gyro=gyro, accel=accel)


@pytest.mark.parametrize("kind", ["frozen", "zero", "silent"])
def test_wheels_carry_it_through_a_bend_with_no_new_alignment(kind):
    trip = drive(45)
    out = Outcome(trip, with_odometry(trip), BLIND, failing(trip.imu, kind, 25, 31))
    assert len(out.navigator.alignments) == 1
    assert np.diff(out.time_s).max() < 0.11
    assert out.worst("heading") < 3
    assert out.worst("position") < 10  # of 450 m
    assert ("imu_silent" if kind == "silent" else "imu_frozen") in out.said
    assert out.status.level == "ok"
    out.assert_honest()


@pytest.mark.parametrize("kind", ["frozen", "zero", "silent"])
def test_the_sigma_grows_while_it_lasts_and_fixes_hold_the_position(kind):
    trip = drive(90, gnss_rate_hz=5, gnss_sigma_m=0.3)
    out = Outcome(trip, trip.fixes, {}, failing(trip.imu, kind, 57, 62))
    assert out.sigma("heading", 60) > 5 * out.sigma("heading", 56.9)
    assert out.worst("position", 50) < 3
    out.assert_honest(50)


def test_a_silence_is_smoothed_like_any_other_time():
    trip = drive(60)
    imu = failing(trip.imu, "silent", 40, 44)
    with Smoother(Config.from_parameters(WHEELED | {"imu.grade": "consumer"})) as smoother:
        for measurement in [*trip.fixes, *with_odometry(trip), imu]:
            smoother.add(measurement)
        smoother.flush()
        rows, status = np.concatenate(list(smoother.smoothed())), smoother.status
    assert np.diff(seconds(rows)).max() < 0.11
    assert (status.samples_used, status.samples_dropped) == (len(imu.stamp_ns), 0)


def test_a_silence_gives_the_same_rows_however_the_samples_are_cut():
    trip = drive(50)
    imu = failing(failing(trip.imu, "silent", 30, 31), "silent", 40, 44)
    whole = run([*trip.fixes, imu], WHEELED)[1]
    parts = [pick(imu, slice(at, at + 37)) for at in range(0, len(imu.stamp_ns), 37)]
    assert np.array_equal(run([*trip.fixes, *parts], WHEELED)[1]["q_eb"], whole["q_eb"])


@pytest.mark.parametrize("held_up", [False, True])
def test_live_solutions_come_during_a_silence_and_change_none_after_it(held_up):
    trip = drive(40)
    speeds, imu = with_odometry(trip), trip.imu if held_up else failing(trip.imu, "silent", 25, 31)
    navigator, during = LiveNavigator(Config.from_parameters(BLIND)), []
    for measurement in [*(s for s in speeds if seconds(s) < 25), pick(imu, seconds(imu) < 25)]:
        navigator.add(measurement)
    for speed in (s for s in speeds if seconds(s) >= 25):
        navigator.add(speed)
        during += [navigator.carry_on()] if seconds(speed) < 31 else []
    during, after = np.concatenate(during), navigator.add(pick(imu, seconds(imu) >= 25))
    assert seconds(during) == pytest.approx(np.arange(25.1, 30.95, 0.1), abs=0.03)
    assert 0 < seconds(after)[0] - seconds(during)[-1] < 0.11
    replayed = run([*speeds, imu], BLIND)[1]
    assert np.array_equal(after["position_ned_m"], replayed["position_ned_m"][-len(after) :])
    at = np.searchsorted(replayed["stamp_ns"], during["stamp_ns"])
    apart_m = during["position_ned_m"] - replayed["position_ned_m"][at]
    assert abs(apart_m[:, :2]).max() < 1  # of 80 m


def test_runs_of_corrupt_samples_are_dropped():
    trip = drive(60)
    gyro = trip.imu.gyro.copy()
    for length, at in enumerate(np.searchsorted(seconds(trip.imu), range(20, 50, 5)), 1):
        gyro[at : at + length, length % 3] = 6.0
    out = Outcome(trip, trip.speeds, BLIND, changed(trip.imu, gyro=gyro))
    assert out.navigator.notices["imu_spike"].count == 21
    assert out.worst("heading") < Outcome(trip, trip.speeds, BLIND).worst("heading") + 0.2


def test_a_gyro_that_clips_grows_the_sigma_while_it_does():
    trip, limit = drive(20, rest_s=30), np.radians(250)
    rate = np.interp(seconds(trip.imu), [10, 11, 13, 14], [0, 1.2 * limit, 1.2 * limit, 0])
    gyro = np.clip(trip.imu.gyro + np.outer(rate, [0, 0, 1]), -limit, limit)
    _, rows = run([changed(trip.imu, gyro=gyro)], BLIND)
    sigmas_deg = rows["sigma_roll_pitch_heading_deg"][np.searchsorted(seconds(rows), [10.7, 12]), 2]
    assert sigmas_deg[0] < 5
    assert 25 < sigmas_deg[1] < 104  # 50 degrees are lost by then


@pytest.mark.parametrize(("sensor", "step"), [("gyro", np.radians(1)), ("accel", 0.5)])
def test_a_bias_that_steps_is_found_within_seconds(sensor, step):
    trip = drive(90, gnss_rate_hz=5, gnss_sigma_m=0.02)
    stepped = getattr(trip.imu, sensor) + np.outer(seconds(trip.imu) > 55, [step, 0, 0])
    out = Outcome(trip, trip.fixes + trip.speeds, WHEELED, changed(trip.imu, **{sensor: stepped}))
    biases = out.rows["gyro_bias_rad_per_s" if sensor == "gyro" else "accel_bias_mps2"][:, 0]
    before, after = biases[np.searchsorted(out.time_s, [55, 70])]
    assert after - before == pytest.approx(step, rel=0.25)
    assert out.worst("position", 50) < 1
    out.assert_honest(50)


@pytest.mark.parametrize("seed", [1, 4, 10])
def test_the_fixes_stay_in_use_when_no_slip_sees_a_bias_step_first(seed):
    trip = drive(70, gnss_rate_hz=5, gnss_sigma_m=0.02, seed=seed)
    gyro = trip.imu.gyro + np.outer(seconds(trip.imu) > 55, [np.radians(1), 0, 0])
    out = Outcome(trip, trip.fixes + trip.speeds, WHEELED, changed(trip.imu, gyro=gyro))
    assert out.worst("position", 50) < 0.5


@pytest.mark.parametrize("scale", [0.9, 1.15])
def test_a_wrong_scale_of_the_gyro_is_found_and_named(scale):
    trip = drive(90, gnss_rate_hz=5, gnss_sigma_m=0.02)
    imu = changed(trip.imu, gyro=scale * trip.imu.gyro)
    out = Outcome(trip, trip.fixes + trip.speeds, WHEELED, imu)
    assert abs(Decimal(out.said["gyro_scale"].split()[5]) - Decimal(str(scale))) <= Decimal("0.02")
    assert out.worst("heading", 55) < 3  # of the 13 degrees that a quarter turn would cost
    out.assert_honest(55)
