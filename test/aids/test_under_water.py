"""Velocity in the body, and depth."""

import numpy as np
import pytest
from driving import run, said, simulated
from faults import straight
from scipy.spatial.transform import Rotation
from sensing import Senses, wxyz

from ins_node.measurements import Depth, StaticTransform

pytestmark = pytest.mark.long
FACING = {"initial.heading": 30, "initial.heading_sigma": 0.1}
DOWNWARD = Rotation.from_euler("xyz", [180, 0, 45], degrees=True)


def dive():
    return straight(80, ahead=((10, 4, 1.5),), up=((20, 3, -0.5), (50, 3, 0.5)))


def test_a_log_is_placed_by_tf_and_may_lose_the_bottom():
    trip, lever = simulated("drive", "consumer", 70), (-2.0, 0.5, -0.5)
    senses = Senses(trip, 10)
    read = senses.body_velocity(DOWNWARD, lever)
    read[150:160], read[200:210], read[250] = 0.0, -32.768, 4.0
    placed = StaticTransform("base_link", "dvl", lever, wxyz(DOWNWARD))
    navigator, rows = run([placed, *senses.velocities(read, frame_id="dvl"), trip.imu], FACING)
    assert senses.errors(rows)[0].max() < 3
    assert senses.misleading(rows) == 0
    report = navigator.status.aids["body_velocity"]
    assert (report.ignored, report.rejected) == (10, 11)
    assert "loses the bottom" in said(navigator)
    # Nothing has shown the mounting, so none may be invented.
    assert not [name for name in navigator.status.estimates if "mount" in name]


def test_a_log_that_is_turned_is_named():
    trip = simulated("drive", "consumer", 70)
    senses = Senses(trip, 10)
    read = senses.body_velocity(Rotation.from_euler("z", 90, degrees=True))
    navigator, rows = run([*senses.velocities(read), trip.imu], FACING)
    assert "body_velocity.mount_rpy" in said(navigator)
    assert senses.misleading(rows) < 0.1


def test_optical_flow_says_nothing_of_a_climb():
    trip = dive()
    senses = Senses(trip)
    flow = senses.velocities(senses.body_velocity() * [1, 1, 0])
    navigator, rows = run([*flow, *senses.depths(senses.depth()), trip.imu], FACING)
    assert senses.errors(rows)[1].max() < 0.1
    assert navigator.status.aids["depth"].rejected == 0


def test_the_depth_of_a_dive_reaches_odom_too():
    trip = dive()
    senses = Senses(trip, 10)
    aids = [*senses.velocities(senses.body_velocity()), *senses.depths(senses.depth())]
    _, rows = run([*aids, trip.imu], FACING)
    assert rows["odom_position"][-1, 2] == pytest.approx(-15, abs=0.5)


@pytest.mark.parametrize(("density", "miss_m"), [(1000, 0.0), (1025, 0.37)])
def test_pressure_becomes_depth_by_the_density(density, miss_m):
    trip = dive()
    senses = Senses(trip, 10)
    pascals = 99_000 + 1000 * 9.80665 * senses.depth()
    depths = [Depth(stamp, pressure_pa=p) for stamp, p in zip(senses.stamps, pascals.tolist())]
    _, rows = run([*depths, trip.imu], {"depth.density": density})
    assert senses.errors(rows, 70)[1].mean() == pytest.approx(miss_m, abs=0.06)


def test_a_gauge_that_jumps_or_has_the_wrong_sign():
    trip = dive()
    senses = Senses(trip, 10)
    log, depth = senses.velocities(senses.body_velocity()), senses.depth()
    navigator, rows = run([*log, *senses.depths(depth + 5 * (senses.time > 58)), trip.imu], FACING)
    assert senses.errors(rows)[1].max() < 0.3
    assert navigator.status.aids["depth"].resets == 2
    navigator, rows = run([*log, *senses.depths(-depth), trip.imu], FACING)
    assert "depth point down" in said(navigator)
    assert np.isfinite(rows["position_ned_m"]).all()
