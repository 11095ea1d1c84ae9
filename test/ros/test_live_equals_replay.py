"""`ins play` into the running node gives what `ins replay` gives."""

import gzip
import itertools

import ros_probe as ros

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from ros_scenarios import ecef_pose
from scipy.spatial.transform import Rotation

from ins_node.cli import main

LASER = {
    "initial.latitude": 34.246048,
    "initial.longitude": 108.909664,
    "initial.altitude": 380,
    "imu.grade": "navigation",
    "alignment.duration": 300,
}


def replayed(folder, words, parameters):
    settings = [f"--set={name}={value}" for name, value in parameters.items()]
    assert main(["replay", *map(str, words), *settings, "--no-report", "--out", str(folder)]) == 0
    return np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True)


def misses(messages, trajectory):
    """Metres and degrees between each ins/odometry_ned and its row."""
    times = np.array([ros.stamp_ns(message) for message in messages]) / 1e9
    rows = trajectory[np.searchsorted(trajectory["time"], times - 1e-5)]
    positions = np.array([ros.xyz(message.pose.pose.position) for message in messages])
    expected = np.column_stack([rows["north"], rows["east"], rows["down"]])
    angles = np.column_stack([rows["roll"], rows["pitch"], rows["heading"]])
    turned = [
        (ros.rotation(message.pose.pose.orientation) * attitude.inv()).magnitude()
        for message, attitude in zip(messages, Rotation.from_euler("xyz", angles, degrees=True))
    ]
    return np.linalg.norm(positions - expected, axis=1), np.degrees(turned)


def play(probe, ins, words, rate, count):
    heard = probe.listen("/ins/odometry_ned", Odometry)
    probe.until(lambda: probe.status)
    player = ins("play", *words, "--rate", rate)
    probe.until(lambda: player.poll() is not None)
    assert player.returncode == 0
    probe.until(lambda: len(heard) >= count)
    probe.spin(0.3)  # for any that are too many
    return heard


@pytest.mark.long
def test_the_laser_recording(probe, ins, data, tmp_path):
    source = tmp_path / "imu.csv"
    with gzip.open(data / "laser_gyro/imu.csv.gz", "rt") as whole:
        source.write_text("".join(itertools.islice(whole, 33_001)))
    trajectory = replayed(tmp_path / "out", [source], LASER)
    ins("node", parameters=LASER | {"publish.odometry_ned.rate": 10, "publish.tf.rate": 10})
    tf, static = probe.listen_to_tf()
    metres, degrees = misses(play(probe, ins, [source], 30, 301), trajectory)
    assert len(metres) == 301
    assert (metres.max() < 2e-6, degrees.max() < 1e-6) == (True, True)
    last = trajectory[-1]
    probe.until(lambda: len(tf) == 301 and static)
    row = {"roll_pitch_heading_deg": np.array([last["roll"], last["pitch"], last["heading"]])}
    row |= {"latitude_deg": last["latitude"], "longitude_deg": last["longitude"]}
    expected = ecef_pose(row | {"altitude_m": last["altitude"]})[0]
    composed = ros.compose([*tf[-1].transforms, *static[-1].transforms], "earth", "base_link_frd")
    assert composed[:3, 3] == pytest.approx(expected[:3, 3], abs=1e-5, rel=0)
    assert composed[:3, :3] == pytest.approx(expected[:3, :3], abs=1e-9)


@pytest.mark.parametrize("rate", [1, 10])
def test_an_aided_drive_at_any_speed(probe, ins, tmp_path, rate):
    settings = ["--grade", "consumer", "--duration", "12.46", "--rest", "2", "--rate", "50"]
    assert main(["simulate", "drive", *settings, "--out", str(tmp_path)]) == 0
    words = [
        tmp_path / "imu.csv",
        "--gnss",
        tmp_path / "gnss.csv",
        "--speed",
        tmp_path / "speed.csv",
    ]
    parameters = {"vehicle": "wheeled", "alignment.duration": 1.5}
    trajectory = replayed(tmp_path / "out", words, parameters)
    ins("node", parameters=parameters)
    metres, _ = misses(play(probe, ins, words, rate, len(trajectory)), trajectory)
    assert len(metres) == len(trajectory)
    # An aid may come just after its IMU sample; the next row has it again.
    assert np.mean(metres < 2e-6) > 0.7
    assert metres[-1] < 2e-6


def test_a_bag_with_its_static_transforms(probe, ins, data, tmp_path):
    pytest.importorskip("rosbags")
    words = [data / "bags/turtlebot", "--speed-topic", "none"]
    trajectory = replayed(tmp_path, words, {})
    ins("node")
    metres, _ = misses(play(probe, ins, [*words, "--clock"], 20, len(trajectory)), trajectory)
    assert (len(metres), metres.max() < 2e-6) == (len(trajectory), True)


def test_the_player_says_when_nobody_listens(ins, tmp_path):
    source = tmp_path / "imu.csv"
    source.write_text("time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n1,0,0,0,0,0,9.8\n")
    player = ins("play", source, "--wait", 0.2)
    assert player.wait(60) == 1
    assert "Nobody subscribes to /imu/data_raw" in player.output


@pytest.mark.long
def test_the_demo(ins, tmp_path):
    demo = ins("demo", "--out", tmp_path, "--rate", 50)
    assert demo.wait(120) == 0
    assert "Aligning" in demo.output
    assert "heading from: gyrocompass" in demo.output
    error, _, _, _, sigma = demo.output.split("Position error after")[1].split()[2:7]
    assert float(error) < 3 * float(sigma.rstrip(")")) < 30
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
