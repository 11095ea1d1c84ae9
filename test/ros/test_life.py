"""Restarts, readiness and orders, over real DDS."""

import dataclasses
import json
import random
import signal

import ros_probe as ros

import numpy as np
import pytest
from driving import ORIGIN, pick, seconds, simulated
from geometry_msgs.msg import AccelWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from restarting import WHEELED, drive
from sensing import Senses
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Bool

from ins_node.aids import registry
from ins_node.formats.memory_file import MemoryFile
from ins_node.intake.notices import Notices

QUICK = WHEELED | {"publish.diagnostics.rate": 20}
DATUM = dict(zip(("datum.latitude", "datum.longitude", "datum.altitude"), ORIGIN))
OK, WARN = b"\0", b"\1"


class Robot:
    def __init__(self, probe, trip):
        self.probe, self.trip, self.senses = probe, trip, Senses(trip)
        self.old, self.current = set(), set()
        self.ready = probe.listen("/ins/ready", Bool, ros.LATCHED)
        self.poses = probe.listen("/ins/odometry", Odometry)
        self.local = probe.listen("/ins/odometry_local", Odometry)
        self.aids = {
            key: (probe.node.create_publisher(kind, topic, ros.DEEP), kind)
            for key, kind, topic in (
                ("gnss", NavSatFix, "/gnss/fix"),
                ("speed", Odometry, "/wheel/odometry"),
            )
        }
        self.imu = probe.node.create_publisher(Imu, "/imu/data_raw", ros.DEEP)

    def meet(self, keys=("gnss", "speed")):
        """Waits for a node that has read no sample yet. DDS goes on counting a killed one."""
        probe, publishers = self.probe, [self.imu, *(self.aids[key][0] for key in keys)]
        probe.until(lambda: probe.status.get("samples_read") == "0")

        def readers(publisher):
            found = probe.node.get_subscriptions_info_by_topic(publisher.topic_name)
            return {bytes(each.endpoint_gid) for each in found}

        def is_matched(publisher):
            known = readers(publisher)
            return known - self.old and publisher.get_subscription_count() >= len(known)

        probe.until(lambda: all(map(is_matched, publishers)))
        self.current = set().union(*map(readers, publishers))
        probe.spin(0.5)

    def kill(self, node):
        node.stop(signal.SIGKILL)
        self.old |= self.current

    def drive(self, start_s, end_s, fixes=None, speeds=None):
        """Returns the last status. Each burst is a second."""
        due = [("gnss", each) for each in (self.trip.fixes if fixes is None else fixes)]
        due += [("speed", each) for each in (self.trip.speeds if speeds is None else speeds)]
        due = sorted((e for e in due if seconds(e[1]) >= start_s), key=lambda e: -e[1].stamp_ns)

        def send_aids(at_ns):
            while due and due[-1][1].stamp_ns <= at_ns:
                key, aid = due.pop()
                publisher, kind = self.aids[key]
                publisher.publish(registry.inputs()[key].to_message(kind(), aid))

        time = seconds(self.trip.imu)
        imu = pick(self.trip.imu, (time >= start_s) & (time < end_s))
        return self.probe.send(self.imu, imu, send_aids, burst=25)

    def error_m(self, until_s):
        self.probe.until(lambda: self.poses and self.at_s(self.poses[-1]) > until_s - 0.1)
        east, north, _ = ros.xyz(self.poses[-1].pose.pose.position)
        true = self.senses.true_ned[round(25 * self.at_s(self.poses[-1]))]
        return np.hypot(north - true[0], east - true[1])

    def at_s(self, message):
        return ros.stamp_ns(message) / 1e9 - 1_700_000_000

    def set(self, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        self.probe.call("/ins_node/get_parameters", GetParameters)  # until answers come through
        return self.probe.call("/ins_node/set_parameters", SetParameters, request).results[0]


def stored(path):
    saved = MemoryFile(str(path), notices := Notices()).read()
    assert not notices
    return saved


def test_a_respawn_keeps_map_and_odom(probe, ins, tmp_path):
    path, robot = tmp_path / "memory", Robot(probe, drive())
    node = ins("node", parameters=QUICK | {"memory.file": path})
    robot.meet()
    robot.drive(0, 18)
    assert robot.error_m(18) < 0.3
    probe.until(lambda: stored(path).stamp_ns == ros.stamp_ns(robot.poses[-1]))
    robot.kill(node)
    before = len(robot.local)
    node = ins("node", parameters=QUICK | {"memory.file": path})
    robot.meet()
    robot.drive(19, 30)
    assert robot.error_m(30) < 0.3 and robot.at_s(robot.local[before]) < 19.7
    last, first = (robot.local[i] for i in (before - 1, before))
    step_m = ros.xyz(first.pose.pose.position) - ros.xyz(last.pose.pose.position)
    travel_m = last.twist.twist.linear.x * (robot.at_s(first) - robot.at_s(last))
    assert step_m == pytest.approx(
        ros.rotation(last.pose.pose.orientation).apply([travel_m, 0, 0]), abs=0.5
    )
    assert "Resuming" in node.output and "void" not in node.output


@pytest.mark.long
def test_killed_at_random_moments_it_always_finds_its_memory(probe, ins, tmp_path):
    """test_memory_file.py kills the writer alone, far more often."""
    path, robot, moments = tmp_path / "memory", Robot(probe, drive()), random.Random(0)
    parameters = QUICK | {"memory.file": path, "memory.period": 0.1, "publish.diagnostics.rate": 50}
    start_s, origins = 0, set()
    for end_s in range(12, 36, 3):
        node = ins("node", parameters=parameters)
        robot.meet()
        robot.drive(start_s, end_s - 1)
        probe.until(lambda s=start_s: path.exists() and stored(path).stamp_ns / 1e9 > 1.7e9 + s)
        probe.send(robot.imu, pick(robot.trip.imu, slice(25 * end_s - 25, 25 * end_s)), wait=False)
        probe.spin(moments.uniform(0, 0.04))
        robot.kill(node)
        origins.add(np.round(stored(path).map.origin, 9).tobytes())
        start_s = end_s
    assert len(origins) == 1


def test_a_parked_robot_spares_its_card_and_the_services_datum_is_kept(probe, ins, tmp_path):
    srv = pytest.importorskip("robot_localization.srv")
    path = tmp_path / "memory"
    robot = Robot(probe, simulated("rest", "consumer", 40, rate_hz=25, gnss_sigma_m=0.02))
    node = ins("node", parameters=QUICK | {"memory.file": path})
    robot.meet()
    request = srv.SetDatum.Request()
    request.geo_pose.position.latitude, request.geo_pose.position.longitude = 47.001, 8.0
    robot.drive(0, 6)
    probe.call("/datum", srv.SetDatum, request)
    probe.until(lambda: path.exists() and stored(path).service_datum)
    assert "void" in node.output
    robot.drive(6, 30)
    assert stored(path).stamp_ns / 1e9 < 1.7e9 + 7
    assert node.stop() == 0 and stored(path).stamp_ns / 1e9 > 1.7e9 + 29
    probe.until(lambda: robot.poses)
    ins("node", parameters=QUICK | {"memory.file": path})
    robot.meet()
    robot.drive(32, 34)
    probe.until(lambda: robot.at_s(robot.poses[-1]) > 33)
    assert robot.poses[-1].pose.pose.position.y == pytest.approx(-111.2, abs=0.3)


def test_a_foreign_file_is_a_warning_and_stays(probe, ins, tmp_path):
    (path := tmp_path / "robot.json").write_text(json.dumps({"wheels": 4}))
    node, robot = ins("node", parameters=QUICK | {"memory.file": path}), Robot(probe, drive())
    robot.meet()
    status = robot.drive(0, 5)
    assert status["level"] == WARN and "not a memory" in status["warning.memory_file"]
    assert node.stop() == 0 and json.loads(path.read_text()) == {"wheels": 4}


def test_it_says_when_it_may_drive_and_names_what_has_died(probe, ins):
    required = {"require.position": 0.5, "require.heading": 10}
    ins("node", parameters=QUICK | DATUM | required)
    robot, waiter = Robot(probe, drive()), ins("wait")
    robot.meet()
    status = robot.drive(0, 7)
    assert status["ready"] == "false" and robot.ready and not any(m.data for m in robot.ready)
    assert (status["position_mode"], status["heading_bound"]) == ("tracked", "180")
    assert waiter.poll() is None
    probe.until(lambda: probe.node.count_subscribers("/ins/ready") == 2)
    robot.drive(7, 34)
    probe.until(lambda: any(m.data for m in robot.ready) and waiter.poll() == 0)
    assert float(probe.status["position_bound"]) < 0.5 and float(probe.status["heading_bound"]) < 10
    probe.until(lambda: "IMU is silent" in probe.status["not_ready"] and not robot.ready[-1].data)
    status = robot.drive(34, 46, fixes=[], speeds=[])
    assert status["level"] == WARN and float(status["position_bound"]) > 0.5
    assert "/gnss/fix" in status["warning.gnss_position_silent"]
    assert "/wheel/odometry" in status["warning.wheel_speed_silent"]
    assert status["ready"] == "false"
    impatient = ins("wait", "--timeout", 3)
    assert impatient.wait(60) == 1 and "/ins/ready" in impatient.output


def test_orders_while_it_runs(probe, ins):
    ins("node", parameters=QUICK | DATUM | {"wheel.enabled": False})
    robot = Robot(probe, drive())
    accelerations = probe.listen("/ins/acceleration", AccelWithCovarianceStamped)
    robot.meet(["gnss"])
    assert robot.set("wheel.enabled", True).successful
    robot.meet()
    assert int(robot.drive(0, 30)["wheel_speed.used"]) > 200
    assert robot.set("gnss.enabled", False).successful
    sliding = [dataclasses.replace(f, latitude_deg=f.latitude_deg + 1e-4) for f in robot.trip.fixes]
    status = robot.drive(30, 38, fixes=sliding)
    assert robot.error_m(38) < 1.5 and int(status["gnss_position.received"]) <= 151
    assert not [key for key in status if key.startswith("warning.gnss")]
    for name, value in (
        ("gnss.enabled", True),
        ("publish.odometry.rate", 5),
        ("require.heading", 3),
    ):
        assert robot.set(name, value).successful
    before = len(robot.poses)
    robot.drive(38, 42.02)
    assert robot.error_m(42) < 0.3 and len(robot.poses) - before == pytest.approx(21, abs=1)
    assert robot.set("require.heading", "null").successful
    for name, value, reason in (
        ("gnss.max_sigma", -1, "gnss.max_sigma must be a number from"),
        ("gnss.enabled", "no", "true or false"),
        ("require.position", None, "null"),
        ("vehicle", "marine", "read-only"),
    ):
        answer = robot.set(name, value)
        assert not answer.successful and reason in answer.reason
    assert accelerations[-1].header.frame_id == "base_link"
    assert max(abs(each.accel.accel.linear.y) for each in accelerations) > 1
    assert abs(np.mean([each.accel.accel.linear.z for each in accelerations])) < 0.1
