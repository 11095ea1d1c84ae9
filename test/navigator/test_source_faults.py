"""A source or an assumption is wrong: the evidence settles it, and the sigma stays honest."""

from dataclasses import replace

import numpy as np
import pytest
from driving import changed, seconds
from faults import BLIND, WHEELED, Outcome, drive, during, moved, straight, with_odometry

from ins_node.measurements import BodyVelocity, Pressure

pytestmark = pytest.mark.long


@pytest.mark.parametrize("wheels", [False, True])
def test_a_jump_of_the_fixes_that_ends_is_sat_out(wheels):
    trip = drive()
    fixes = during(trip.fixes, 65, 75, lambda fix: moved(fix, north_m=60))
    out = Outcome(trip, fixes + trip.speeds * wheels, WHEELED)
    assert out.worst("position", 60) < 10
    assert out.worst("position", 82) < 2
    out.assert_honest(30)
    assert "disagreed with the IMU" in out.said["gnss_position_distrusted"]
    assert (out.status.level, out.status.aids["gnss_position"].standing) == ("ok", "trusted")


def test_a_jump_of_the_fixes_that_is_given_in_to_stays_within_the_sigma():
    trip = drive(gnss_sigma_m=2.5)
    out = Outcome(trip, during(trip.fixes, 55, 90, lambda fix: moved(fix, north_m=35)))
    assert out.worst("position", 80, 90) > 30
    out.assert_honest(55)


def test_the_fix_that_gave_the_place_is_not_independent_of_the_next():
    trip = drive(20, gnss_sigma_m=2.0, gnss_rate_hz=5)
    out = Outcome(trip, trip.fixes, {"initial.heading": 30})
    assert out.sigma("height", 6) == pytest.approx(trip.fixes[0].sigma_enu_m[2], rel=0.2)


def test_a_bad_first_fix_does_not_outweigh_the_good_ones():
    trip = drive()
    fixes = during(trip.fixes, 0, 4, lambda fix: moved(fix, north_m=300))
    out = Outcome(trip, fixes, WHEELED)
    assert out.worst("position", 15) < 3
    assert out.worst("heading", 40) < 3
    out.assert_honest(15)


def test_false_fixes_after_an_outage_do_not_outweigh_the_good_ones():
    trip = drive(180, gnss_outages_s=((40, 140),))
    out = Outcome(trip, during(trip.fixes, 140, 150, lambda fix: moved(fix, north_m=700)))
    assert out.worst("position", 165) < 4
    out.assert_honest(165)


def test_frozen_fixes_are_named_and_not_followed():
    trip = straight(90, ahead=((8, 2, 1.0),), gnss_rate_hz=5, gnss_sigma_m=0.02)
    last = next(fix for fix in trip.fixes if seconds(fix) >= 30)
    fixes = during(trip.fixes, 30, 70, lambda fix: replace(last, stamp_ns=fix.stamp_ns))
    out = Outcome(trip, fixes + trip.speeds, BLIND)
    assert out.worst("position", 25) < 3  # of the 40 m travelled
    assert out.worst("position", 80) < 0.15
    out.assert_honest()
    assert "frozen" in out.said["gnss_frozen"]
    assert out.status.level == "ok"


def test_a_bad_altitude_does_not_throw_the_fix_away():
    trip = drive()
    out = Outcome(trip, during(trip.fixes, 65, 80, lambda fix: moved(fix, up_m=80)))
    assert out.status.aids["gnss_position"].rejected == 0
    assert out.worst("position", 60) < 2
    assert out.worst("height", 60) < 10
    assert "vertically" in out.said["gnss_position_vertical"]
    assert "gnss_position_distrusted" not in out.said


def test_a_false_altitude_that_is_given_in_to_stays_within_the_sigma():
    trip = drive(130, gnss_sigma_m=2.5, gnss_rate_hz=5)
    out = Outcome(trip, during(trip.fixes, 65, 95, lambda fix: moved(fix, up_m=40)))
    assert out.worst("height", 85, 95) > 30
    out.assert_honest()


@pytest.mark.parametrize("parameters", [{}, WHEELED], ids=["free", "wheeled"])
def test_a_smooth_cruise_in_an_outage_is_no_standstill(parameters):
    trip = straight(110, ahead=((8, 4, 2.0),), gnss_outages_s=((40, 100),))
    out = Outcome(trip, trip.fixes, BLIND | {"vehicle": "free"} | parameters)
    assert not out.rows["at_rest"][out.during(12)].any()
    assert out.worst("position", 105) < 2
    out.assert_honest()


def test_a_creep_under_precise_fixes_is_no_standstill():
    trip = straight(90, ahead=((20, 4, 0.1),), gnss_rate_hz=5, gnss_sigma_m=0.02)
    out = Outcome(trip, trip.fixes, WHEELED)
    assert out.rows["at_rest"][out.during(10, 20)].all()
    assert not out.rows["at_rest"][out.during(30)].any()
    assert out.worst("position", 10) < 0.15


def test_a_creep_seldom_turns_the_heading_round():
    fixes, misled = {"gnss_rate_hz": 5, "gnss_sigma_m": 0.02}, 0
    for seed in range(50):
        trip = straight(60, ahead=((20, 4, 0.08),), seed=seed, heading_deg=37 * seed % 360, **fixes)
        out = Outcome(trip, trip.fixes, WHEELED)
        misled += out.worst("heading", 59) > 4 * out.sigma("heading")
    assert misled <= 1  # the share that the laws allow


def test_a_lift_is_no_standstill():
    trip = straight(60, up=((20, 2, 1.5), (30, 2, -1.5)))
    pascals = 101325 * (1 - 2.25577e-5 * trip.truth.altitude_m[::5]) ** 5.25588
    pascals += np.random.default_rng(0).normal(0, 2, len(pascals))
    pressures = list(map(Pressure, trip.truth.stamp_ns[::5].tolist(), pascals.tolist()))
    out = Outcome(trip, pressures + trip.speeds, BLIND)
    assert out.worst("height", 40) < 1.5  # of 15 m
    assert out.worst("position") < 0.5
    out.assert_honest()


def test_wheels_that_spin_are_named_and_covered_by_the_sigma():
    trip = straight(70, ahead=((8, 2, 1.0), (30, 0.3, -1.0)))
    out = Outcome(trip, during(trip.speeds, 30, 55, lambda s: replace(s, speed_mps=1.0)), BLIND)
    out.assert_honest()
    assert "spin or skid" in out.said["wheel_speed_distrusted"]


def test_a_robot_that_runs_into_something_stays_there_while_its_wheels_spin():
    trip = straight(70, ahead=((8, 2, 0.6), (30, 0.6, -0.6)), wheel_rate_hz=20)
    out = Outcome(trip, during(trip.speeds, 30, 50, lambda s: replace(s, speed_mps=0.6)), BLIND)
    assert out.rows["at_rest"][out.during(33, 40)].all()
    assert out.worst("position", 0, 40) < 0.5


def test_wheels_that_are_excluded_take_nothing_from_a_second_sensor_of_speed():
    trip = straight(70, ahead=((8, 2, 1.0),))
    noise = np.random.default_rng(1).normal(0, 0.01, (len(trip.speeds), 3))
    radar = [
        BodyVelocity(s.stamp_ns, tuple(each + np.array([s.speed_mps, 0, 0])), (0.02,) * 3)
        for s, each in zip(trip.speeds, noise)
    ]
    spinning = during(trip.speeds, 30, 60, lambda s: replace(s, speed_mps=3.0))
    silent = [s for s in trip.speeds if not 30 <= seconds(s) < 60]
    out, plain = (Outcome(trip, radar + wheels, BLIND) for wheels in (spinning, silent))
    apart_mps = out.rows["velocity_ned_mps"] - plain.rows["velocity_ned_mps"]
    assert abs(apart_mps[out.during(35, 60)]).max() < 0.02


@pytest.mark.parametrize("factor", [0, 2], ids=["zero", "spinning"])
def test_the_fixes_outvote_the_wheels(factor):
    trip = drive()
    speeds = during(trip.speeds, 45, 70, lambda s: replace(s, speed_mps=factor * s.speed_mps))
    out = Outcome(trip, trip.fixes + speeds, WHEELED)
    assert out.worst("position", 40) < 2.5
    assert not out.rows["at_rest"][out.during(45, 70)].any()
    out.assert_honest(30)
    assert "the IMU and GNSS" in out.said["wheel_speed_distrusted"]
    assert "gnss_position_distrusted" not in out.said
    assert out.status.aids["wheel_speed"].standing == "trusted"


@pytest.mark.parametrize("seed", [0, 2])
def test_the_rate_of_turn_holds_a_gyro_that_warms_up(seed):
    trip = straight(160, ahead=((8, 2, 0.5),), seed=seed)
    warming = np.radians(0.1) * np.clip((seconds(trip.imu) - 10) / 150, 0, 1)
    imu = changed(trip.imu, gyro=trip.imu.gyro + np.outer(warming, (0, 0, 1)))
    alone, held = (Outcome(trip, s, BLIND, imu) for s in (trip.speeds, with_odometry(trip)))
    assert alone.worst("heading") > 5
    assert held.worst("heading") < alone.worst("heading") / 2
    held.assert_honest()


def test_a_rate_of_turn_left_at_zero_does_no_harm():
    trip = drive()
    zeros = [replace(speed, turn_rad_per_s=0.0, pose=(0.0, 0.0, 0.0)) for speed in trip.speeds]
    absent, out = Outcome(trip, trip.speeds, BLIND), Outcome(trip, zeros, BLIND)
    assert np.array_equal(out.rows["q_eb"], absent.rows["q_eb"])
    assert out.worst("heading") < 3
    assert out.said == {}


def test_a_speed_that_is_only_in_the_pose():
    trip = straight(60, ahead=((8, 4, 1.0),))
    speeds = [replace(s, speed_mps=0.0, turn_rad_per_s=None) for s in with_odometry(trip)]
    out = Outcome(trip, speeds, BLIND)
    assert out.worst("position") < 2.5  # of 50 m
    out.assert_honest()
    assert "twist stays zero while its pose moves" in out.said["wheel_twist"]


@pytest.mark.parametrize("parameters", [{}, WHEELED], ids=["free", "wheeled"])
def test_the_height_stays_bounded_with_fixes_that_have_no_altitude(parameters):
    trip = drive(600, rate_hz=25)
    fixes = [replace(fix, altitude_m=np.nan) for fix in trip.fixes]
    out = Outcome(trip, fixes, BLIND | {"vehicle": "free"} | parameters)
    assert out.worst("height") < 100
    assert out.sigma("height") < 300
    assert out.worst("position", 40) < 3
    out.assert_honest()


@pytest.mark.parametrize("wheels", [False, True])
@pytest.mark.parametrize("off_deg", [40, 180, -100])
def test_a_stale_initial_heading_is_outgrown_and_named(off_deg, wheels):
    trip = drive(60)
    parameters = BLIND | {"initial.heading": (30 + off_deg) % 360, "vehicle": "free"}
    out = Outcome(trip, trip.fixes + trip.speeds * wheels, parameters)
    assert out.worst("heading", 40) < 4
    assert "initial.heading" in out.said["initial_heading"]
    assert "mount_rpy" not in " ".join(out.said.values())
    assert out.status.level == "ok"


def test_a_right_initial_heading_stands():
    trip = drive(60)
    out = Outcome(trip, trip.fixes + trip.speeds, BLIND)
    assert (out.status.heading_source, out.said) == ("given", {})
    assert out.rows["sigma_roll_pitch_heading_deg"][:, 2].max() < 5


def test_a_speed_without_its_sign_costs_little_more_than_the_time_in_reverse():
    ahead = (8, 2, 2.0), (20, 2, -2.0), (25, 1, -1.0), (29, 1, 1.0), (32, 2, 2.0)
    trip = straight(70, ahead=ahead, gnss_rate_hz=5, gnss_sigma_m=0.1)
    speeds = [replace(speed, speed_mps=abs(speed.speed_mps)) for speed in trip.speeds]
    out = Outcome(trip, trip.fixes + speeds, BLIND)
    assert 3 < out.status.aids["wheel_speed"].rejected / len(speeds) * 70 < 10  # seconds
    assert out.worst("position", 5) < 0.5
    assert out.status.level == "ok"


def test_a_gyro_that_hides_slow_turns_is_named_and_covered_by_the_sigma():
    trip = straight(90, ahead=((8, 2, 0.7),))
    speeds = [
        replace(s, turn_rad_per_s=1e-5 + np.radians(2) * (seconds(s) > 40)) for s in trip.speeds
    ]
    out = Outcome(trip, speeds, BLIND)
    assert "dead band" in out.said["wheel_turn_parted"]
    assert out.sigma("heading") > 100 / 4


@pytest.mark.parametrize("seed", range(3))
def test_a_ferry_carries_a_parked_robot_whose_wheels_count_again_ashore(seed):
    ahead, ferry = ((8, 2, 1.0), (28, 2, -1.0), (150, 2, 1.0)), ((40, 30, 3.0), (90, 30, -3.0))
    fixes = {"gnss_rate_hz": 5, "gnss_sigma_m": 0.02, "gnss_outages_s": ((160, 200),)}
    trip = straight(200, ahead=ahead, right=ferry, seed=seed, **fixes)
    out = Outcome(trip, trip.fixes + trip.speeds, WHEELED)
    assert out.worst("heading", 30) < 3
    assert out.worst("position", 55, 160) < 0.5  # of the 150 m sailed
    assert not out.rows["at_rest"][out.during(55, 105)].any()
    assert out.worst("position", 160) < 2
    out.assert_honest(20)


def test_moving_ground_is_named_while_it_moves():
    ahead, ferry = ((8, 2, 1.0), (28, 2, -1.0)), ((40, 30, 3.0),)
    trip = straight(80, ahead=ahead, right=ferry, gnss_rate_hz=5, gnss_sigma_m=0.02)
    out = Outcome(trip, trip.fixes + trip.speeds, WHEELED)
    assert "ferry" in out.status.faults["moving_ground"]
    assert out.status.aids["wheel_speed"].standing == "trusted"


@pytest.mark.parametrize("seed", range(4))
def test_the_sigma_covers_a_first_fix_that_is_far_noisier_than_stated(seed):
    trip = drive(30, seed=seed, gnss_rate_hz=1, gnss_sigma_m=10.0)
    out = Outcome(trip, [replace(fix, sigma_enu_m=(0.5, 0.5, 1.0)) for fix in trip.fixes], WHEELED)
    for quantity in ("position", "height"):
        assert out.worst(quantity, 7, 7.5) < 4 * out.sigma(quantity, 7.5)


@pytest.mark.parametrize("seed", range(4))
def test_fixes_that_are_stamped_on_arrival_show_it_by_their_stamps(seed):
    trip, rng = drive(seed=seed, gnss_rate_hz=1, gnss_sigma_m=0.02), np.random.default_rng(seed)
    late_ns = (rng.uniform(0.2, 0.8, len(trip.fixes)) * 1e9).astype(int).tolist()
    fixes = [replace(fix, stamp_ns=fix.stamp_ns + ns) for fix, ns in zip(trip.fixes, late_ns)]
    out = Outcome(trip, fixes)
    assert out.status.estimates["gnss_delay_s"][0] == pytest.approx(0.5, abs=0.2)
    assert "gnss_position_jitter" in out.said
    out.assert_honest(10)


def test_fixes_that_are_thinned_unevenly_are_not_taken_for_late():
    trip = drive(gnss_rate_hz=5, gnss_sigma_m=0.02)
    out = Outcome(trip, [fix for i, fix in enumerate(trip.fixes) if i % 5 in (0, 2)])
    assert out.worst("position", 40) < 0.3
    assert not out.said


def test_wrong_axes_leave_no_advice_on_delays_or_biases():
    trip = drive()
    imu = replace(trip.imu, gyro=trip.imu.gyro * [1, 1, -1])
    said = Outcome(trip, trip.fixes + with_odometry(trip), WHEELED, imu).said
    assert "gyro_opposed" in said
    assert not [cause for cause in said if cause.endswith(("_wanders", "_delay", "_scale"))]
