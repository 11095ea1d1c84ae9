"""Heave without GNSS, against the simulator's own height."""

import numpy as np
import pytest
from driving import both, changed, pick, run, seconds, simulated

MARINE = {"vehicle": "marine", "imu.grade": "industrial"}


def moored(duration_s):
    trip = simulated("moored", "industrial", duration_s, rate_hz=20, wave_height_m=2.0)
    return trip, trip.truth.altitude_m - trip.truth.altitude_m.mean()


def errors(rows, trip, true_m):
    return rows["heave_m"] - true_m[np.searchsorted(trip.truth.stamp_ns, rows["stamp_ns"])]


@pytest.mark.long
@pytest.mark.parametrize("scale", [1.0, 1.004])  # as where gravity is not the standard one
def test_heave_is_close_and_its_sigma_is_honest(scale):
    trip, true_m = moored(400)
    assert true_m.std() > 0.4
    solutions = both([changed(trip.imu, accel=trip.imu.accel * scale)], MARINE)
    for rows, limit_m in zip(solutions, (0.06, 0.02)):
        error_m, settled = errors(rows, trip, true_m), (seconds(rows) > 120) & (seconds(rows) < 360)
        assert np.sqrt(np.mean(error_m[settled] ** 2)) < limit_m
        assert np.mean(np.abs(error_m) > 3 * rows["sigma_heave_m"] + 0.005) < 0.01


def test_it_begins_again_after_a_gap_and_only_a_vessel_has_it():
    trip, true_m = moored(70)
    imu = pick(trip.imu, np.abs(seconds(trip.imu) - 50) > 0.4)
    rows = run([imu], MARINE)[1]
    assert not (np.abs(errors(rows, trip, true_m)) > 3 * rows["sigma_heave_m"]).any()
    before, after = (np.nanmax(rows["sigma_heave_m"][abs(seconds(rows) - t) < 1]) for t in (48, 52))
    assert after > 2 * before
    assert np.isnan(run([pick(imu, slice(200))])[1]["heave_m"]).all()
