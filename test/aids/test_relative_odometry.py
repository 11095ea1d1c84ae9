"""Odometry in a frame of its own."""

import numpy as np
import pytest
from driving import PLACE, horizontal_error, run, said, seconds, simulated
from faults import straight
from scipy.spatial.transform import Rotation
from sensing import OPTICAL, Senses, wxyz

from ins_node.measurements import StaticTransform

pytestmark = pytest.mark.long
FACING = {"initial.heading": 30, "initial.heading_sigma": 0.1}


@pytest.fixture
def trip():
    return simulated("drive", "consumer", 70, gnss_sigma_m=0.1)


@pytest.fixture
def senses(trip):
    return Senses(trip)


def assert_reckons(senses, rows):
    travelled_m = np.linalg.norm(np.diff(senses.position, axis=0), axis=1).sum()
    assert senses.errors(rows)[0].max() < 0.01 * travelled_m
    assert senses.misleading(rows) == 0


def test_its_drift_does_not_pull_against_fixes(trip, senses):
    odometry = senses.odometry(*senses.drifted(scale=1.04, deg_per_s=0.05))
    navigator, rows = run([*odometry, *trip.fixes, trip.imu], PLACE)
    _, alone = run([*trip.fixes, trip.imu], PLACE)
    both, only = (horizontal_error(r[seconds(r) > 30], trip.truth) for r in (rows, alone))
    assert np.sqrt(np.mean(both**2)) < 1.2 * np.sqrt(np.mean(only**2))
    assert navigator.status.estimates["odometry_scale"][0] == pytest.approx(1 / 1.04, abs=0.005)
    assert navigator.status.level == "ok"


def test_it_survives_an_outlier_a_jump_a_silence_and_starting_over(trip, senses):
    position, attitude = senses.drifted()
    position[200] += 3
    position[300:] += [0, 20, 0]
    position[460:] -= position[460] - position[440]  # it goes on from where it lost track
    position[550:] = attitude[550].inv().apply(position[550:] - position[550])
    attitude = Rotation.concatenate([attitude[:550], attitude[550].inv() * attitude[550:]])
    odometry = senses.odometry(position, attitude)
    navigator, rows = run([*odometry[:440], *odometry[460:], trip.imu], FACING)
    assert_reckons(senses, rows)
    assert (navigator.status.aids["odometry"].resets, navigator.status.level) == (4, "ok")


def test_a_camera_is_placed_by_tf_and_its_world_may_have_any_axes(trip, senses):
    lever = (1.5, 0.3, 1.0)
    seen = senses.seen_from(senses.attitude[0] * OPTICAL, lever, OPTICAL, lever, 0.002)
    odometry = senses.odometry(*seen, child_frame_id="optical")
    placed = StaticTransform("base_link", "optical", lever, wxyz(OPTICAL))
    assert_reckons(senses, run([placed, *odometry, trip.imu], FACING)[1])
    navigator, rows = run([*odometry, *trip.fixes, trip.imu], PLACE)
    assert horizontal_error(rows[seconds(rows) > 30], trip.truth).max() < 1.0
    assert "odometry.mount_rpy" in said(navigator)


def test_planar_odometry_and_a_second_source(trip, senses):
    position, attitude = senses.drifted()
    yaw = Rotation.from_rotvec(attitude.as_euler("xyz") * [0, 0, 1])
    planar = senses.during(senses.odometry(position * [1, 1, 0], yaw), 0, 45)
    second = senses.during(senses.odometry(*senses.drifted(), number=2), 35)
    navigator, rows = run([*sorted(planar + second, key=seconds), trip.imu], FACING)
    assert_reckons(senses, rows)
    assert min(navigator.status.aids[name].used for name in ("odometry", "odometry_2")) > 300


def test_a_crawl_is_no_rest_between_poses_that_come_once_a_second():
    trip = straight(80, ahead=((10, 10, 0.05),))
    senses = Senses(trip, 50)
    _, rows = run([*senses.odometry(*senses.drifted()), trip.imu], FACING)
    assert senses.errors(rows)[0].max() < 0.3


def test_alone_in_the_wrong_axes_it_is_named_and_the_sigma_says_so():
    trip = straight(80, ahead=((10, 2, 1.0),))
    senses = Senses(trip)
    seen = senses.seen_from(senses.attitude[0] * OPTICAL, mount=OPTICAL, sigma_m=0.002)
    navigator, rows = run([*senses.odometry(*seen), trip.imu], FACING)
    assert "odometry.mount_rpy" in said(navigator)
    assert senses.misleading(rows) < 0.05
