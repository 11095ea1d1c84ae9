"""The launch files but ins.launch.py, where the real `ros2 launch` is installed."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import ros_probe as ros

import pytest
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool

from ins_node.cli import main

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is absent")


@contextmanager
def launched(log, *words):
    """It ends with Ctrl-C, as a terminal sends that."""
    with log.open("w") as file:
        streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        command = ["ros2", "launch", "ins_node", *words]
        process = subprocess.Popen(command, start_new_session=True, **streams)
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
        process.wait(60)
        print(log.read_text())
    assert "Traceback" not in log.read_text()


def test_a_bag_is_heard_from_its_first_sample_and_loops(probe, tmp_path, rosbags):
    words = "simulate drive --grade consumer --duration 8 --rest 4 --rate 50 --format mcap"
    assert main([*words.split(), "--out", str(tmp_path)]) == 0
    (bag,) = tmp_path.glob("**/metadata.yaml")
    poses, log = probe.listen("/ins/odometry", Odometry), tmp_path / "log"
    with launched(log, "replay.launch.py", f"bag:={bag.parent}", "rate:=4", "loop:=true"):
        probe.until(
            lambda: poses and [ros.stamp_ns(m) for m in poses].count(ros.stamp_ns(poses[0])) == 2
        )
    # A pass that lacked its first samples would have begun to publish later than the next.
    assert ros.stamp_ns(poses[0]) == min(map(ros.stamp_ns, poses))
    assert "wheel_topic:=" in log.read_text()
    assert "If a bag is looping" not in log.read_text()


def test_another_launch_file_starts_only_once_the_robot_is_ready(probe, tmp_path):
    (then := tmp_path / "mission.launch.yaml").write_text("launch: [log: {message: mowing}]")
    ready, log = probe.node.create_publisher(Bool, "/r1/ins/ready", ros.LATCHED), tmp_path / "log"
    ready.publish(Bool(data=False))
    with launched(log, "when_ready.launch.py", f"then:={then}", "namespace:=r1") as process:
        probe.until(ready.get_subscription_count)
        probe.spin(1.0)
        assert "mowing" not in log.read_text()
        ready.publish(Bool(data=True))
        probe.until(lambda: process.poll() is not None)
    assert "mowing" in log.read_text()


@pytest.mark.long
@pytest.mark.skipif(
    not (shutil.which("rviz2") and os.environ.get("DISPLAY")), reason="it needs rviz2 and a screen"
)
def test_the_demo_leaves_rviz_open_at_its_end(probe, tmp_path):
    log = tmp_path / "log"
    with launched(log, "demo.launch.py", "rviz:=true", "rate:=50", f"out:={tmp_path}") as process:
        probe.until(lambda: "finished cleanly" in log.read_text() or process.poll() is not None)
        probe.spin(1.0)
        assert (process.poll(), "Position error" in log.read_text()) == (None, True)
        assert "[ERROR]" not in log.read_text()
