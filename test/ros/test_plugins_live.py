"""Aids on the public interface, through the real node: the tutorial's package, and ranges."""

import ros_probe as ros

import numpy as np
import pytest
from driving import simulated
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from plugging import (
    CONSTANT_M,
    STATION,
    finding,
    install,
    install_tutorial,
    listings,
    surveyed,
)
from sensing import Senses
from sensor_msgs.msg import Imu, Range
from tf2_msgs.msg import TFMessage

from ins_node.intake.messages import set_stamp, set_xyz
from ins_node.simulator import csv_files

SETTINGS = {"publish.diagnostics.rate": 20, "aiding.window": 3, "initial.heading": 30}


def taken(status, name):
    """The first ones serve the start, and count as uninformative."""
    return int(status[f"{name}.used"]) + int(status[f"{name}.uninformative"])


def position_at(probe, poses, stamp_ns):
    probe.until(lambda: poses and ros.stamp_ns(poses[-1]) >= stamp_ns)
    return ros.xyz(next(p for p in poses if ros.stamp_ns(p) >= stamp_ns).pose.pose.position)


def test_the_tutorials_package_beside_broken_ones(probe, ins, tmp_path, monkeypatch):
    site, (trip, senses, seen) = install_tutorial(tmp_path), surveyed(24)
    install(site, "broken", "import no_such_module")
    code = listings()["total_station/aid.py"].replace("geometry_msgs", "unbuilt_msgs")
    code = code.replace("by_name=True,", "").replace("total_station", "b").replace("prism", "b")
    install(site, "unbuilt", code)
    for name, value in (finding(site) | {"INS_NODE_NO_NUMBA": "1"}).items():
        monkeypatch.setenv(name, value)
    stations = {"total_station.station": STATION, "b.station": STATION}
    node = ins("node", parameters=SETTINGS | stations)
    poses = probe.listen("/ins/pose", PoseWithCovarianceStamped)
    samples, prism = probe.publisher("/imu/data_raw", Imu), probe.publisher("/prism", PointStamped)
    by_stamp = dict(zip(senses.stamps, seen))

    def publish(at_ns):
        if at_ns in by_stamp:
            message = PointStamped()
            set_stamp(message.header, at_ns)
            set_xyz(message.point, by_stamp[at_ns])
            prism.publish(message)

    status = probe.send(samples, trip.imu, publish, burst=25)
    assert (taken(status, "total_station") > 80, status["total_station.rejected"]) == (True, "1")
    assert float(status["prism_constant_m"].split()[0]) == pytest.approx(CONSTANT_M, abs=0.03)
    assert position_at(probe, poses, senses.stamps[-2]) == pytest.approx(
        senses.position[-2], abs=0.2
    )
    assert "of the package broken is not used" in node.output


def test_ranges_to_the_frames_of_anchors(probe, ins):
    ins("node", parameters=SETTINGS)
    trip = simulated("drive", "consumer", 24, rate_hz=25)
    senses, poses = Senses(trip), probe.listen("/ins/pose", PoseWithCovarianceStamped)
    samples, anchors = probe.publisher("/imu/data_raw", Imu), senses.anchors()
    edges = [ros.edge("map", f"anchor{i}", anchor) for i, anchor in enumerate(anchors)]
    probe.publisher("/tf_static", TFMessage, ros.LATCHED).publish(TFMessage(transforms=edges))
    tag = probe.publisher("/ranges", Range)
    by_stamp = dict(zip(senses.stamps, senses.distances(anchors).tolist()))

    def publish(at_ns):
        for i, metres in enumerate(by_stamp.get(at_ns, ())):
            message = Range(range=metres)
            set_stamp(message.header, at_ns)
            message.header.frame_id = f"anchor{i}"
            tag.publish(message)

    assert taken(probe.send(samples, trip.imu, publish, burst=25), "ranges") > 500
    found = position_at(probe, poses, senses.stamps[-2])
    assert found[:2] == pytest.approx(senses.position[-2, :2], abs=0.4)


def test_a_table_of_ranges_is_played_with_its_anchors(probe, ins, tmp_path):
    trip = simulated("drive", "consumer", 10, rate_hz=25)
    senses = Senses(trip)
    csv_files.append_sensors(tmp_path, trip)
    aids = senses.ranges(senses.anchors(), senses.distances(senses.anchors()))
    table = [(a.stamp_ns / 1e9, *a.anchor_m, a.range_m) for a in aids]
    header = "time,anchor_x,anchor_y,anchor_z,range"
    np.savetxt(tmp_path / "uwb.csv", table, "%.6f", ",", header=header, comments="")
    heard, (_, static) = probe.listen("/ranges", Range), probe.listen_to_tf()
    probe.listen("/imu/data_raw", Imu)
    ins("play", tmp_path / "imu.csv", "--ranges", tmp_path / "uwb.csv", "--rate", 5)
    probe.until(lambda: len(heard) >= 6 and static and len(static[-1].transforms) == 6)
    places = {e.child_frame_id: ros.xyz(e.transform.translation) for e in static[-1].transforms}
    for message in heard[:6]:
        distance = np.linalg.norm(places[message.header.frame_id])
        assert message.range == pytest.approx(distance, abs=0.5)
