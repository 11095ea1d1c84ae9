"""Levelling and gyrocompassing: the right answer, or the reason why not."""

import numpy as np
import pytest
from driving import (
    ORIGIN,
    PLACE,
    PURE,
    attitude_error,
    changed,
    horizontal_error,
    pick,
    run,
    said,
    seconds,
    simulated,
    wrapped,
)
from scipy.spatial.transform import Rotation

from ins_node import Config, Navigator
from ins_node.inertial import alignment

NAVIGATION = {"imu.grade": "navigation", "alignment.duration": 60}


def parked(grade="navigation", scenario="rest", **settings):
    return simulated(scenario, grade, 62, rate_hz=20, **settings)


def test_closed_forms_on_a_still_base(truth):
    state = truth.evaluate("rest", np.zeros(1))
    force, rate = state.accel[0], state.gyro[0]
    assert alignment.level(force) == pytest.approx((0.02, -0.03))
    assert alignment.gyrocompass(force, rate) == pytest.approx((0.02, -0.03, 0.7))
    assert alignment.latitude(force, rate) == pytest.approx(truth.LAT0)


def test_the_inertial_fit_in_any_frame():
    time_s, latitude = np.arange(0.0, 100.0, 0.01), 0.8
    pole = np.array([np.cos(latitude), 0, -np.sin(latitude)])
    force_n = Rotation.from_rotvec(np.outer(time_s - time_s[-1], pole) * 7.292115e-5).apply(
        [0, 0, -9.8]
    )
    frame = Rotation.from_rotvec([1.0, -2.0, 0.5])
    sway = 0.01 * np.sin(9 * time_s)[:, None] * [1, 1, 0]
    velocity = frame.inv().apply(np.cumsum(force_n, axis=0) * 0.01 + sway + 5.0)
    fit = alignment.fit_inertial(time_s, velocity, latitude)
    assert fit.c_ni == pytest.approx(frame.as_matrix(), abs=2e-4)
    assert fit.residual_mps == pytest.approx(0.01 / np.sqrt(2), rel=0.01)


def test_a_gap_while_moving_at_the_start():
    trip = simulated("drive", "consumer", 40)
    kept = (seconds(trip.imu) > 25) & (np.abs(seconds(trip.imu) - 26.5) > 0.98)
    navigator, rows = run([*trip.speeds, pick(trip.imu, kept)])
    assert navigator.alignment.method == "in_motion"
    assert np.abs(attitude_error(rows, trip.truth)[0, :2]).max() < 18


@pytest.mark.parametrize(("latitude", "heading"), [(47, 30), (-35, 200), (0, 359.9), (80, 135)])
def test_finds_north_on_a_swaying_base(latitude, heading):
    trip = parked(scenario="sway", origin=(latitude, 8.0, 400.0), heading_deg=heading)
    navigator, rows = run([trip.imu], NAVIGATION | PLACE | {"initial.latitude": latitude})
    result, error = navigator.alignment, attitude_error(rows, trip.truth)[0]
    assert (result.heading_source, result.duration_s) == ("gyrocompass", 60)
    assert abs(error[2]) < 3 * result.heading_sigma < 3 / np.cos(np.radians(latitude))
    assert np.abs(error[:2]).max() < 0.02
    assert result.history[-1][3] == pytest.approx(result.heading)


def test_finds_north_without_a_place_and_stays_local():
    navigator, rows = run([parked().imu], NAVIGATION)
    assert navigator.alignment.heading_source == "gyrocompass"
    assert navigator.alignment.heading == pytest.approx(30, abs=0.5)
    assert np.isnan(rows["latitude_deg"]).all()


def test_mems_levels_measures_its_bias_and_says_that_north_is_unknown():
    imu = simulated("rest", None, 10).imu
    tilt = Rotation.from_euler("xy", [5, -12], degrees=True).inv()
    bias = np.radians([2.0, -1.0, 0.5])
    navigator, rows = run([changed(imu, gyro=imu.gyro + bias, accel=tilt.apply(imu.accel.copy()))])
    level = run([imu])[0].alignment
    result = navigator.alignment
    assert (result.roll - level.roll, result.pitch - level.pitch) == pytest.approx((5, 12), abs=0.1)
    assert (result.heading_source, result.heading_sigma > 100) == ("none", True)
    assert rows["gyro_bias_rad_per_s"][0] == pytest.approx(bias, abs=1e-4)
    assert "arbitrary" in said(navigator)


def test_mems_takes_the_heading_given():
    navigator, _ = run([simulated("rest", "consumer", 5).imu], {"initial.heading": -45})
    result = navigator.alignment
    assert result.heading_source == "given"
    assert (result.heading, result.heading_sigma) == pytest.approx((315, 2), abs=0.01)


@pytest.mark.parametrize(
    ("grade", "true_latitude", "stated_latitude", "cause"),
    [
        ("consumer", 47, 47, "check imu.grade"),
        ("industrial", 47, 47, "check imu.grade"),
        ("navigation", 89, 89, "latitude 85"),
        ("navigation", 47, 10, "as at latitude 47 deg: check initial.latitude"),
        ("navigation", 47, -47, "as at latitude 47 deg: check initial.latitude"),
    ],
)
def test_no_false_north(grade, true_latitude, stated_latitude, cause):
    trip = parked(grade, origin=(true_latitude, *ORIGIN[1:]))
    navigator, rows = run([trip.imu], NAVIGATION | PLACE | {"initial.latitude": stated_latitude})
    assert navigator.alignment.heading_source == "none"
    assert cause in said(navigator)
    assert np.abs(attitude_error(rows, trip.truth)[-1, :2]).max() < 2


@pytest.mark.parametrize(
    ("grade", "rest_s", "duration_s", "source"),
    [("navigation", 50, 120, "gyrocompass"), ("consumer", 4, 10, "given")],
)
def test_driving_off_finishes_early_and_loses_no_motion(grade, rest_s, duration_s, source):
    trip = simulated("drive", grade, rest_s + 12, rest_s=rest_s, rate_hz=20)
    options = {"imu.grade": grade, "alignment.duration": duration_s, "initial.heading": 30}
    navigator, rows = run([trip.imu], PLACE | PURE | options)
    assert "finished early" in said(navigator)
    assert navigator.alignment.heading_source == source
    assert abs(wrapped(navigator.alignment.heading - 30)) < 3 * navigator.alignment.heading_sigma
    sigma_m = np.hypot(*rows["sigma_position_ned_m"][-1, :2])
    assert horizontal_error(rows, trip.truth)[-1] < 3 * sigma_m


def test_an_early_bump_starts_it_again():
    imu = changed(simulated("rest", "consumer", 8).imu)
    imu.gyro[(seconds(imu) > 0.5) & (seconds(imu) < 0.9), 2] += 0.3
    navigator, rows = run([imu])
    assert "started again" in said(navigator)
    assert seconds(rows)[0] > 3.9
    clean = run([simulated("rest", "consumer", 8).imu])[1]
    assert rows["gyro_bias_rad_per_s"][0] == pytest.approx(
        clean["gyro_bias_rad_per_s"][0], abs=5e-4
    )


def test_a_start_in_motion_is_rough_and_says_so():
    trip = simulated("drive", "consumer", 40)
    moving = pick(trip.imu, seconds(trip.imu) > 25)
    navigator, rows = run([*trip.speeds, moving])
    assert navigator.alignment.method == "in_motion"
    assert "levelled roughly" in said(navigator)
    error, sigma = attitude_error(rows, trip.truth)[0], rows["sigma_roll_pitch_heading_deg"][0]
    assert sigma[0] > 3
    assert (np.abs(error[:2]) < 3 * sigma[:2]).all()


@pytest.mark.parametrize("fault", ["gravity", "bias", "engine"])
def test_aligns_all_the_same(fault):
    trip = simulated("rest", "consumer", 20, rate_hz=100)
    imu = changed(trip.imu)
    if fault == "gravity":
        imu.accel[:] *= 1.05
    elif fault == "bias":
        imu.gyro[:] += np.radians(2.0)
    else:
        shake = np.sin(2 * np.pi * 27.3 * seconds(imu))[:, None]
        imu.accel[:] += shake * [0.4, 0.3, 0.8]
        imu.gyro[:] += shake * np.radians([2.0, 3.0, 1.0])
    navigator, rows = run([imu])
    assert (navigator.alignment.method, navigator.alignment.duration_s) == ("level", 3)
    assert np.abs(attitude_error(rows, trip.truth)[:, :2]).max() < 2.5
    assert rows["at_rest"].mean() > 0.95
    assert np.abs(rows["position_ned_m"]).max() < 0.05


def test_realigning_keeps_the_map_the_place_and_the_heading():
    trip = simulated("rest", "consumer", 20)
    navigator = Navigator(Config.from_parameters(PLACE | {"initial.heading": 30}))
    before = navigator.add(pick(trip.imu, slice(0, 500)))
    navigator.realign()
    assert not len(navigator.add(pick(trip.imu, slice(500, 575))))
    assert navigator.status.state == "aligning"
    assert navigator.status.alignment_progress == pytest.approx(0.5, abs=0.02)
    after = navigator.add(pick(trip.imu, slice(575, None)))
    assert np.array_equal(after["origin_e"][0], before["origin_e"][0])
    assert after["position_ned_m"][0] == pytest.approx(before["position_ned_m"][-1], abs=1e-6)
    assert navigator.alignment.heading == pytest.approx(30, abs=0.2)
