"""What rviz is given to draw, and what the log says of a recording."""

import math
import re

import ros_probe as ros

import numpy as np
import pytest
from driving import PLACE, pick, run, seconds, simulated
from faults import moved
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import Imu, NavSatFix
from visualization_msgs.msg import Marker, MarkerArray

from ins_node.aids import registry

QUICK = {"publish.diagnostics.rate": 10}


class Screen:
    def __init__(self, probe):
        self._probe, self._heard = probe, probe.listen("/ins/markers", MarkerArray)

    def look(self):
        """At markers that were built after all that has been acknowledged."""
        count = len(self._heard)
        self._probe.spin(0.2)
        self._probe.until(lambda: len(self._heard) > count + 1)
        return {m.ns: m for m in self._heard[-1].markers if m.action == Marker.ADD}


def words(shown):
    return " ".join(shown["status"].text.split())


def half_angle_deg(sector):
    return max(abs(math.degrees(math.atan2(p.x, p.y))) for p in sector.points if p.x or p.y)


def test_waiting_aligning_and_north_narrowing(probe, ins):
    trip = simulated("rest", "navigation", 64, rate_hz=10)
    parameters = QUICK | PLACE | {"imu.grade": "navigation", "alignment.duration": 60}
    ins("node", parameters=parameters)
    screen, (tf, _) = Screen(probe), probe.listen_to_tf()
    samples, shown = probe.publisher("/imu/data_raw", Imu), screen.look()
    assert words(shown).startswith("WAITING")
    assert ("north" in shown, half_angle_deg(shown["north_bound"])) == (False, 180)
    assert {marker.header.frame_id for marker in shown.values()} == {"map"}
    true_deg, bounds_deg = trip.truth.heading_deg[0], []
    for part in (slice(0, 60), slice(60, 500)):
        probe.send(samples, pick(trip.imu, part))
        shown = screen.look()
        assert words(shown).startswith("ALIGNING")
        bounds_deg.append(half_angle_deg(shown["north_bound"]))
        yaw_deg = ros.rotation(shown["vehicle"].pose.orientation).as_euler("xyz", degrees=True)[2]
        assert abs(90 - yaw_deg - true_deg) < 2 * bounds_deg[-1]
    assert bounds_deg[1] < 0.5 * bounds_deg[0] < 45

    probe.send(samples, pick(trip.imu, slice(500, None)))
    shown, row = screen.look(), run([trip.imu], parameters)[1][-1]
    assert (shown["north"].header.frame_id, shown["north"].frame_locked) == ("base_link", True)
    map_base = ros.compose(tf[-1].transforms, "map", "base_link")[:3, :3]
    tip = map_base @ ros.rotation(shown["north"].pose.orientation).apply([0, 1, 0])
    assert tip == pytest.approx([0, 1, 0], abs=1e-4)
    sigma_deg = row["sigma_roll_pitch_heading_deg"][2]
    assert half_angle_deg(shown["north_bound"]) == pytest.approx(1.96 * sigma_deg)


@pytest.mark.parametrize("mode", ["full", "odom_to_base"])
def test_fixes_used_and_rejected_lie_where_they_were_measured(probe, ins, mode):
    trip = simulated("drive", "consumer", 14, rate_hz=25, rest_s=4, gnss_rate_hz=1)
    ins("node", parameters=QUICK | PLACE | {"initial.heading": 30, "publish.tf.mode": mode})
    screen, local = Screen(probe), probe.listen("/ins/odometry_local", Odometry)
    samples, receiver = (
        probe.publisher("/imu/data_raw", Imu),
        probe.publisher("/gnss/fix", NavSatFix),
    )
    screen.look()
    fixes = [moved(f, north_m=200 * (round(seconds(f)) == 10)) for f in trip.fixes[5:-1]]
    for fix in fixes:
        receiver.publish(registry.inputs()["gnss"].to_message(NavSatFix(), fix))
    probe.until(lambda: probe.status.get("gnss_position.received") == str(len(fixes)))
    probe.send(samples, trip.imu)
    probe.until(lambda: local and ros.stamp_ns(local[-1]) == trip.imu.stamp_ns[-1])
    shown = screen.look()
    used, rejected = (
        [ros.xyz(p) for p in shown[f"fixes_{k}"].points] for k in ("used", "rejected")
    )
    assert (len(used), len(rejected)) == (len(fixes) - 1, 1)
    north_m = [(fix.latitude_deg - PLACE["initial.latitude"]) * 111_180 for fix in fixes]
    drawn_m = sorted(point[1] for point in [*used, *rejected])
    assert drawn_m == pytest.approx(sorted(north_m), abs=0.05 if mode == "full" else 10)
    centre = ros.xyz(shown["grid"].pose.position)
    assert np.linalg.norm(centre - ros.xyz(local[-1].pose.pose.position)) < 5
    assert np.linalg.norm(centre) > 15


def test_being_lost_is_said_with_its_size_and_the_path_is_latched(probe, ins):
    trip = simulated("drive", "consumer", 30, rate_hz=25, rest_s=4)
    parameters = QUICK | {"aiding.position_limit": 1, "initial.heading": 30}
    ins("node", parameters=parameters)
    samples = probe.publisher("/imu/data_raw", Imu)
    assert "position is lost" in probe.send(samples, trip.imu)["message"]
    probe.until(lambda: "No IMU data" in probe.status["message"])
    paths, shown = probe.listen("/ins/path", Path, ros.LATCHED), Screen(probe).look()
    row = run([trip.imu], parameters)[1][-1]
    bound_m = float(re.search(r"position \+/- (\S+) m", words(shown))[1])
    assert 2.3 < bound_m / row["sigma_position_ned_m"][:2].max() < 3.6
    assert max(np.hypot(p.x, p.y) for p in shown["position_bound"].points) == pytest.approx(
        bound_m, rel=0.05
    )
    assert probe.status["message"] in words(shown)
    assert shown["status"].color.b < 0.5
    end = ros.xyz(probe.until(lambda: paths)[0].poses[-1].pose.position)
    assert end[[1, 0]] == pytest.approx(row["position_ned_m"][:2], abs=2)


def test_the_log_gives_the_heading_that_was_set(probe, ins):
    trip = simulated("drive", "consumer", 30, rate_hz=25, rest_s=4)
    node = ins("node", parameters=QUICK)
    samples = probe.publisher("/imu/data_raw", Imu)
    poses, pose = (
        probe.publisher("/initialpose", PoseWithCovarianceStamped),
        PoseWithCovarianceStamped(),
    )
    probe.send(samples, pick(trip.imu, slice(0, 700)))
    for count, (yaw_deg, part) in enumerate([(20, slice(700, 720)), (135, slice(720, None))], 1):
        q = pose.pose.pose.orientation
        q.z, q.w = math.sin(math.radians(yaw_deg / 2)), math.cos(math.radians(yaw_deg / 2))
        poses.publish(pose)
        probe.until(lambda n=count: probe.status.get("initial_pose.received") == str(n))
        probe.send(samples, pick(trip.imu, part))
    assert re.findall(r"set the heading to (\S+) deg", node.output) == ["70.00", "315.00"]
    assert node.output.count("Aligned") == 1


def test_a_driver_that_stops_and_goes_and_a_loop_without_a_clock(probe, ins):
    imu = simulated("rest", "consumer", 5, rate_hz=25).imu
    node = ins("node", parameters=QUICK)
    samples = probe.publisher("/imu/data_raw", Imu)
    assert "count.loop_without_clock" not in probe.send(samples, imu)
    probe.send(samples, imu)
    assert "--clock" in probe.until(lambda: probe.status.get("warning.loop_without_clock"))
    probe.until(lambda: "its publisher, probe, sends nothing now" in probe.status["message"])
    probe.node.destroy_publisher(samples)
    probe.until(lambda: "its publisher, probe, has gone" in probe.status["message"])
    assert node.output.count("If a bag is looping") == 1


def test_a_pause_and_the_end_of_a_recording(probe, ins):
    imu = simulated("rest", "consumer", 2, rate_hz=25).imu
    player = ros.rclpy.create_node("rosbag2_player", context=probe.node.context)
    samples = player.create_publisher(Imu, "/imu/data_raw", ros.DEEP)
    node = ins("node", parameters=QUICK)
    probe.until(lambda: "the recording has not begun" in probe.status.get("message", ""))
    probe.send(samples, imu)
    probe.until(lambda: "the recording is paused" in probe.status["message"])
    player.destroy_node()
    probe.until(lambda: "the recording has ended" in probe.status["message"])
    assert "driver" not in node.output.split("has not begun")[1]
