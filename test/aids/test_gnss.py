"""GNSS on simulated drives: origin, heading, outliers, lock-out and late fixes."""

import dataclasses

import numpy as np
import pytest
from driving import (
    PLACE,
    PURE,
    SECOND,
    assert_same,
    attitude_error,
    changed,
    horizontal_error,
    live,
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

from ins_node.measurements import GnssFix, GnssVelocity, StaticTransform

WHEELED = {"vehicle": "wheeled"}


def drive(duration_s=60, **settings):
    return simulated("drive", "consumer", duration_s, rate_hz=25, **settings)


def shifted(fixes, north_m, begin_s=0, end_s=np.inf):
    return [
        dataclasses.replace(fix, latitude_deg=fix.latitude_deg + north_m / 111_200)
        if begin_s <= seconds(fix) < end_s
        else fix
        for fix in fixes
    ]


def assert_found(navigator, rows, truth, degrees=3.0):
    error, sigma = attitude_error(rows, truth)[:, 2], rows["sigma_roll_pitch_heading_deg"][:, 2]
    assert navigator.alignment.heading_source == "gnss"
    assert abs(error[-1]) < degrees
    assert (np.abs(error) < 4 * sigma).all()  # never a confident wrong heading
    assert horizontal_error(rows, truth)[-1] < 2
    sigma_m = np.hypot(*rows["sigma_position_ned_m"][:, :2].T)
    assert not (horizontal_error(rows, truth) > 4 * sigma_m).any()


@pytest.mark.parametrize(
    ("heading", "vehicle"), [(0, "free"), (112, "wheeled"), (203, "free"), (270, "wheeled")]
)
def test_heading_from_any_initial_error(heading, vehicle):
    trip = drive(heading_deg=heading)
    navigator, rows = run([*trip.fixes, trip.imu], {"vehicle": vehicle})
    assert_found(navigator, rows, trip.truth)
    assert (
        abs(wrapped(navigator.alignment.heading - heading)) < 3 * navigator.alignment.heading_sigma
    )
    assert rows["latitude_deg"][0] == pytest.approx(trip.fixes[0].latitude_deg, abs=1e-10)


@pytest.mark.parametrize("wheels", [False, True])
@pytest.mark.parametrize("start_s", [0, 25])
def test_heading_in_reverse_and_from_a_start_in_motion(wheels, start_s):
    trip = drive(80)
    backwards = [dataclasses.replace(speed, speed_mps=-speed.speed_mps) for speed in trip.speeds]
    measurements = [*trip.fixes, *backwards * wheels, pick(trip.imu, seconds(trip.imu) >= start_s)]
    navigator, rows = run(measurements, WHEELED | {"imu.mount_rpy": [0, 0, 180]})
    truth = dataclasses.replace(trip.truth, heading_deg=trip.truth.heading_deg + 180)
    assert_found(navigator, rows, truth)


def test_a_start_in_motion_on_wheels_learns_the_true_mounting():
    trip, mount = drive(80), Rotation.from_euler("y", -4, degrees=True)
    imu = mounted(pick(trip.imu, seconds(trip.imu) >= 25), mount)
    navigator, rows = run([*trip.fixes, *trip.speeds, imu], WHEELED)
    pitch_deg, sigma_deg = navigator.status.estimates["mount_pitch_deg"]
    assert abs(abs(pitch_deg) - 4) < 3 * sigma_deg < 1.5
    on_earth = rows[~np.isnan(rows["latitude_deg"])]
    assert np.abs(position_error(on_earth, trip.truth)[:, 2]).max() < 3


def wandering(fixes, sigma_m, time_s, seed):
    """Exact fixes, with the Gauss-Markov error of an ordinary receiver."""
    random = np.random.default_rng(seed)
    keep = np.exp((seconds(fixes[0]) - seconds(fixes[1])) / time_s)
    error = random.normal(size=3) * sigma_m
    for fix in fixes:
        error = keep * error + np.sqrt(1 - keep**2) * sigma_m * random.normal(size=3)
        place = fix.latitude_deg + error[0] / 111_178, fix.longitude_deg + error[1] / 76_061
        yield GnssFix(fix.stamp_ns, *place, fix.altitude_m + error[2], (sigma_m,) * 3)


@pytest.mark.long
@pytest.mark.parametrize("as_independent", [False, True])
def test_sigmas_are_honest_with_fixes_that_wander(as_independent):
    settings = {"gnss.correlation_time": 0} if as_independent else {}
    ratios = []
    for seed in range(8):
        trip = drive(120, seed=seed, gnss_sigma_m=0, gnss_rate_hz=5)
        fixes = wandering(trip.fixes, 1.5, 30, seed)
        rows = run([*fixes, *trip.speeds, trip.imu], WHEELED | settings)[1]
        rows = rows[seconds(rows) > 30]
        heading = attitude_error(rows, trip.truth) / rows["sigma_roll_pitch_heading_deg"]
        position = position_error(rows, trip.truth) / rows["sigma_position_ned_m"]
        ratios.append(np.column_stack([heading[:, 2], position]))
    rms = np.sqrt(np.mean(np.square(ratios), axis=(0, 1)))
    if as_independent:  # the control. The bank saves the heading, but not the position
        assert rms[1:].min() > 2
    else:
        assert 0.6 < rms.min() <= rms.max() < 1.4


def test_a_better_fix_is_taken_at_once():
    """As when RTK comes in: the old fixes' lasting error goes with them."""
    trip = drive(70, gnss_sigma_m=0.02, gnss_rate_hz=5)
    fixes = [
        dataclasses.replace(fix, sigma_enu_m=(2.0,) * 3) if seconds(fix) < 60 else fix
        for fix in shifted(trip.fixes, 5, 0, 60)
    ]
    navigator, rows = run([*fixes, *trip.speeds, trip.imu], WHEELED)
    assert navigator.status.aids["gnss_position"].rejected == 0
    assert horizontal_error(rows, trip.truth)[seconds(rows) > 60.1].max() < 0.5


def test_a_parked_robot_finds_no_heading():
    trip = simulated("rest", "consumer", 60, rate_hz=25)
    navigator, rows = run([*trip.fixes, trip.imu], WHEELED)
    assert navigator.status.heading_source == "none"
    assert rows["sigma_roll_pitch_heading_deg"][:, 2].min() > 60
    assert np.ptp(rows["roll_pitch_heading_deg"][:, 2]) < 0.5


def test_a_heading_given_wrongly_is_found_again():
    trip = drive(120)
    navigator, rows = run([*trip.fixes, trip.imu], WHEELED | {"initial.heading": 210})
    assert navigator.status.heading_source == "gnss"
    assert abs(attitude_error(rows, trip.truth)[-1, 2]) < 3


def test_a_first_fix_in_mid_drive_sets_the_origin():
    trip = drive(70)
    fixes = [fix for fix in trip.fixes if seconds(fix) >= 30]
    navigator, rows = run([*fixes, *trip.speeds, trip.imu], WHEELED)
    on_earth = rows[~np.isnan(rows["latitude_deg"])]
    assert seconds(on_earth)[0] == pytest.approx(30, abs=0.05)
    assert np.linalg.norm(on_earth["position_ned_m"][0]) < 1
    assert_found(navigator, on_earth, trip.truth)
    assert np.linalg.norm(np.diff(rows["odom_position"], axis=0), axis=1).max() < 20 * 0.04


def test_lever_arm_and_velocity():
    trip = drive(gnss_sigma_m=0.02)
    truth, fixes, velocities = trip.truth, [], []
    angles = np.column_stack([truth.roll_deg, truth.pitch_deg, truth.heading_deg])
    lever = Rotation.from_euler("xyz", angles, degrees=True).apply([2.0, -1.0, -1.5])
    antenna_velocity = truth.velocity_ned_mps + np.gradient(lever, 0.04, axis=0)
    for fix in trip.fixes:
        at = np.searchsorted(truth.stamp_ns, fix.stamp_ns)
        (north, east, down), (v_north, v_east, v_down) = lever[at], antenna_velocity[at]
        place = fix.latitude_deg + north / 111_178, fix.longitude_deg + east / 76_061
        fixes.append(
            GnssFix(fix.stamp_ns, *place, fix.altitude_m - down, fix.sigma_enu_m, 0, "/gps")
        )
        velocities.append(GnssVelocity(fix.stamp_ns, (v_east, v_north, -v_down), (0.05,) * 3))
    antenna = StaticTransform("base_link", "gps", (2.0, 1.0, 1.5), (1, 0, 0, 0))
    navigator, rows = run([antenna, *fixes, *velocities, trip.imu])
    error, sigma = np.abs(position_error(rows, truth)[-250:]), rows["sigma_position_ned_m"][-250:]
    assert (error < 3 * sigma).all()
    assert sigma.max() < 0.5  # the lever arm is 2.7 m
    report = navigator.status.aids["gnss_velocity"]
    assert (report.used > 50, report.rejected) == (True, 0)
    by_parameter = run([*fixes, *velocities, trip.imu], {"gnss.lever_arm": [2, 1, 1.5]})[1]
    assert_same(by_parameter, rows)


def test_useless_fixes_are_ignored_and_counted():
    trip = drive(20)
    good = trip.fixes[5]
    useless = [
        dataclasses.replace(good, stamp_ns=good.stamp_ns + i - 5 * SECOND, **fields)
        for i, fields in enumerate(
            [
                {"latitude_deg": np.nan},
                {"status": -1},
                {"latitude_deg": 0.0, "longitude_deg": 0.0, "sigma_enu_m": None},
                {"sigma_enu_m": (1e10,) * 3},
            ]
        )
    ]
    navigator, rows = run([*useless, *trip.fixes[1:], trip.imu])
    assert navigator.notices["gnss_position_invalid"].count == 4
    assert_same(rows, run([*trip.fixes[1:], trip.imu])[1])


def test_fixes_without_altitude_or_covariance():
    trip = drive()
    bare = [dataclasses.replace(fix, altitude_m=np.nan, sigma_enu_m=None) for fix in trip.fixes]
    navigator, rows = run([*bare, trip.imu], WHEELED)
    assert navigator.status.aids["gnss_position"].used > 50
    assert horizontal_error(rows, trip.truth)[-1] < 2
    assert rows["sigma_position_ned_m"][-1, 2] > 50
    assert navigator.status.position_known


@pytest.mark.parametrize("vehicle", ["free", "wheeled"])
def test_twenty_seconds_of_fixes_far_off_are_rejected(vehicle):
    trip = drive(90)
    navigator, rows = run([*shifted(trip.fixes, 700, 50, 70), trip.imu], {"vehicle": vehicle})
    assert navigator.status.aids["gnss_position"].rejected == 20
    assert horizontal_error(rows, trip.truth).max() < 60
    assert horizontal_error(rows, trip.truth)[-1] < 2


def test_a_filter_that_is_100_m_off_recovers_within_30_s():
    trip = drive(110)
    _, rows = run([*shifted(trip.fixes, 100, 0, 50), *trip.speeds, trip.imu], WHEELED)
    error = horizontal_error(rows, trip.truth)
    assert error[seconds(rows) < 50][-1] > 95
    assert error[seconds(rows) > 80].max() < 3


def test_late_measurements_are_fused_at_their_own_stamp():
    trip = drive(30)
    aids = trip.fixes + trip.speeds
    _, on_time = run([*aids, trip.imu], WHEELED)
    early = [aid for aid in aids if seconds(aid) < 29]
    navigator, late = run(live(trip.imu, early, delay_s=0.3, size=2), WHEELED)
    _, expected = run([*early, trip.imu], WHEELED)
    assert_same(late[-5:], expected[-5:])
    assert np.abs(late["position_ned_m"] - on_time["position_ned_m"]).max() > 0
    assert "late" not in said(navigator)
    navigator, _ = run(live(trip.imu, trip.fixes, delay_s=1.5, size=2), WHEELED)
    assert "aiding.window" in said(navigator)


def test_pure_inertial_takes_no_update():
    trip = drive(20)
    parameters = PLACE | PURE | WHEELED | {"initial.heading": 30}
    navigator, rows = run([*trip.fixes, *trip.speeds, trip.imu], parameters)
    assert_same(rows, run([trip.imu], parameters)[1])
    assert not any(report.used for report in navigator.status.aids.values())
    assert np.abs(np.abs(rows["q_map_odom"][:, 0]) - 1).max() < 1e-15


def test_a_lost_position_comes_back_with_the_fixes():
    trip = drive(150, gnss_outages_s=((50, 120),))
    navigator, rows = run([*trip.fixes, trip.imu], {"aiding.position_limit": 30})
    lost, error = ~rows["position_known"], horizontal_error(rows, trip.truth)
    assert lost[(seconds(rows) > 100) & (seconds(rows) < 120)].all()
    assert (error[lost] < 3 * np.hypot(*rows["sigma_position_ned_m"][lost, :2].T)).all()
    assert error[seconds(rows) > 130].max() < 3
    assert navigator.status.position_known


def test_corrections_leave_odom_continuous():
    trip = drive(gnss_sigma_m=2.0, heading_deg=200)
    _, rows = run([*trip.fixes, changed(trip.imu)], WHEELED)
    speed = np.linalg.norm(rows["velocity_ned_mps"], axis=1)[:-1]
    in_odom, in_map = (
        np.linalg.norm(np.diff(rows[name], axis=0), axis=1) - speed * 0.04
        for name in ("odom_position", "position_ned_m")
    )
    assert np.abs(in_odom).max() < 0.01 < 0.5 < in_map.max()


@pytest.mark.parametrize("seed", range(4))
def test_precise_fixes_on_a_long_lever_reveal_no_heading_at_rest(seed):
    trip = drive(45, rest_s=20, gnss_sigma_m=0.02, gnss_rate_hz=5, seed=seed)
    truth, fixes = trip.truth, []
    angles = np.column_stack([truth.roll_deg, truth.pitch_deg, truth.heading_deg])
    lever = Rotation.from_euler("xyz", angles, degrees=True).apply([3.0, 0.0, -2.0])
    for fix in trip.fixes:
        north, east, down = lever[np.searchsorted(truth.stamp_ns, fix.stamp_ns)]
        place = fix.latitude_deg + north / 111_178, fix.longitude_deg + east / 76_061
        fixes.append(GnssFix(fix.stamp_ns, *place, fix.altitude_m - down, fix.sigma_enu_m))
    _, rows = run([*fixes, trip.imu], WHEELED | {"gnss.lever_arm": [3, 0, 2]})
    assert rows["sigma_roll_pitch_heading_deg"][seconds(rows) < 19, 2].min() > 80
    assert np.abs(attitude_error(rows, truth)[seconds(rows) > 35, 2]).max() < 3
