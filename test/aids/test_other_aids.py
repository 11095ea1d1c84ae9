"""Standstill, wheels, magnetometer, barometer, initialpose, and gravity when there is no aid."""

import numpy as np
import pytest
from driving import (
    PLACE,
    PURE,
    SECOND,
    attitude_error,
    changed,
    horizontal_error,
    mounted,
    pick,
    position_error,
    run,
    said,
    seconds,
    simulated,
    wrapped,
)
from scipy.spatial.transform import Rotation

from ins_node.measurements import MagneticField, PoseReset, Pressure, WheelSpeed

KNOWN = PLACE | {"initial.heading": 30}


def attitudes(truth):
    angles = np.column_stack([truth.roll_deg, truth.pitch_deg, truth.heading_deg])
    return Rotation.from_euler("xyz", angles, degrees=True)


def test_standstill_holds_position_and_heading():
    trip = simulated("rest", "consumer", 120, rate_hz=25)
    _, rows = run([trip.imu], KNOWN)
    assert rows["at_rest"].mean() > 0.99
    assert np.abs(rows["position_ned_m"]).max() < 0.05
    assert np.abs(attitude_error(rows, trip.truth)[:, 2]).max() < 0.3


@pytest.mark.parametrize("grade", ["consumer", "industrial"])
@pytest.mark.parametrize("speed", [0.3, 10.0])
def test_standstill_does_not_fire_in_a_smooth_cruise(grade, speed):
    imu = changed(simulated("rest", grade, 40, rate_hz=25).imu)
    imu.accel[(seconds(imu) > 8) & (seconds(imu) <= 10), 0] += speed / 2
    _, rows = run([imu], {"imu.grade": grade, "aiding.position_limit": 1e4})
    assert not rows["at_rest"][seconds(rows) > 9].any()
    travelled = np.hypot(*rows["position_ned_m"][seconds(rows) <= 13][-1, :2])
    assert travelled == pytest.approx(4 * speed, rel=0.05, abs=0.25)


@pytest.mark.parametrize("rate_deg", [0.2, 1.0])
def test_standstill_does_not_fire_in_a_slow_turn(rate_deg):
    imu = changed(simulated("rest", "consumer", 50, rate_hz=25).imu)
    imu.gyro[seconds(imu) > 10, 2] -= np.radians(rate_deg)
    _, rows = run([imu], KNOWN)
    assert not rows["at_rest"][seconds(rows) > 11].any()
    assert rows["roll_pitch_heading_deg"][-1, 2] - 30 == pytest.approx(40 * rate_deg, abs=1.0)


def test_standstill_is_found_again_after_a_move():
    imu = changed(simulated("rest", "consumer", 30, rate_hz=25).imu)
    during = (seconds(imu) > 8) & (seconds(imu) <= 12)
    imu.accel[during, 0] += np.sin(np.pi * (seconds(imu)[during] - 8) / 2)
    _, rows = run([imu], KNOWN)
    assert rows["at_rest"][seconds(rows) > 14].all()
    assert np.hypot(*rows["position_ned_m"][-1, :2]) == pytest.approx(8 / np.pi, abs=0.1)


@pytest.mark.long
def test_rest_refines_the_gyrocompass_heading():
    trip = simulated("rest", "navigation", 600, rate_hz=20)
    _, rows = run([trip.imu], PLACE | {"imu.grade": "navigation", "alignment.duration": 20})
    sigma = rows["sigma_roll_pitch_heading_deg"][:, 2]
    assert abs(attitude_error(rows, trip.truth)[-1, 2]) < 3 * sigma[-1] < 0.25 < sigma[0]


def test_mounting_and_wheel_scale_are_estimated():
    trip = simulated("drive", "consumer", 150, rate_hz=25, wheel_scale=0.97)
    mount = Rotation.from_euler("xyz", [0, 4, -6], degrees=True)
    measurements = [*trip.fixes, *trip.speeds, mounted(trip.imu, mount)]
    estimates = run(measurements, {"vehicle": "wheeled"})[0].status.estimates
    assert estimates["mount_pitch_deg"][0] == pytest.approx(4, abs=0.3)
    assert estimates["mount_yaw_deg"][0] == pytest.approx(-6, abs=0.5)
    assert estimates["wheel_scale"][0] == pytest.approx(1 / 0.97, abs=0.003)


def test_wheels_alone_dead_reckon_and_reveal_no_heading():
    trip = simulated("drive", "consumer", 70, rate_hz=25)
    speeds = list(trip.speeds)
    speeds[400] = WheelSpeed(speeds[400].stamp_ns, 143.6)
    navigator, rows = run([*speeds, trip.imu], KNOWN | {"vehicle": "wheeled"})
    assert navigator.status.aids["wheel_speed"].rejected == 1
    assert horizontal_error(rows, trip.truth)[-1] < 0.02 * np.linalg.norm(
        rows["position_ned_m"][-1]
    )
    assert rows["sigma_roll_pitch_heading_deg"][:, 2].min() > 1.99


def test_mecanum_wheels_move_sideways():
    imu = changed(simulated("rest", "consumer", 20, rate_hz=25).imu)
    imu.accel[(seconds(imu) > 8) & (seconds(imu) <= 10), 1] += 0.25
    left = np.clip((seconds(imu) - 8) * 0.25, 0, 0.5)
    speeds = [WheelSpeed(int(ns), 0.0, None, v) for ns, v in zip(imu.stamp_ns, left)]
    _, rows = run([*speeds, imu])
    assert rows["position_ned_m"][-1, :2] == pytest.approx([5.5, 0], abs=0.15)


def fields(truth, declination_deg):
    earth = Rotation.from_euler("z", declination_deg, degrees=True).apply([2e-5, 0, 4e-5])
    in_flu = attitudes(truth).inv().apply(earth) * [1, -1, -1]
    return [MagneticField(int(ns), tuple(field)) for ns, field in zip(truth.stamp_ns, in_flu)]


@pytest.mark.parametrize("from_s", [0, 5])
def test_magnetic_heading_with_declination_and_a_disturbance(from_s):
    trip = simulated("drive", "consumer", 50, rate_hz=25)
    readings = [
        MagneticField(f.stamp_ns, tuple(np.add(f.field_tesla, [2e-5, 3e-5, 0])))
        if 30 < seconds(f) < 40
        else f
        for f in fields(trip.truth, 12)
        if seconds(f) >= from_s
    ]
    options = {"magnetometer.enabled": True, "magnetometer.declination": 12}
    navigator, rows = run([*readings, *trip.speeds, trip.imu], options)
    assert navigator.alignment.heading_source == "magnetometer"
    assert navigator.alignment.heading == pytest.approx(30, abs=4)
    assert np.abs(attitude_error(rows, trip.truth)[seconds(rows) > 6, 2]).max() < 4
    assert navigator.status.aids["magnetometer"].rejected >= 240
    assert run([*readings, trip.imu])[0].alignment.heading_source == "none"


def test_the_magnetometer_never_tilts():
    trip = simulated("rest", "consumer", 30, rate_hz=25)
    bent = fields(trip.truth, 0)[:200] + fields(trip.truth, 8)[200:]
    options = {"magnetometer.enabled": True, "standstill.enabled": False, "imu.gyro_noise": 20}
    options["aiding.position_limit"] = 1e6
    steady, turned = (run([*f, trip.imu], options)[1] for f in (fields(trip.truth, 0), bent))
    change = wrapped(turned["roll_pitch_heading_deg"] - steady["roll_pitch_heading_deg"])
    assert abs(change[-1, 2]) > 2
    assert np.abs(change[:, :2]).max() < 1e-3


def test_the_barometer_holds_the_height():
    trip = simulated("flight", "industrial", 90, rate_hz=25)
    noise = np.random.default_rng(0).normal(0, 0.3, len(trip.truth.stamp_ns))
    pressure = 100_200 * (1 - (trip.truth.altitude_m + noise) / 44330.8) ** 5.25588
    readings = [Pressure(int(ns), p) for ns, p in zip(trip.truth.stamp_ns, pressure)]
    options = KNOWN | {"imu.grade": "industrial", "aiding.position_limit": 1e5}
    aided, alone = (
        np.abs(position_error(run([*aids, trip.imu], options)[1], trip.truth)[:, 2])
        for aids in (readings, [])
    )
    assert np.ptp(trip.truth.altitude_m) > 20
    assert aided.max() < 2 < alone.max()


@pytest.mark.parametrize("cut", [25, 200])
def test_initialpose_sets_position_and_heading(cut):
    imu = simulated("rest", "consumer", 12, rate_hz=25).imu
    pose = PoseReset(0, 12.0, -7.0, np.radians(120), frame_id="map")
    elsewhere = PoseReset(0, 99.0, 99.0, 0.0, frame_id="odom")
    navigator, rows = run([pick(imu, slice(0, cut)), pose, elsewhere, pick(imu, slice(cut, None))])
    assert rows["position_ned_m"][-1, :2] == pytest.approx([-7, 12], abs=0.02)
    assert rows["roll_pitch_heading_deg"][-1, 2] == pytest.approx(330, abs=0.2)
    assert navigator.status.heading_source == "given"
    assert np.abs(rows["odom_position"]).max() < 0.05
    assert "not in the map frame" in said(navigator)


@pytest.mark.long
def test_with_no_aid_tilt_stays_right_for_hours_and_nothing_flies_away():
    trip = simulated("sway", "consumer", 2 * 3600, rate_hz=20)
    imu = changed(trip.imu)
    imu.gyro[imu.stamp_ns > imu.stamp_ns[0] + 5 * SECOND, 2] += 0.1  # never at rest
    navigator, rows = run([imu], {"vehicle": "free"})
    assert np.abs(attitude_error(rows, trip.truth)[:, :2]).max() < 4
    assert np.abs(rows["position_ned_m"]).max() < 30
    assert np.abs(rows["odom_position"]).max() < 100
    assert not navigator.status.position_known
    assert rows["sigma_position_ned_m"][-1, 0] > 1000
    assert "aiding.position_limit" in said(navigator)
    assert np.abs(run([imu], PURE)[1]["position_ned_m"]).max() > 1e4
