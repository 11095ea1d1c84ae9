"""Starts in motion, and recoveries, by the initializer."""

import dataclasses

import numpy as np
import pytest
from driving import (
    assert_same,
    attitude_error,
    both,
    changed,
    horizontal_error,
    live,
    pick,
    run,
    said,
    seconds,
    simulated,
)
from sensing import Senses

from ins_node.initialize import iteration
from ins_node.navigator.engine import Engine
from ins_node.navigator.startup import rounds

pytestmark = pytest.mark.long


def under_way(scenario, duration_s, from_s, **settings):
    trip = simulated(scenario, "consumer", duration_s, rate_hz=20, **settings)
    fixes = [fix for fix in trip.fixes if seconds(fix) > from_s]
    return trip, fixes, pick(trip.imu, seconds(trip.imu) > from_s)


def assert_found(rows, truth, from_s, within_deg):
    """And the sigmas are honest from the start."""
    error, sigma = abs(attitude_error(rows, truth)), rows["sigma_roll_pitch_heading_deg"]
    assert error[seconds(rows) > from_s, 2].max() < within_deg
    assert (error > 4 * sigma + 0.05).mean(axis=0).max() < 0.05


@pytest.mark.parametrize("heading_deg", [10, 135, 200, 290])
def test_any_heading_is_found_in_motion_with_a_large_gyro_bias(heading_deg):
    trip, fixes, imu = under_way("drive", 80, 25, heading_deg=heading_deg, gnss_sigma_m=0.1)
    biased = changed(imu, gyro=imu.gyro + np.radians([1.0, -1.0, 1.5]))
    assert_found(run([*fixes, biased])[1], trip.truth, 70, 2)


@pytest.mark.parametrize("delay_s", [0.0, 0.3])
def test_a_start_in_motion_is_fitted_though_the_fixes_arrive_late(delay_s, monkeypatch):
    trip, fixes, imu = under_way("drive", 60, 25, gnss_sigma_m=0.1)
    fits, solve = [], iteration.solve
    monkeypatch.setattr(iteration, "solve", lambda linear: (fits.append(1), solve(linear))[1])
    assert_found(run(live(imu, fixes, delay_s))[1], trip.truth, 55, 5)
    assert fits


def test_a_start_in_flight_uses_its_fixes():
    trip, fixes, imu = under_way("flight", 150, 70)
    navigator, rows = run([*fixes, imu])
    assert np.linalg.norm(trip.truth.velocity_ned_mps[-len(rows)]) > 40
    assert horizontal_error(rows[seconds(rows) > 80], trip.truth).max() < 8
    assert navigator.status.aids["gnss_position"].used > 0.9 * len(fixes)


def test_stray_fixes_do_not_turn_the_heading():
    trip, fixes, imu = under_way("drive", 80, 25, gnss_sigma_m=0.1, gnss_rate_hz=5)
    for at in range(8, len(fixes), 9):
        fixes[at] = dataclasses.replace(fixes[at], latitude_deg=fixes[at].latitude_deg + 2e-4)
    assert_found(run([*fixes, imu])[1], trip.truth, 70, 2)


def test_a_fit_does_not_reach_across_a_frozen_imu():
    trip, fixes, imu = under_way("drive", 90, 25, gnss_sigma_m=0.3, gnss_rate_hz=5)
    frozen = np.flatnonzero((seconds(imu) > 33) & (seconds(imu) < 36))
    imu = changed(imu)
    imu.gyro[frozen], imu.accel[frozen] = imu.gyro[frozen[0]], imu.accel[frozen[0]]
    for rows in both([*fixes, imu], {}):
        assert_found(rows, trip.truth, 80, 3)


def test_blocks_change_nothing():
    _, fixes, imu = under_way("drive", 60, 25)
    whole = run([*fixes, imu], {"vehicle": "wheeled"})[1]
    for size in (1, 37):
        assert_same(run(live(imu, fixes, size=size), {"vehicle": "wheeled"})[1], whole)


def test_the_work_for_each_bin_is_bounded(monkeypatch):
    trip = simulated("drive", "navigation", 200, rate_hz=20, rest_s=0)
    work, caught_up, step, catch_up = [], [], rounds.Rounds.step, Engine.catch_up

    def counted(function, size):
        def call(*arguments):
            work[-1] += size(*arguments)
            return function(*arguments)

        return call

    monkeypatch.setattr(rounds.Rounds, "step", lambda *given: (work.append(0), step(*given))[1])
    monkeypatch.setattr(iteration, "solve", counted(iteration.solve, lambda p: len(p.defects)))
    monkeypatch.setattr(
        Engine, "catch_up", lambda *given: (caught_up.append(len(given[1])), catch_up(*given))[1]
    )
    navigator, _ = run([*trip.fixes, *trip.speeds, trip.imu], {"imu.grade": "navigation"})
    assert navigator.status.heading_source == "gyrocompass"
    assert sum(work) > 2000 and max(work) < 250
    assert 0 < max(caught_up) <= 2.5 * 20


def test_a_programming_error_in_the_fit_is_not_hidden(monkeypatch):
    def broken(problem):
        raise ValueError("shapes")

    monkeypatch.setattr(iteration, "solve", broken)
    _, fixes, imu = under_way("drive", 40, 25)
    with pytest.raises(ValueError, match="shapes"):
        run([*fixes, imu], {"imu.grade": "navigation"})


def test_the_gyros_find_the_latitude_too_on_wheels_alone():
    trip = simulated("drive", "navigation", 400, rate_hz=20, rest_s=0)
    navigator, rows = run([*trip.speeds, trip.imu], {"imu.grade": "navigation"})
    assert navigator.status.heading_source == "gyrocompass"
    assert_found(rows, trip.truth, 350, 2)


def test_ranges_place_it_again_after_a_loss_and_the_smoother_follows():
    trip = simulated("drive", "consumer", 150, rate_hz=25)
    senses = Senses(trip, 5)
    anchors = senses.anchors()
    read = senses.distances(anchors)
    measurements = [*senses.during(senses.ranges(anchors, read), 50, 110, keep=False), trip.imu]
    limit = {"aiding.position_limit": 10}
    assert "counts as lost" in said(run(measurements, limit)[0])
    forward, smoothed = both(measurements, limit)
    assert len(smoothed) == len(trip.imu.stamp_ns)
    assert senses.errors(forward, 125)[0].max() < 1
    assert senses.errors(smoothed, 111)[0].max() < 0.5
    assert senses.errors(smoothed[seconds(smoothed) < 49])[0].max() < 0.5
    assert senses.misleading(smoothed) < 0.02
