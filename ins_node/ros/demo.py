"""Plays a simulated drive to the real node over DDS, and scores what comes back."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor

from ins_node.analysis import demo_drive
from ins_node.config.outputs import Frames
from ins_node.errors import InsError
from ins_node.formats.messages import cdr
from ins_node.geometry.vector import vec
from ins_node.intake import messages
from ins_node.intake.frames import Pose
from ins_node.measurements import ImuBlock
from ins_node.ros import qos
from ins_node.ros.loopback import loopback_environment
from ins_node.ros.player import Player
from ins_node.ros.spin import ros_node
from ins_node.simulator import Truth

_CHUNK = 50  # samples between looks at the node's answers: half a second of the drive
_SPINS = _CHUNK // 4  # messages taken at each look: more than a chunk usually brings
_LONGEST_LEAD = qos.IMU_DEPTH // 2  # samples not yet reported, so its queue cannot overflow
_PATIENCE_S = 30.0  # for an answer, on a busy machine; twice that for the node to start
_STOP_S = 10.0  # for the node to end by itself, before it is killed
_POLL_S = 0.05  # a message ends the wait at once, so this only sets how soon a deadline is seen


@contextmanager
def _node_process() -> Iterator[subprocess.Popen[bytes]]:
    settings = [f"--set={name}={value}" for name, value in demo_drive.PARAMETERS.items()]
    with tempfile.TemporaryFile() as log:
        command = [sys.executable, "-m", "ins_node", "node", *settings]
        process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            yield process
        except InsError as error:
            log.seek(0)
            raise InsError(f"{error} The node said:\n{log.read().decode()}") from None
        finally:
            # Not SIGINT: in a background job, the node ignores that until it has started up.
            process.terminate()
            try:
                process.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()


class _Listener:
    def __init__(self, node: Any) -> None:
        self.poses: list[demo_drive.Estimate] = []
        self.values: dict[str, str] = {}
        self._shown = ""
        node.create_subscription(Odometry, "ins/odometry_ecef", self._on_pose, qos.OUTPUT)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_status, qos.DIAGNOSTICS)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def catch_up(self, samples: int) -> None:
        """Take what has come, and wait until the node reports having read this many samples."""
        deadline = time.monotonic() + _PATIENCE_S
        for _ in range(_SPINS):
            self._executor.spin_once(timeout_sec=0)
        while not self.values or int(self.values["samples_read"]) < samples:
            if time.monotonic() > deadline:
                raise InsError("The node stopped answering.")
            self._executor.spin_once(timeout_sec=_POLL_S)

    def _on_pose(self, message: Any) -> None:
        pose = message.pose.pose
        self.poses.append(
            demo_drive.Estimate(
                messages.stamp_ns(message.header),
                messages.xyz(pose.position),
                messages.wxyz(pose.orientation),
                list(message.pose.covariance),
            )
        )

    def _on_status(self, message: Any) -> None:
        self.values = {item.key: item.value for item in message.status[0].values}
        tenths = int(float(self.values["alignment_progress"]) * 10)
        line = {
            "aligning": f"Aligning    [{'#' * tenths:<10}] {tenths * 10} %",
            "navigating": f"Navigating  heading from: {self.values['heading_source']}",
        }.get(self.values["state"], self._shown)
        if line != self._shown:
            self._shown = line
            print(line, flush=True)


class _TrueTrack:
    """demo/truth, which rviz draws beside ins/path."""

    def __init__(self, node: Any, truth: Truth) -> None:
        self._publisher = node.create_publisher(PathMessage, "demo/truth", qos.LATCHED)
        self._stamps_ns, self._track_m = truth.stamp_ns, demo_drive.track_in_map(truth)
        self._poses: list[tuple[bytes, bytes]] = []

    def wait_for_subscriber(self) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not self._publisher.get_subscription_count() and time.monotonic() < deadline:
            time.sleep(_POLL_S)

    def extend(self, sample: int) -> None:
        stamp = cdr.stamp(int(self._stamps_ns[sample]))
        self._poses.append((stamp, cdr.transform_doubles(Pose(vec(self._track_m[sample])))))
        self._publisher.publish(cdr.pack_path(stamp, Frames().map, self._poses))


def run_demo(folder: Path, rate: float, seed: int, start_node: bool, rviz: bool = False) -> None:
    os.environ.update(
        loopback_environment(None if start_node else int(os.environ.get("ROS_DOMAIN_ID", 0)))
    )
    print(demo_drive.STORY.format(rate=rate), flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        process = stack.enter_context(_node_process()) if start_node else None
        simulation = demo_drive.simulation(seed)
        node = stack.enter_context(ros_node("ins_demo", []))
        listener, player, imu = _Listener(node), Player(node, rate, clock=False), simulation.imu
        player.wait_for_subscriber(2 * _PATIENCE_S, lambda: not process or process.poll() is None)
        truth = _TrueTrack(node, simulation.truth)
        if rviz:
            truth.wait_for_subscriber()
        for at in range(0, len(imu.stamp_ns), _CHUNK):
            listener.catch_up(player.count - _LONGEST_LEAD)
            part = slice(at, at + _CHUNK)
            player.play(
                [ImuBlock(imu.stamp_ns[part], imu.gyro[part], imu.accel[part], imu.frame_id)]
            )
            truth.extend(player.count - 1)
        listener.catch_up(player.count)
        listener.catch_up(player.count)  # for poses that came behind the last status
    if not listener.poses:
        raise InsError("The node published no pose. Does it have the demo's parameters?")
    print(demo_drive.score(simulation.truth, listener.poses, folder / "demo.png"))
