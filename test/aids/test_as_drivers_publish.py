"""The type of a fix's covariance, and a magnetometer with two axes."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from driving import attitude_error, horizontal_error, mounted, run, said, simulated, wrapped
from scipy.spatial.transform import Rotation

from ins_node.aids import registry
from ins_node.measurements import MagneticField


def fix_of(covariance, kind):
    stamp = SimpleNamespace(sec=1, nanosec=0)
    return registry.inputs()["gnss"].from_message(
        SimpleNamespace(
            header=SimpleNamespace(stamp=stamp, frame_id=""),
            status=SimpleNamespace(status=0),
            latitude=47.0,
            longitude=8.0,
            altitude=400.0,
            position_covariance=np.ravel(covariance),
            position_covariance_type=kind,
        )
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_full_covariance_is_covered_in_every_direction(seed):
    root = np.random.default_rng(seed).normal(size=(3, 3))
    covariance = root @ root.T
    taken = np.diag(np.square(fix_of(covariance, 3).sigma_enu_m))
    assert np.linalg.eigvalsh(taken - covariance).min() > -1e-12
    assert (np.diag(taken) <= 3 * np.diag(covariance)).all()
    for kind in (1, 2):
        assert np.square(fix_of(covariance, kind).sigma_enu_m) == pytest.approx(np.diag(covariance))


@pytest.mark.parametrize("placeholder_m", [0.01, 1e4])
def test_numbers_of_an_unknown_type_are_not_believed(placeholder_m):
    trip = simulated("rest", "consumer", 12, rate_hz=25, gnss_sigma_m=2.0)
    stated = fix_of(np.eye(3) * placeholder_m**2, 0)
    fixes = [
        dataclasses.replace(fix, sigma_enu_m=stated.sigma_enu_m, sigma_vouched=stated.sigma_vouched)
        for fix in trip.fixes
    ]
    navigator, rows = run([*fixes, trip.imu])
    sigma_m = np.hypot(*rows["sigma_position_ned_m"][:, :2].T)
    assert (horizontal_error(rows, trip.truth) < 2 * sigma_m).all()
    assert sigma_m[-1] < 4
    assert navigator.status.aids["gnss_position"].rejected == 0
    assert "position_covariance_type is UNKNOWN" in said(navigator)


def with_two_axes(lean_deg, third):
    trip = simulated("rest", "consumer", 12, rate_hz=25)
    lean = Rotation.from_euler("x", lean_deg, degrees=True)
    level = Rotation.from_euler("z", 30, degrees=True).apply([20e-6, 0, -45e-6])
    x, y, _ = lean.inv().apply(level)
    fields = [MagneticField(int(at), (x, y, third)) for at in trip.imu.stamp_ns]
    calibrated = {"magnetometer.enabled": True, "magnetometer.hard_iron": [0, 0, 0]}
    return trip, *run([*fields, mounted(trip.imu, lean)], calibrated)


@pytest.mark.parametrize("third", [np.nan, 0.0])
def test_a_level_magnetometer_needs_only_two_axes(third):
    trip, navigator, rows = with_two_axes(0, third)
    assert navigator.status.heading_source == "magnetometer"
    assert np.abs(attitude_error(rows, trip.truth)[:, 2]).max() < 4
    assert rows["sigma_roll_pitch_heading_deg"][-1, 2] < 6


def test_the_sigma_covers_what_leaning_does_to_two_axes():
    _, _, rows = with_two_axes(8, np.nan)
    error = np.abs(wrapped(rows["roll_pitch_heading_deg"][:, 2] - 30))
    assert error.min() > 10
    assert (error < 2 * rows["sigma_roll_pitch_heading_deg"][:, 2]).all()


def test_two_axes_that_lean_far_are_left_out():
    _, navigator, _ = with_two_axes(30, np.nan)
    assert navigator.status.heading_source == "none"
    assert "only two axes" in said(navigator)
