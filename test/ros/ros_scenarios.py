"""What must hold of a running node, however it was started: as a process, or by launch.

Each scenario leaves the node able to run the next, by stepping time back.
"""

import ros_probe as ros

import numpy as np
import pytest
from driving import PLACE, pick, run, simulated
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from pyproj import Transformer
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from std_srvs.srv import Trigger

PARAMETERS = PLACE | {"initial.heading": 30, "publish.diagnostics.rate": 10}
NED_ENU = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_FRD = np.diag([1, -1, -1])
OUTPUTS = {
    "imu": Imu,
    "pose": PoseWithCovarianceStamped,
    "odometry": Odometry,
    "odometry_ned": Odometry,
    "odometry_ecef": Odometry,
    "fix": NavSatFix,
    "path": Path,
}


def ecef_pose(row):
    """base_link_frd in ECEF, from the replay's own columns by way of pyproj and scipy."""
    lat, lon = row["latitude_deg"], row["longitude_deg"]
    c_en = Rotation.from_euler("yz", [-90 - lat, lon], degrees=True)
    c_nb = Rotation.from_euler("xyz", row["roll_pitch_heading_deg"].copy(), degrees=True)
    pose = np.eye(4)
    pose[:3, :3] = (c_en * c_nb).as_matrix()
    pose[:3, 3] = Transformer.from_crs(4979, 4978).transform(lat, lon, row["altitude_m"])
    return pose, c_en.as_matrix(), c_nb.as_matrix()


def assert_same_pose(pose, expected):
    assert pose[:3, 3] == pytest.approx(expected[:3, 3], abs=1e-6, rel=0)
    assert pose[:3, :3] == pytest.approx(expected[:3, :3], abs=1e-9)


def every_output_agrees_with_the_replay(probe, namespace="", imu_topic="imu/data_raw"):
    trip = simulated("drive", "consumer", 20, rate_hz=25, rest_s=4)
    rows = run([trip.imu], PARAMETERS)[1]
    heard = {key: probe.listen(f"{namespace}/ins/{key}", kind) for key, kind in OUTPUTS.items()}
    tf, static = probe.listen_to_tf()
    status = probe.send(probe.publisher(f"{namespace}/{imu_topic}", Imu), trip.imu)
    row = rows[-1]
    probe.until(lambda: all(m and ros.stamp_ns(m[-1]) == row["stamp_ns"] for m in heard.values()))
    probe.until(lambda: len(tf) == len(rows) and static)
    last = {key: messages[-1] for key, messages in heard.items()}
    assert [ros.stamp_ns(message) for message in heard["odometry"]] == rows["stamp_ns"].tolist()
    assert len(heard["fix"]) == pytest.approx(170, abs=2)

    earth_frd, c_en, c_nb = ecef_pose(row)
    tree = [*tf[-1].transforms, *static[-1].transforms]
    assert_same_pose(ros.compose(tree, "earth", "base_link_frd"), earth_frd)
    map_ned = ros.compose(tree, "earth", "map_ned")
    assert (np.linalg.inv(map_ned) @ earth_frd)[:3, 3] == pytest.approx(row["position_ned_m"])
    for key, parent, child in (
        ("odometry", "map", "base_link"),
        ("odometry_ned", "map_ned", "base_link_frd"),
        ("odometry_ecef", "earth", "base_link"),
    ):
        message = last[key]
        assert (message.header.frame_id, message.child_frame_id) == (parent, child)
        earth_parent, earth_child = (ros.compose(tree, "earth", f) for f in (parent, child))
        pose = ros.matrix(message.pose.pose.position, message.pose.pose.orientation)
        assert_same_pose(earth_parent @ pose, earth_child)
        velocity_ned = c_en.T @ earth_child[:3, :3] @ ros.xyz(message.twist.twist.linear)
        assert velocity_ned == pytest.approx(row["velocity_ned_mps"])
        to_ned = np.kron(np.eye(2), c_en.T @ earth_parent[:3, :3])
        sigmas = np.sqrt(np.diag(to_ned @ message.pose.covariance.reshape(6, 6) @ to_ned.T))
        assert sigmas[:3] == pytest.approx(row["sigma_position_ned_m"], rel=1e-4)
        assert np.degrees(sigmas[5]) == pytest.approx(row["sigma_roll_pitch_heading_deg"][2], 0.02)
        assert np.linalg.eigvalsh(message.twist.covariance.reshape(6, 6)).min() > 0
    assert last["pose"].pose == last["odometry"].pose

    imu, fix = last["imu"], last["fix"]
    assert ros.rotation(imu.orientation).as_matrix() == pytest.approx(NED_ENU @ c_nb @ FLU_FRD)
    rate = trip.imu.gyro[-1] - row["gyro_bias_rad_per_s"]
    assert ros.xyz(imu.angular_velocity) == pytest.approx(rate, abs=2e-4)
    assert ros.xyz(imu.linear_acceleration) == pytest.approx(trip.imu.accel[-1], abs=0.5)
    assert np.degrees(imu.orientation_covariance[8] ** 0.5) == pytest.approx(2, abs=0.2)
    assert (fix.latitude, fix.longitude) == (row["latitude_deg"], row["longitude_deg"])
    sigma_enu = np.sqrt(fix.position_covariance[::4])
    assert sigma_enu == pytest.approx(row["sigma_position_ned_m"][[1, 0, 2]], rel=1e-4)
    assert len(last["path"].poses) > 10
    assert ros.xyz(last["path"].poses[0].pose.position) == pytest.approx([0, 0, 0], abs=1e-6)
    assert (status["state"], status["heading_source"]) == ("navigating", "given")
    assert float(status["input_rate"]) == 25
    probe.until(lambda: float(probe.status["input_rate"]) == 0)
    assert "No IMU data" in probe.status["message"]


def realigning_shows_its_progress(probe, namespace="", imu_topic="imu/data_raw"):
    imu = simulated("rest", "consumer", 12, rate_hz=25).imu
    publisher = probe.publisher(f"{namespace}/{imu_topic}", Imu)
    probe.send(publisher, pick(imu, slice(0, 100)))
    assert probe.status["state"] == "navigating"
    assert probe.call(f"{namespace}/ins/realign", Trigger).success
    probe.send(publisher, pick(imu, slice(100, 139)))
    assert probe.status["state"] == "aligning"
    assert float(probe.status["alignment_progress"]) == pytest.approx(0.5, abs=0.02)
    probe.send(publisher, pick(imu, slice(139, None)))
    assert probe.status["state"] == "navigating"
    _, late = probe.listen_to_tf()
    probe.until(lambda: late)
    assert {t.child_frame_id for t in late[-1].transforms} == {"map", "map_ned", "base_link_frd"}


ALL = (every_output_agrees_with_the_replay, realigning_shows_its_progress)
