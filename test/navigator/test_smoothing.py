"""The smoother against the simulator's truth, and against the navigator that it extends."""

import dataclasses
import errno
import json
import tempfile

import numpy as np
import pytest
from driving import (
    SECOND,
    assert_finite,
    assert_same,
    attitude_error,
    both,
    horizontal_error,
    live,
    pick,
    run,
    seconds,
    simulated,
)
from replaying import InMemory

from benchmarks.smoothing import hard_start, misleads
from ins_node import Config, InsError, Smoother
from ins_node.inertial.sensor import GRADES
from ins_node.navigator.smoothing.journal import Journal
from ins_node.replay.run import replay
from ins_node.simulator import simulate

WHEELED = {"vehicle": "wheeled"}
RATE_HZ = 20


def drive(duration_s=80, **settings):
    return simulated("drive", "consumer", duration_s, rate_hz=RATE_HZ, **settings)


def during(rows, from_s, until_s):
    return rows[(seconds(rows) >= from_s) & (seconds(rows) < until_s)]


def without(aids, from_s, until_s):
    return [aid for aid in aids if not from_s <= seconds(aid) < until_s]


def moved(fixes, from_s, until_s, north_m):
    return [
        dataclasses.replace(fix, latitude_deg=fix.latitude_deg + north_m / 111e3)
        if from_s <= seconds(fix) < until_s
        else fix
        for fix in fixes
    ]


def horizontal_sigma(rows):
    return np.hypot(*rows["sigma_position_ned_m"][:, :2].T)


def largest_step_m(rows):
    """Beyond what the velocity explains."""
    velocity = 0.5 * (rows["velocity_ned_mps"][1:] + rows["velocity_ned_mps"][:-1])
    travel = velocity * np.diff(seconds(rows))[:, None]
    return np.linalg.norm(np.diff(rows["position_ned_m"], axis=0) - travel, axis=1).max()


def assert_honest(rows, truth):
    assert_finite(rows)
    assert (horizontal_error(rows, truth) < 4 * horizontal_sigma(rows)).all()
    assert (abs(attitude_error(rows, truth)) < 4 * rows["sigma_roll_pitch_heading_deg"]).all()


def test_few_epochs_are_kept_but_those_on_either_side_of_each_fix_are(monkeypatch):
    sim, kept_ns, add = drive(45, gnss_rate_hz=RATE_HZ), set(), Journal.add

    def noting(journal, banks, snapshots, slots):
        kept_ns.update(banks["stamp_ns"][slots].tolist())
        add(journal, banks, snapshots, slots)

    monkeypatch.setattr(Journal, "add", noting)
    fixes, epoch_ns = sim.fixes[::23], SECOND // 10  # on and between the epochs
    assert_honest(both([*fixes, sim.imu])[1], sim.truth)
    assert np.diff(sorted(kept_ns)).max() == 3 * epoch_ns
    assert len(kept_ns) < 0.5 * 450
    ends_ns = {-(-fix.stamp_ns // epoch_ns) * epoch_ns for fix in fixes[1:]}
    assert ends_ns | {ns - epoch_ns for ns in ends_ns} <= kept_ns


def test_every_sample_gets_the_heading_that_was_found_later():
    sim = drive(40)
    forward, smoothed = both([*sim.fixes, sim.imu])
    assert forward["heading_source"][0] == 0
    assert np.array_equal(smoothed["stamp_ns"], sim.imu.stamp_ns)
    assert smoothed["heading_source"].all()
    assert abs(attitude_error(smoothed, sim.truth)[:, 2]).max() < 1.5
    assert smoothed["sigma_roll_pitch_heading_deg"][:, 2].max() < 1.5
    assert_honest(smoothed, sim.truth)
    assert_same(forward, run([*sim.fixes, sim.imu], WHEELED)[1])


@pytest.mark.parametrize("frame", ["ecef", "ned"])
def test_an_outage_is_bridged_from_both_ends_without_a_jump(frame):
    sim = drive()
    forward, smoothed = both([*without(sim.fixes, 35, 60), sim.imu], {"mechanization.frame": frame})
    errors = [horizontal_error(during(rows, 35, 60), sim.truth) for rows in (forward, smoothed)]
    assert errors[1].max() < 0.3 * errors[0].max()
    assert largest_step_m(during(smoothed, 30, 65)) < 0.02 * largest_step_m(during(forward, 30, 65))
    sigmas = horizontal_sigma(during(smoothed, 35, 60))
    assert 0.25 < sigmas.argmax() / len(sigmas) < 0.75
    assert_honest(smoothed, sim.truth)


@pytest.mark.long
def test_a_position_that_was_lost_is_rejoined_without_a_jump():
    sim = drive(420)
    forward, smoothed = both([*without(sim.fixes, 40, 390), sim.imu], {})
    assert largest_step_m(forward) > 100
    assert abs(np.diff(smoothed["position_ned_m"], axis=0)).max() < 30 / RATE_HZ  # as it drives
    assert not smoothed["position_known"].all()
    assert (horizontal_error(smoothed, sim.truth) < 4 * horizontal_sigma(smoothed)).all()


def test_the_way_to_a_late_first_fix_is_put_on_the_earth():
    sim = drive(60)
    forward, smoothed = both([*without(sim.fixes, 0, 30), *sim.speeds, sim.imu])
    assert np.isnan(forward["latitude_deg"][0])
    assert horizontal_error(smoothed, sim.truth).max() < 1.5
    assert np.ptp(during(smoothed, 0, 9)["position_ned_m"], axis=0).max() < 0.1  # it is parked
    assert horizontal_sigma(smoothed).max() < 8
    assert_honest(smoothed, sim.truth)


def test_late_measurements_and_the_size_of_blocks_change_nothing():
    sim = drive(30)
    whole = both([*sim.fixes, sim.imu])[1]
    last_ns = sim.imu.stamp_ns[-1] - SECOND
    fixes = [fix for fix in sim.fixes if fix.stamp_ns < last_ns]
    at_once = both([*fixes, sim.imu])[1]
    assert_same(both(live(sim.imu, fixes, 0.0, 7))[1], at_once, 1e-6, 1e-6)
    assert_same(both(live(sim.imu, fixes, 0.6, 3))[1], at_once, 0.05, 0.05)
    assert not np.array_equal(whole["position_ned_m"][0], at_once["position_ned_m"][0])


@pytest.mark.long
@pytest.mark.parametrize(
    ("outage_s", "false_s"), [((0, 0), (25, 45)), ((40, 70), (70, 82)), ((0, 0), (0, 18))]
)
def test_fixes_that_were_believed_and_then_proved_false_are_left_out(outage_s, false_s):
    sim = drive(130)
    fixes = moved(without(sim.fixes, *outage_s), *false_s, 30.0)
    forward, smoothed = both([*fixes, sim.imu], {})
    assert horizontal_error(during(forward, false_s[0] + 1, false_s[1]), sim.truth).max() > 25
    assert horizontal_error(smoothed, sim.truth).max() < 8
    assert_honest(smoothed, sim.truth)


@pytest.mark.parametrize("gap_s", [0.8, 6.0])
def test_it_goes_on_after_a_gap_in_all_data_from_the_first_sample(gap_s):
    sim = drive(70)
    imu = pick(sim.imu, ~((seconds(sim.imu) >= 35) & (seconds(sim.imu) < 35 + gap_s)))
    forward, smoothed = both([*without(sim.fixes, 35, 35 + gap_s), imu])
    assert (np.diff(seconds(forward)).max() > gap_s + 0.5) == (gap_s > 2)  # it aligned again
    assert np.array_equal(smoothed["stamp_ns"], imu.stamp_ns)
    assert abs(attitude_error(smoothed, sim.truth)[:, 2]).max() < 3
    assert_honest(smoothed, sim.truth)


@pytest.mark.long
@pytest.mark.parametrize("aid", ["", "speed", "heading"])
def test_after_a_long_gap_in_motion_no_drive_misleads(aid):
    runs = [hard_start("gap", "wheeled", aid, seed) for seed in range(12)]
    for kind in zip(*runs):  # forward, and smoothed
        assert not any(misleads(*run) for run in kind)


@pytest.mark.long
def test_a_cruise_that_passed_for_rest_gets_its_speed():
    runs = [hard_start("in motion, late fix", "wheeled", "", seed)[1] for seed in range(12)]
    assert max(np.hypot(*errors[0, 3:5]) for errors, _ in runs) < 2


@pytest.mark.long
@pytest.mark.parametrize("vehicle", ["free", "wheeled"])
def test_no_start_in_motion_misleads_though_the_first_fix_is_late(vehicle):
    runs = [hard_start("in motion, late fix", vehicle, "", seed)[1] for seed in range(12)]
    assert not any(misleads(*run) for run in runs)


@pytest.mark.long
def test_a_true_rest_stays_one_however_late_the_first_fix():
    for seed in range(12):
        errors, sigmas = hard_start("late first fix", "free", "", seed)[1]
        assert abs(errors[0, 3:6]).max() < 0.01 and not misleads(errors, sigmas)


def test_each_pass_is_smoothed_by_itself():
    sim = drive(25)
    once = list(live(sim.imu, sim.fixes, size=4))
    first, second = np.split(both([*once, *once])[1], 2)
    assert (first["pass_number"] == 0).all() and (second["pass_number"] == 1).all()
    assert_same(first, second, 0.05, 0.05)


@pytest.mark.long
@pytest.mark.parametrize("late_s", [0.15, -0.15])
def test_the_track_is_on_the_clock_of_whichever_sensor_is_not_late(late_s):
    sim = drive(gnss_sigma_m=0.05)
    shift_ns = round(late_s * SECOND)
    fixes = [
        dataclasses.replace(fix, stamp_ns=fix.stamp_ns + max(shift_ns, 0)) for fix in sim.fixes
    ]
    imu = dataclasses.replace(sim.imu, stamp_ns=sim.imu.stamp_ns + max(-shift_ns, 0))
    smoothed = both([*fixes, imu])[1]
    assert np.array_equal(smoothed["stamp_ns"], imu.stamp_ns)
    errors = horizontal_error(during(smoothed, 15, 79), sim.truth)
    assert errors.mean() < 0.2 * abs(late_s) * np.linalg.norm(smoothed["velocity_ned_mps"][-1])


@pytest.mark.long
@pytest.mark.parametrize("aid", ["poses", "odometry", "heading", "body_velocity", "depth"])
def test_further_aids_are_smoothed_too(aid):
    settings = {"rest_s": 8, "rate_hz": 50, "heading_deg": 30, "aid_rates_hz": {aid: None}}
    sim = simulate("drive", GRADES["consumer"], duration_s=70, **settings)
    forward, smoothed = both([*without(sim.fixes, 35, 55), *sim.aids[aid], sim.imu], {})
    assert len(smoothed) == len(sim.imu.stamp_ns)
    errors = [horizontal_error(during(rows, 35, 55), sim.truth) for rows in (forward, smoothed)]
    assert errors[1].max() < errors[0].max()
    assert_honest(smoothed, sim.truth)


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 3, 8])
def test_parked_odometry_finds_no_heading_in_the_noise_of_fixes(seed):
    settings = {"rest_s": 8, "rate_hz": 50, "heading_deg": 30, "aid_rates_hz": {"odometry": None}}
    sim = simulate("drive", GRADES["consumer"], duration_s=30, seed=seed, **settings)
    forward, smoothed = both([*sim.fixes, *sim.aids["odometry"], sim.imu], {})
    assert_honest(forward, sim.truth)
    assert_honest(smoothed, sim.truth)
    assert abs(attitude_error(smoothed, sim.truth)[:, 2]).max() < 2


@pytest.mark.long
@pytest.mark.parametrize("seed", [25, 28])
def test_a_velocity_whose_delay_seems_negative_does_not_bend_the_tilt(seed):
    settings = {"rate_hz": 50, "heading_deg": 30 * seed % 360, "seed": seed}
    aid = {"aid_rates_hz": {"body_velocity": None}}
    sim = simulate("drive", GRADES["consumer"], duration_s=90, rest_s=25, **settings, **aid)
    aids = [*without(sim.fixes, 55, 75), *sim.aids["body_velocity"]]
    assert_honest(both([*aids, sim.imu], {})[1], sim.truth)


@pytest.mark.long
@pytest.mark.parametrize("seed", [21, 30, 38, 67])
def test_a_precise_velocity_survives_large_corrections_of_heading_and_tilt(seed):
    settings = {"rate_hz": 50, "heading_deg": 30 * seed % 360, "seed": seed}
    aid = {"aid_rates_hz": {"body_velocity": None}, "gnss_outages_s": [(55, 75)]}
    sim = simulate("drive", GRADES["consumer"], duration_s=90, rest_s=25, **settings, **aid)
    forward, smoothed = both([*sim.fixes, *sim.aids["body_velocity"], sim.imu], {})
    for rows in (forward[forward["heading_source"] != 0], smoothed):
        assert_honest(rows, sim.truth)
        true_mps = sim.truth.velocity_ned_mps[np.searchsorted(sim.truth.stamp_ns, rows["stamp_ns"])]
        assert (abs(rows["velocity_ned_mps"] - true_mps) < 4 * rows["sigma_velocity_ned_mps"]).all()


@pytest.mark.long
def test_smoothing_twice_leaves_out_what_has_proved_false_since():
    trip = drive(120)
    fixes, early = moved(trip.fixes, 0, 25, 40.0), seconds(trip.imu) < 24
    with Smoother(Config.from_parameters(WHEELED)) as smoother:
        for measurement in [*fixes, pick(trip.imu, early)]:
            smoother.add(measurement)
        next(smoother.smoothed())  # and that is left unfinished
        smoother.add(pick(trip.imu, ~early))
        smoother.flush()
        again = np.concatenate(list(smoother.smoothed()))
    assert_same(again, both([*fixes, trip.imu])[1])


def test_without_aids_it_is_the_navigators_own_track():
    sim = drive(15)
    forward, smoothed = both([sim.imu], {"aiding.enabled": False})
    assert len(smoothed) == len(sim.imu.stamp_ns)
    assert_same(smoothed[-len(forward) :], forward, 1e-4, 1e-5)


def test_a_recording_that_never_aligned_has_no_track():
    with Smoother() as smoother:
        smoother.add(pick(drive(15).imu, slice(10)))
        smoother.flush()
        assert not list(smoother.smoothed())


def test_a_replay_writes_and_exports_the_smoothed_track(replayed):
    sim = drive(25)
    options = {"smooth": True, "exports": ["tum"]}
    folder, summary = replayed([*sim.fixes, sim.imu], {"imu.grade": "consumer"}, **options)
    table = np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True)
    assert summary["smoothed"] and json.loads((folder / "summary.json").read_text())["smoothed"]
    assert len(table) == len(np.loadtxt(folder / "trajectory.tum")) == len(sim.imu.stamp_ns)
    assert abs(table["heading"][0] - sim.truth.heading_deg[0]) < 4 * table["sigma_heading"][0] < 40
    assert "smoothed" in (folder / "report.html").read_text()


@pytest.mark.parametrize("room", [0, 2, 4])
def test_a_full_disk_is_named_and_costs_no_earlier_result(tmp_path, monkeypatch, room):
    """The working files after the first few are on /dev/full, which refuses as a full disk does."""
    sim = drive(15)
    recording = InMemory([*sim.fixes, sim.imu], [tmp_path / "imu.csv"], {})
    out = tmp_path / "out"
    replay(recording, Config(), out, report=False)
    before = {path: path.read_bytes() for path in out.iterdir()}
    makers = iter([tempfile.TemporaryFile] * room)

    def temporary_file(**where):
        return next(makers, lambda **_: open("/dev/full", "r+b"))(**where)

    monkeypatch.setattr(tempfile, "TemporaryFile", temporary_file)
    with pytest.raises(InsError, match=r"working files in .*out.*No space left") as caught:
        replay(recording, Config(), out, smooth=True, report=False, overwrite=True)
    assert caught.value.__cause__.errno == errno.ENOSPC
    assert {path: path.read_bytes() for path in out.iterdir()} == before
