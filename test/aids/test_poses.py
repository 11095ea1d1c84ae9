"""Poses in map: alone, beside fixes, and with their faults."""

import dataclasses

import numpy as np
import pytest
from driving import PLACE, attitude_error, horizontal_error, pick, run, said, seconds, simulated
from scipy.spatial.transform import Rotation
from sensing import OPTICAL, Senses, wxyz

from ins_node import InsError
from ins_node.measurements import MapPose, StaticTransform

pytestmark = pytest.mark.long
CLOSE_M = 0.15  # at 15 m/s, what is left of the doubt about their delay
TURN, SHIFT = Rotation.from_euler("z", 140, degrees=True), (30.0, -50.0, 2.0)


@pytest.fixture
def trip():
    return simulated("drive", "consumer", 70)


@pytest.fixture
def senses(trip):
    return Senses(trip)


@pytest.mark.parametrize("start_s", [0, 25])
def test_they_start_the_navigation_and_give_the_heading(trip, senses, start_s):
    poses = senses.during(senses.poses(*senses.seen_from()), start_s)
    navigator, rows = run([*poses, pick(trip.imu, seconds(trip.imu) >= start_s)])
    level, height, heading = senses.errors(rows, start_s + 7)
    assert (level.max() < CLOSE_M, height.max() < 0.06, heading.max() < 1.0) == (True,) * 3
    assert navigator.status.heading_source == "poses"
    assert np.isnan(rows["latitude_deg"]).all()
    assert navigator.status.level == "ok"


def test_positions_alone_give_the_heading_once_it_moves(trip, senses):
    position, _ = senses.seen_from()
    _, rows = run([*senses.poses(position, None), trip.imu])
    level, _, heading = senses.errors(rows, 30)
    assert (level.max() < CLOSE_M, heading.max() < 2.0) == (True, True)


def test_the_zeros_of_planar_poses_are_no_measurement():
    trip = simulated("flight", "industrial", 70)
    senses = Senses(trip)
    position, attitude = senses.seen_from()
    yaw = Rotation.from_rotvec(attitude.as_euler("xyz") * [0, 0, 1])
    _, rows = run([*senses.poses(position * [1, 1, 0], yaw), trip.imu], {"imu.grade": "industrial"})
    assert trip.truth.pitch_deg.max() > 3
    assert np.abs(attitude_error(rows, trip.truth)[:, :2]).max() < 0.5
    assert rows["position_ned_m"][-1, 2] < 0.5 * senses.true_ned[-1, 2] < -10
    assert senses.errors(rows, 8)[0].max() < 0.02 * np.linalg.norm(senses.velocity, axis=1).max()


@pytest.mark.parametrize(("fixes_from_s", "oriented"), [(0, True), (20, True), (0, False)])
def test_beside_fixes_their_frame_is_estimated_and_bridges_an_outage(fixes_from_s, oriented):
    trip = simulated("drive", "consumer", 90, gnss_sigma_m=0.1)
    senses = Senses(trip)
    position, attitude = senses.seen_from(TURN, SHIFT)
    poses = senses.poses(position, attitude if oriented else None)
    navigator, rows = run([*poses, *senses.during(trip.fixes, fixes_from_s, 65), trip.imu], PLACE)
    assert horizontal_error(rows[seconds(rows) > 50], trip.truth).max() < 1.0
    estimates = navigator.status.estimates
    for name, true in zip(("turn_deg", "shift_x_m", "shift_y_m", "shift_z_m"), (140, *SHIFT)):
        value, sigma = estimates[f"poses_{name}"]
        assert abs(value - true) < 4 * sigma < 6


def test_with_frame_map_they_are_on_the_earth_without_a_turn(trip, senses):
    poses = senses.poses(*senses.seen_from())
    navigator, rows = run([*poses, *trip.fixes, trip.imu], PLACE | {"poses.frame": "map"})
    assert senses.errors(rows, 7)[0].max() < CLOSE_M
    assert "poses_turn_deg" not in navigator.status.estimates


def test_an_optical_frame_comes_from_tf_or_is_named(trip, senses):
    lever = (0.8, 0.1, 1.2)
    poses = senses.poses(*senses.seen_from(mount=OPTICAL, lever=lever), child_frame_id="camera")
    placed = StaticTransform("base_link", "camera", lever, wxyz(OPTICAL))
    level, height, heading = senses.errors(run([placed, *poses, trip.imu])[1], 7)
    assert (level.max() < CLOSE_M, height.max() < 0.06, heading.max() < 1.0) == (True,) * 3
    navigator, rows = run([*poses, trip.imu])
    assert "'camera'" in said(navigator)
    assert "poses.mount_rpy" in navigator.status.message
    assert senses.errors(rows, 40)[2].max() < 10


def test_a_passing_jump_is_ridden_out_and_a_lasting_one_followed(trip, senses):
    position, attitude = senses.seen_from()
    position[(senses.time > 50) & (senses.time < 53)] += [6, 0, 0]
    navigator, rows = run([*senses.poses(position, attitude), trip.imu])
    assert senses.errors(rows, 7)[0].max() < 1.0
    assert "Measurements of poses disagreed" in said(navigator)
    position, attitude = senses.seen_from()
    wrong = senses.poses(*senses.seen_from(TURN, SHIFT))
    poses = senses.during(wrong, 0, 20) + senses.during(senses.poses(position, attitude), 20)
    level, _, heading = senses.errors(run([*poses, trip.imu])[1], 50)
    assert (level.max() < CLOSE_M, heading.max() < 1.0) == (True, True)


def test_late_stamps_are_estimated_and_frozen_poses_named(trip, senses):
    position, attitude = senses.seen_from()
    frozen = np.flatnonzero((senses.time > 55) & (senses.time < 57))
    position[frozen] = position[frozen[0]]
    poses = senses.poses(position, attitude)
    late = [dataclasses.replace(pose, stamp_ns=pose.stamp_ns + 80_000_000) for pose in poses]
    navigator, rows = run([*late, trip.imu])
    assert navigator.status.estimates["poses_delay_s"][0] == pytest.approx(0.08, abs=0.01)
    assert senses.errors(rows, 40)[0].max() < 0.4
    assert "lost track" in said(navigator)


def test_several_have_a_record_each(trip, senses):
    first = senses.during(senses.poses(*senses.seen_from()), 0, 40)
    second = senses.during(senses.poses(*senses.seen_from(), number=2), 30)
    navigator, rows = run([*sorted(first + second, key=seconds), trip.imu])
    aids = navigator.status.aids
    assert (aids["poses"].standing, aids["poses_2"].standing) == ("silent", "trusted")
    assert (aids["poses"].received, aids["poses_2"].received) == (len(first), len(second))
    assert senses.errors(rows, 7)[0].max() < CLOSE_M
    with pytest.raises(InsError, match="no source number 9 of MapPose"):
        navigator.add(MapPose(0, (0, 0, 0), number=9))


def test_slam_that_owns_map_is_not_fed_back_unasked(trip, senses):
    measurements = [*senses.poses(*senses.seen_from()), pick(trip.imu, slice(500))]
    beside_slam = {"publish.tf.mode": "odom_to_base"}
    assert "poses" not in run(measurements, beside_slam)[0].status.aids
    assert run(measurements, beside_slam | {"poses.frame": "map"})[0].status.aids["poses"].used
