"""What one run hands on to the next is a prior: used at once, and given up where it is wrong."""

import dataclasses
import shutil

import numpy as np
import pytest
from driving import (
    PLACE,
    assert_same,
    attitude_error,
    changed,
    horizontal_error,
    live,
    mounted,
    seconds,
    simulated,
)
from restarting import WHEELED, drive, part, shift, stop_s
from scipy.spatial.transform import Rotation

from ins_node import Smoother
from ins_node.inertial.sensor import GRADES
from ins_node.navigator.output.solution import join
from ins_node.simulator import simulate


@pytest.fixture(scope="module")
def parked(tmp_path_factory):
    """The file and the last row of a run that ended in a stop."""
    path = tmp_path_factory.mktemp("parked") / "memory"
    return path, shift(path, part(drive(), 0, stop_s(drive())))[1][-1]


@pytest.fixture
def path(tmp_path, parked):
    return shutil.copy(parked[0], tmp_path / "memory")


def heading(rows, trip):
    return abs(attitude_error(rows, trip.truth)[:, 2]), rows["sigma_roll_pitch_heading_deg"][:, 2]


def place(rows, trip):
    return horizontal_error(rows, trip.truth), np.hypot(*rows["sigma_position_ned_m"][:, :2].T)


def test_it_wakes_where_it_slept_with_new_biases_and_no_fixes(path, parked):
    trip, woke_s = drive(), stop_s(drive()) + 0.5
    *speeds, imu = part(trip, woke_s, woke_s + 20, trip.speeds)
    navigator, rows = shift(path, [*speeds, changed(imu, gyro=imu.gyro + np.radians(0.2))])
    assert seconds(rows)[0] < woke_s + 0.6
    assert (navigator.alignment.method, navigator.status.heading_source) == ("memory", "given")
    assert rows["origin_e"][0] == pytest.approx(parked[1]["origin_e"], abs=1e-6)
    assert rows["odom_position"][0] == pytest.approx(parked[1]["odom_position"], abs=0.01)
    assert rows["q_map_odom"][0] == pytest.approx(parked[1]["q_map_odom"], abs=0.01)
    travelled_m = np.linalg.norm(rows["position_ned_m"][-1] - rows["position_ned_m"][0])
    error, sigma = place(rows, trip)
    assert travelled_m > 40 and error[-1] < 0.015 * travelled_m  # the wheels alone err by 4 %
    assert (error < 3 * sigma).all() and heading(rows, trip)[0].max() < 1.5
    assert navigator.estimates["wheel_scale"][0] == pytest.approx(1 / 1.04, abs=0.005)
    assert not navigator.notices


def test_how_the_samples_are_cut_changes_nothing(path, parked, tmp_path):
    *aids, imu = part(drive(), woke_s := stop_s(drive()) + 1, woke_s + 6)
    one_by_one = shift(shutil.copy(parked[0], tmp_path / "other"), live(imu, aids))[1]
    assert_same(shift(path, [*aids, imu])[1], one_by_one)


def test_restarts_in_the_shed_do_not_wear_the_calibration_away(path):
    *speeds, imu = part(drive(), 0, 2, drive().speeds)
    for _ in range(6):
        navigator = shift(path, [*speeds, imu])[0]
    value, sigma = navigator.estimates["wheel_scale"]
    assert value == pytest.approx(1 / 1.04, abs=0.005) and sigma < 0.01


def test_a_calibration_falls_with_the_parameters_that_it_was_found_with(path):
    woken = part(drive(), woke_s := stop_s(drive()) + 0.5, woke_s + 2)
    navigator = shift(path, woken, WHEELED | {"wheel.scale": 1 / 1.04})[0]
    assert "wheel_scale" not in navigator.estimates
    assert "gnss_delay_s" in navigator.estimates


def test_a_remembered_delay_falls_once_the_imu_is_said_to_be_late(path):
    woken = part(drive(), woke_s := stop_s(drive()) + 0.5, woke_s + 2, drive().speeds)
    assert "gnss_delay_s" in shift(shutil.copy(path, f"{path}2"), woken)[0].estimates
    assert "gnss_delay_s" not in shift(path, woken, WHEELED | {"imu.delay": 0.02})[0].estimates


def test_other_wheels_overrule_the_remembered_scale(path):
    trip, woke_s = drive(wheel_scale=0.92), stop_s(drive()) + 1
    navigator, rows = shift(path, part(trip, woke_s, woke_s + 25))
    assert navigator.estimates["wheel_scale"][0] == pytest.approx(1 / 0.92, abs=0.01)
    assert place(rows, trip)[0][-1] < 0.1


@pytest.mark.parametrize("smooth", [False, True])
def test_the_first_fix_shows_that_it_was_moved_and_map_stays(path, parked, smooth):
    trip = drive()  # it is back at its start, and faces another way
    navigator, rows = shift(path, part(trip, 0, 25), kind=Smoother)
    with navigator:
        rows = join(list(navigator.smoothed())) if smooth else rows[seconds(rows) > 1]
    for error, sigma in (place(rows, trip), heading(rows, trip)):
        assert (error < 4 * sigma).all() and sigma[-1] < 1.5
    assert rows["origin_e"][-1] == pytest.approx(parked[1]["origin_e"], abs=1e-6)
    assert set(navigator.notices) == {"memory_moved"}


def test_another_tilt_shows_that_it_was_moved_without_any_fix(path):
    (imu,) = part(drive(), woke_s := stop_s(drive()) + 0.5, woke_s + 1.5, [])
    navigator, rows = shift(path, [mounted(imu, Rotation.from_euler("y", 12, degrees=True))])
    assert "memory_moved" in navigator.notices
    assert not rows["position_known"].any() and not rows["heading_source"].any()


@pytest.mark.parametrize(("gap_s", "fixes"), [(1, True), (1, False), (8, True), (8, False)])
def test_a_respawn_in_motion_is_at_once_and_honest(tmp_path, gap_s, fixes):
    trip, path = drive(), tmp_path / "memory"
    before = shift(path, part(trip, 0, 24))[1][-1]  # a bend follows
    rows = shift(path, part(trip, 24 + gap_s, 45, None if fixes else trip.speeds))[1]
    assert seconds(rows)[0] < 24 + gap_s + 0.6
    step_m = np.linalg.norm(rows["odom_position"][0] - before["odom_position"])
    assert 0 < step_m < 10 * (gap_s + 0.6)
    for error, sigma in (place(rows, trip), heading(rows, trip)):
        assert (error < 4 * sigma).all()
        assert sigma[-1] < 1.5 or not fixes


def test_a_datum_overrules_the_remembered_map_and_says_so(path):
    trip, woke_s = drive(), stop_s(drive()) + 0.5
    datum = {"datum.latitude": 47.001, "datum.longitude": 8.0, "datum.altitude": 400.0}
    navigator, rows = shift(path, part(trip, woke_s, woke_s + 1.5, []), WHEELED | datum)
    assert "void" in navigator.notices["map_moved"].message
    assert place(rows, trip)[0].max() < 0.1
    north_m = np.radians(rows["latitude_deg"] - 47.001) * 6.37e6
    assert rows["position_ned_m"][:, 0] == pytest.approx(north_m, abs=0.5)
    again = shift(path, part(trip, woke_s + 2, woke_s + 3, []), WHEELED | datum)[0]
    assert not again.notices


def test_map_stays_when_time_steps_back(tmp_path):
    *fixes, imu = part(drive(), 0, 5, drive().fixes)
    further = [dataclasses.replace(fix, latitude_deg=fix.latitude_deg + 1e-3) for fix in fixes]
    navigator, rows = shift(tmp_path / "memory", [*live(imu, fixes), *live(imu, further)])
    assert set(rows["pass_number"]) == {0, 1} and np.ptp(rows["origin_e"], axis=0).max() < 1e-6
    assert rows["position_ned_m"][-1, 0] == pytest.approx(111, abs=1)
    assert "map_moved" not in navigator.notices


def test_hard_iron_is_remembered_so_that_no_turn_is_needed(tmp_path):
    pytest.importorskip("pygeomag")
    settings = {"aid_rates_hz": {"mag": 12.5}, "hard_iron_ut": (30.0, -20.0, 10.0), "rate_hz": 25}
    trip = simulate(
        "turning", GRADES["consumer"], duration_s=44, rest_s=8, origin=(47, 8, 400), **settings
    )
    on, path = PLACE | {"magnetometer.enabled": True}, tmp_path / "memory"
    woken = part(trip, 0, 6, trip.aids["mag"])
    assert not shift(tmp_path / "none", woken, on)[1]["heading_source"].any()
    shift(path, part(trip, 0, 44, trip.aids["mag"]), on)  # it ends in a turn, and loses its heading
    navigator, rows = shift(path, woken, on)
    error, sigma = heading(rows, trip)
    assert navigator.status.heading_source == "magnetometer" and error[-1] < 3 and sigma[-1] < 6


@pytest.mark.long
@pytest.mark.parametrize("turned_deg", [0, 5])
def test_a_good_gyro_keeps_its_north_and_tests_it(tmp_path, turned_deg):
    fine, path = PLACE | {"imu.grade": "navigation"}, tmp_path / "memory"
    trip = simulated("rest", "navigation", 330, rate_hz=25)
    shift(path, part(trip, 0, 330, []), fine)
    trip = simulated("rest", "navigation", 560, rate_hz=25, seed=1, heading_deg=30 + turned_deg)
    rows = shift(path, part(trip, 400, 560, []), fine)[1]
    error, sigma = heading(rows, trip)
    assert seconds(rows)[0] < 400.6 and sigma[0] < 0.15
    settled = seconds(rows) > (500 if turned_deg else 0)
    assert (error < 4 * sigma)[settled].all() and error[-1] < 0.3
    assert turned_deg or sigma.max() < 0.15
