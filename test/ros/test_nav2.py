"""The node beside the rest of a Nav2 robot: its frames, its services and its life cycle."""

import ros_probe as ros

import numpy as np
import pytest
from driving import ORIGIN, PLACE, pick, simulated
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry, Path
from pyproj import Transformer
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

QUICK = {"publish.diagnostics.rate": 10}


def parked(seconds=6):
    return simulated("rest", "consumer", seconds, rate_hz=25).imu


def pose_of(odometry):
    return ros.matrix(odometry.pose.pose.position, odometry.pose.pose.orientation)


def test_beside_amcl_nothing_names_map(probe, ins):
    ins("node", parameters=QUICK | PLACE | {"publish.tf.mode": "odom_to_base"})
    (tf, static), local = probe.listen_to_tf(), probe.listen("/ins/odometry_local", Odometry)
    amcl = probe.publisher("/tf", TFMessage)
    correction = TFMessage(transforms=[ros.edge("map", "odom", (1, 2, 0))])
    imu = simulated("drive", "consumer", 12, rate_hz=25, rest_s=4).imu
    probe.send(
        probe.publisher("/imu/data_raw", Imu), imu, lambda _: amcl.publish(correction), burst=40
    )
    probe.until(lambda: local and ros.stamp_ns(local[-1]) == imu.stamp_ns[-1] and static)
    probe.until(lambda: len([m for m in tf if m != correction]) == len(local))
    ours = [m.transforms for m in tf if m != correction]
    edges = {
        (t.header.frame_id, t.child_frame_id) for m in [*ours, static[-1].transforms] for t in m
    }
    assert edges == {("odom", "base_link"), ("base_link", "base_link_frd")}
    assert (local[-1].header.frame_id, local[-1].child_frame_id) == ("odom", "base_link")
    assert pose_of(local[-1]) == pytest.approx(
        ros.compose(ours[-1], "odom", "base_link"), abs=1e-12
    )
    assert np.hypot(*pose_of(local[-1])[:2, 3]) > 5
    topics = {name for name, _ in probe.node.get_publisher_names_and_types_by_node("ins_node", "/")}
    assert {name for name in topics if "/ins/" in name} == {
        *("/ins/imu", "/ins/fix", "/ins/odometry_local", "/ins/path", "/ins/markers"),
        *("/ins/ready", "/ins/acceleration"),
    }
    assert probe.node.count_subscribers("/initialpose") == 0
    paths, views = (
        probe.listen("/ins/path", Path, ros.LATCHED),
        probe.listen("/ins/markers", MarkerArray),
    )
    probe.until(lambda: paths and views)
    assert {paths[-1].header.frame_id, paths[-1].poses[-1].header.frame_id} == {"odom"}
    assert ros.xyz(paths[-1].poses[-1].pose.position) == pytest.approx(
        pose_of(local[-1])[:3, 3], abs=1
    )
    assert {marker.header.frame_id for marker in views[-1].markers} == {"odom", "base_link"}
    assert not [key for key in probe.status if "clash" in key or "parent" in key]


@pytest.mark.parametrize(
    ("topic", "parent", "child", "cure"),
    [
        ("/tf", "map", "odom", "odom_to_base"),
        ("/tf_static", "map", "odom", "odom_to_base"),
        ("/tf_static", "utm", "map", "frames"),
    ],
)
def test_a_second_publisher_is_named_however_late_it_begins(probe, ins, topic, parent, child, cure):
    other = probe.node.create_publisher(TFMessage, topic, ros.LATCHED)
    node = ins("node", parameters=QUICK | PLACE)
    probe.send(probe.publisher("/imu/data_raw", Imu), parked())
    probe.until(lambda: "No IMU data" in probe.status["message"])
    probe.spin(1.5)  # as AMCL is silent until it has a pose
    assert "count.tf_clash" not in probe.status
    probe.node.create_timer(
        0.2, lambda: other.publish(TFMessage(transforms=[ros.edge(parent, child)]))
    )
    warning = probe.until(lambda: probe.status.get("warning.tf_clash"))
    assert f"publishes {parent} to {child}" in warning
    assert cure in warning
    assert node.output.count(warning) == 1


def test_two_robots_clash_unless_their_tf_is_namespaced(probe, ins):
    own_tf = ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
    nodes = {
        name: ins("node", "--ros-args", "-r", f"__ns:=/{name}", *words, parameters=QUICK)
        for name, words in (("a", []), ("b", []), ("c", own_tf))
    }
    static = probe.listen("/c/tf_static", TFMessage, ros.LATCHED)
    probe.until(lambda: all("Another node publishes" in nodes[name].output for name in "ab"))
    probe.until(lambda: static and "No IMU data" in nodes["c"].output)
    assert "Another node publishes" not in nodes["c"].output


class Geo:
    def __init__(self, probe):
        self.probe, self.srv = probe, pytest.importorskip("robot_localization.srv")

    def from_ll(self, latitude, longitude, altitude):
        request = self.srv.FromLL.Request()
        point = request.ll_point
        point.latitude, point.longitude, point.altitude = latitude, longitude, altitude
        return ros.xyz(self.probe.call("/fromLL", self.srv.FromLL, request).map_point)

    def to_ll(self, x, y, z):
        request = self.srv.ToLL.Request()
        request.map_point.x, request.map_point.y, request.map_point.z = x, y, z
        point = self.probe.call("/toLL", self.srv.ToLL, request).ll_point
        return point.latitude, point.longitude, point.altitude

    def datum(self, latitude, longitude, altitude, yaw_rad):
        request = self.srv.SetDatum.Request()
        point, q = request.geo_pose.position, request.geo_pose.orientation
        point.latitude, point.longitude, point.altitude = latitude, longitude, altitude
        q.z, q.w = np.sin(yaw_rad / 2), np.cos(yaw_rad / 2)
        self.probe.call("/datum", self.srv.SetDatum, request)


def east_north_up(origin, place):
    pipeline = (
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        "+lat_0={} +lon_0={} +h_0={}".format(*origin)
    )
    return np.array(Transformer.from_pipeline(pipeline).transform(place[1], place[0], place[2]))


def test_waypoints_are_converted_once_a_fix_has_placed_the_map(probe, ins):
    geo, waypoint = Geo(probe), (47.01, 8.02, 450.0)
    node = ins("node", parameters=QUICK)
    publisher, fixes = (
        probe.publisher("/imu/data_raw", Imu),
        probe.publisher("/gnss/fix", NavSatFix),
    )
    offered = dict(probe.node.get_service_names_and_types())
    assert "/datum" in offered
    assert "/fromLL" not in offered
    fix = NavSatFix(latitude=47.0, longitude=8.0, altitude=400.0)
    fix.header.stamp.sec = int(parked().stamp_ns[25] // 10**9)
    fixes.publish(fix)
    probe.until(lambda: "gnss_position.received" in probe.status)
    assert "once the node has aligned and has a fix" in node.output
    assert "toLL are ready" not in node.output
    probe.send(publisher, parked())
    probe.until(lambda: "fromLL and toLL are ready" in node.output)
    point = geo.from_ll(*waypoint)
    assert point == pytest.approx(east_north_up(ORIGIN, waypoint), abs=1e-3)
    assert geo.to_ll(*point) == pytest.approx(waypoint, abs=1e-7)
    assert np.isnan(geo.from_ll(147.0, 8.0, 0.0)).all()
    assert np.isnan(geo.to_ll(np.nan, 0.0, 0.0)).all()
    assert "latitude 147.0" in node.output


def test_planar_waypoints_need_no_altitude(probe, ins):
    geo = Geo(probe)
    ins("node", parameters=QUICK | PLACE | {"publish.planar": True})
    expected = east_north_up(ORIGIN, (47.01, 8.02, 400.0)) * [1, 1, 0]
    assert geo.from_ll(47.01, 8.02, 0.0) == pytest.approx(expected, abs=1e-3)


def test_a_datum_moves_and_turns_map_but_not_the_robot(probe, ins):
    geo, datum, imu = Geo(probe), (47.001, 8.001, 390.0), parked(12)
    ins("node", parameters=QUICK | PLACE | {"initial.heading": 30})
    (tf, static), odometry = probe.listen_to_tf(), probe.listen("/ins/odometry", Odometry)
    publisher = probe.publisher("/imu/data_raw", Imu)
    poses = probe.publisher("/initialpose", PoseWithCovarianceStamped)

    def tree_after(rows):
        part = pick(imu, rows)
        probe.send(publisher, part)
        probe.until(lambda: tf and ros.stamp_ns(tf[-1].transforms[0]) == part.stamp_ns[-1])
        probe.until(lambda: ros.stamp_ns(odometry[-1]) == part.stamp_ns[-1])
        return [*tf[-1].transforms, *static[-1].transforms]

    before, sets = tree_after(slice(0, 100)), len(static)
    geo.datum(*datum, 0.5)
    geo.datum(91.0, 0.0, 0.0, 0.0)
    probe.until(lambda: len(static) > sets)
    after = tree_after(slice(100, 200))
    for parent in ("earth", "odom"):
        assert ros.compose(after, parent, "base_link") == pytest.approx(
            ros.compose(before, parent, "base_link"), abs=0.02, rel=0
        )
    expected = Rotation.from_euler("z", -0.5).apply(east_north_up(datum, ORIGIN))
    assert pose_of(odometry[-1])[:3, 3] == pytest.approx(expected, abs=0.02)
    assert pose_of(odometry[-1]) == pytest.approx(ros.compose(after, "map", "base_link"), abs=1e-6)
    assert geo.from_ll(*ORIGIN) == pytest.approx(expected, abs=1e-3)
    north = ros.compose(after, "earth", "map_ned")[:3, 0]
    assert north == pytest.approx(ros.compose(before, "earth", "map_ned")[:3, 0], abs=1e-4)

    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x = "map", 4.0
    poses.publish(pose)
    probe.until(lambda: "initial_pose.received" in probe.status)
    tree_after(slice(200, None))
    assert pose_of(odometry[-1])[:2, 3] == pytest.approx([4, 0], abs=0.03)
    assert pose_of(odometry[-1])[:2, 0] == pytest.approx([1, 0], abs=0.02)


@pytest.mark.parametrize("executor", ["auto", "standard"])
def test_a_managed_node_publishes_only_while_active(probe, ins, executor):
    ins("node", parameters=QUICK | {"managed": True, "executor": executor})
    (_, static), odometry = probe.listen_to_tf(), probe.listen("/ins/odometry", Odometry)
    imu = parked(12)

    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        assert probe.call("/ins_node/change_state", ChangeState, request).success

    state = probe.call("/ins_node/get_state", GetState).current_state
    assert state.id == State.PRIMARY_STATE_UNCONFIGURED
    assert probe.node.count_subscribers("/imu/data_raw") == 0
    change(Transition.TRANSITION_CONFIGURE)
    publisher = probe.publisher("/imu/data_raw", Imu)
    assert probe.send(publisher, pick(imu, slice(0, 100)))["state"] == "navigating"
    assert (odometry, static) == ([], [])
    change(Transition.TRANSITION_ACTIVATE)
    probe.send(publisher, pick(imu, slice(100, 200)))
    change(Transition.TRANSITION_DEACTIVATE)
    probe.send(publisher, pick(imu, slice(200, None)))
    probe.until(lambda: static and len(odometry) >= 100)
    assert [ros.stamp_ns(message) for message in odometry] == imu.stamp_ns[100:200].tolist()
    change(Transition.TRANSITION_CLEANUP)
    probe.until(lambda: not publisher.get_subscription_count())
    probe.until(lambda: not probe.node.count_publishers("/ins/odometry"))
    change(Transition.TRANSITION_CONFIGURE)
    probe.until(lambda: probe.status["samples_read"] == "0")
    change(Transition.TRANSITION_INACTIVE_SHUTDOWN)
    probe.until(lambda: not probe.node.count_publishers("/diagnostics"))
