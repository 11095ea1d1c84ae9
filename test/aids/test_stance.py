"""`vehicle: foot`, on simulated gaits and on a real closed walk."""

import numpy as np
import pytest
from driving import both, live, pick, run
from walking import BRISK, DOWNSTAIRS, RUN, SLOW, UPSTAIRS, bend, errors, pause, walk

from benchmarks import field_trials as trials

FOOT = {"vehicle": "foot"}
# With a heading that is given, the published sigma is the filter's own.
FACING = FOOT | {"initial.heading": 90, "initial.heading_sigma": 0.01}


def corner(stride, count=4):
    return [pause(4), *[stride] * count, *bend(stride, 3, 90), *[stride] * count, pause(1)]


def assert_honest(rows, error):
    sigma_m = rows["sigma_position_ned_m"][:, [1, 0, 2]]
    assert (np.abs(error[:, :3]) < 3 * sigma_m + 0.05).all()
    assert abs(error[-1, 3]) < 3 * rows["sigma_roll_pitch_heading_deg"][-1, 2]
    assert rows["position_known"].all()


@pytest.mark.parametrize(
    ("stride", "rate_hz", "mount_deg"),
    [
        (SLOW, 100, (0, 0, 0)),
        (BRISK, 400, (100, -30, 60)),
        (RUN, 200, (180, 20, -120)),
        (UPSTAIRS, 100, (0, 25, 170)),
        (DOWNSTAIRS, 200, (-90, 0, 0)),
    ],
    ids=["slow", "brisk", "run", "upstairs", "downstairs"],
)
def test_each_gait_is_followed_in_any_mounting_without_a_warning(stride, rate_hz, mount_deg):
    truth = walk(corner(stride), rate_hz, mount_deg)
    navigator, rows = run([truth.imu], FACING)
    error = errors(rows, truth)
    assert np.linalg.norm(error[:, :3], axis=1).max() < 0.05 * 11 * stride.length_m
    assert_honest(rows, error)
    assert not navigator.notices


def test_the_headings_sigma_grows_with_the_steps_and_not_in_a_pause():
    truth = walk([pause(4), *[BRISK] * 5, *[RUN] * 6, pause(20), *[SLOW] * 3, pause(1)], 100)
    navigator, rows = run([truth.imu], FACING)
    assert_honest(rows, errors(rows, truth))
    sigma_deg = rows["sigma_roll_pitch_heading_deg"][:, 2]
    start, stopped, paused = sigma_deg[[0, 1200, 2900]]
    assert stopped > start + 1.0
    assert paused == pytest.approx(stopped, rel=0.1)
    assert rows["at_rest"][2900]
    assert not navigator.notices


def test_a_swing_just_after_alignment_is_not_taken_for_a_stance():
    truth = walk([pause(5), *[BRISK] * 3, pause(1)], 100)
    rows = run([truth.imu], FACING | {"imu.grade": "industrial"})[1]
    assert np.linalg.norm(errors(rows, truth)[-1, :3]) < 0.3


def test_it_starts_during_a_walk():
    truth = walk(corner(BRISK), 100)
    rows = run([pick(truth.imu, slice(400, None))], FOOT)[1]
    assert np.linalg.norm(errors(rows, truth)[-1, :3]) < 1.5
    assert rows["position_known"].all()


def test_the_sigmas_cover_a_gyro_that_clips_in_each_stride():
    truth = walk(corner(BRISK, 12), 100, ranges=(np.radians(500), 157.0))
    navigator, rows = run([truth.imu], FACING)
    assert_honest(rows[-100:], errors(rows, truth)[-100:])
    assert list(navigator.notices) == ["imu_saturated"]


def test_it_recovers_from_a_gap_that_turns_it_over():
    truth = walk(corner(BRISK), 100)
    navigator, rows = run([pick(truth.imu, np.r_[:617, 647 : len(truth.imu.gyro)])], FACING)
    assert navigator.status.aids["stance"].resets == 1
    assert np.linalg.norm(rows["velocity_ned_mps"][-1]) < 0.05
    assert_honest(rows[-500:], errors(rows, truth)[-500:])


def test_fixes_give_north_and_the_smoother_uses_them():
    truth = walk(corner(BRISK), 100, (10, 20, 130))
    forward, smoothed = both(live(truth.imu, truth.fixes(0.1), size=50), FOOT)
    assert abs(errors(forward, truth, turned=False)[-1, 3]) < 3.0
    error = errors(smoothed, truth, turned=False)
    assert np.abs(error[:, :3]).max() < 0.3
    assert_honest(smoothed, error)


@pytest.mark.usefixtures("shared")
def test_a_real_loop_closes_within_its_sigma():
    forward, smoothed = both(trials.read("foot_short/imu.csv.gz"), FOOT)
    for rows in (forward, smoothed):
        place_m = rows["position_ned_m"]
        assert np.hypot(*place_m[-1, :2]) < 0.2
        assert np.hypot(*place_m[:, :2].T).max() == pytest.approx(7.3, abs=0.5)
        assert (np.abs(place_m[-1]) < 3 * rows["sigma_position_ned_m"][-1]).all()
        assert rows["position_known"].all()
