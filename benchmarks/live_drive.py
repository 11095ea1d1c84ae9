"""A drive in real time, sent to nodes in other processes, and when each of them published."""

from __future__ import annotations

import dataclasses
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message, serialize_message

from benchmarks.bare_node import AIDS
from benchmarks.load import cpu_s
from ins_node._types import Array
from ins_node.aids import registry
from ins_node.formats.messages import cdr, imu
from ins_node.formats.messages.outputs import TOPICS
from ins_node.inertial.sensor import GRADES
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE
from ins_node.measurements import Aid
from ins_node.ros import qos
from ins_node.ros.message_types import message_class
from ins_node.ros.spin import ros_node
from ins_node.simulator import simulate

INS_NODE = ("ins_node", "node", "--set=vehicle=wheeled", "--set=imu.grade=consumer")
INPUTS = {"imu": (IMU_TYPE, IMU_TOPIC)} | {
    key: (given.message_type, given.topic)
    for key, given in registry.inputs().items()
    if key in AIDS
}
_OUTPUTS = ("imu", "odometry", "tf")
_DELAYS_NS = {"gnss": 50_000_000, "speed": 10_000_000, "odometry": 30_000_000}
JUMP_S, FROZEN_S = (17, 22), (24, 29)
_JUMP_DEG = 3e-4
_PATIENCE_S = 60.0
_CORES = os.sched_getaffinity(0)


class Message(NamedTuple):
    due_ns: int
    key: str
    data: bytes


def messages(duration_s: float, imu_hz: float, faults: bool) -> list[Message]:
    """A car sets off with no heading. Each aid comes late, and so sends the filter back.

    With `faults`, the fixes jump by 33 m for a while. Later the IMU freezes while the aids are
    silent, after which the initializer fits a new start.
    """
    rates = {"gnss_rate_hz": 5, "wheel_rate_hz": 50, "aid_rates_hz": {"odometry": 10}}
    trip = simulate(
        "drive", GRADES["consumer"], duration_s=duration_s, rest_s=5, rate_hz=imu_hz, **rates
    )
    stamps_ns, doubles = trip.imu.stamp_ns.tolist(), imu.pack_doubles(trip.imu.gyro, trip.imu.accel)
    fixes = list(trip.fixes)
    if faults:
        first, last = (round(at_s * imu_hz) for at_s in FROZEN_S)
        doubles[first:last] = doubles[first]
        for i, fix in enumerate(fixes):
            if JUMP_S[0] <= (fix.stamp_ns - stamps_ns[0]) * 1e-9 < JUMP_S[1]:
                fixes[i] = dataclasses.replace(fix, latitude_deg=fix.latitude_deg + _JUMP_DEG)
    layout = cdr.Stamped("base_link")
    made = [
        Message(at_ns, "imu", layout.pack(cdr.stamp(at_ns), row.tobytes()))
        for at_ns, row in zip(stamps_ns, doubles)
    ]
    streams: dict[str, Sequence[Aid]] = {"gnss": fixes, "speed": trip.speeds, **trip.aids}
    for key, aids in streams.items():
        given, delay_ns = registry.inputs()[key], _DELAYS_NS[key] + round(0.25e9 / imu_hz)
        for aid in aids:
            if faults and stamps_ns[first] <= aid.stamp_ns < stamps_ns[last]:
                continue
            data = serialize_message(given.to_message(message_class(given.message_type)(), aid))
            made.append(Message(aid.stamp_ns + delay_ns, key, data))
    return sorted(made)


class Subject:
    """A node in a namespace of its own. Times are those that DDS notes as a message is sent."""

    def __init__(self, namespace: str, process: subprocess.Popen[bytes]) -> None:
        # The second is never spun: DDS delivers to it all the same.
        self._nodes = node, idle = [rclpy.create_node(n, namespace=namespace) for n in ("a", "b")]
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self.process = process
        self.cpu_s: list[float] = []  # so far, at each second of the drive
        self._sent_ns: dict[int, int] = {}
        self._outputs: list[tuple[int, int]] = []  # each odometry's stamp, and when it was sent
        self._diagnostics: list[bytes] = []
        profile = qos.sensor(qos.IMU_DEPTH, reliable=True)
        self._publishers = {
            key: node.create_publisher(message_class(kind), topic, profile)
            for key, (kind, topic) in INPUTS.items()
        }
        for key in _OUTPUTS:
            kind, topic = message_class(TOPICS[key].message_type), TOPICS[key].name.lstrip("/")
            if key == "odometry":
                node.create_subscription(kind, topic, self._hear, profile, raw=True)
            else:
                idle.create_subscription(kind, topic, lambda data: None, qos.LATEST, raw=True)
        node.create_subscription(
            DiagnosticArray, "diagnostics", self._diagnostics.append, profile, raw=True
        )

    def _hear(self, data: bytes, info: Mapping[str, int]) -> None:
        self._outputs.append((cdr.stamp_ns(data), info["source_timestamp"]))

    @property
    def is_listening(self) -> bool:
        return all(each.get_subscription_count() for each in self._publishers.values())

    def send(self, message: Message) -> None:
        self._executor.spin_once(timeout_sec=0.0)
        if message.key == "imu":
            self._sent_ns[message.due_ns] = time.time_ns()
        self._publishers[message.key].publish(message.data)

    def collect(self) -> None:
        """The outputs that have yet to be read, until none comes for a second."""
        count = -1
        while count < (count := len(self._outputs)):
            until = time.monotonic() + 1.0
            while time.monotonic() < until:
                self._executor.spin_once(timeout_sec=0.1)

    @property
    def gaps_s(self) -> Array:
        return np.diff([(at_ns - self._outputs[0][1]) * 1e-9 for _, at_ns in self._outputs])

    @property
    def longest_gap_at_s(self) -> float:
        """In the drive."""
        return (self._outputs[self.gaps_s.argmax()][0] - min(self._sent_ns)) * 1e-9

    @property
    def latencies_s(self) -> Array:
        sent_ns = self._sent_ns
        return np.array([(at - sent_ns[ns]) * 1e-9 for ns, at in self._outputs if ns in sent_ns])

    @property
    def statuses(self) -> list[dict[str, str]]:
        arrays = (deserialize_message(data, DiagnosticArray) for data in self._diagnostics)
        return [{each.key: each.value for each in array.status[0].values} for array in arrays]


@contextmanager
def _started(
    words: Sequence[str], namespace: str, environment: Mapping[str, str]
) -> Iterator[Subject]:
    remaps = f"__ns:={namespace}", "/tf:=tf", "/tf_static:=tf_static", "/diagnostics:=diagnostics"
    command = [sys.executable, "-m", *words, "--ros-args", *(w for r in remaps for w in ("-r", r))]
    process = subprocess.Popen(
        command,
        env={**os.environ, **environment},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, [max(_CORES)]),
    )
    try:
        yield Subject(namespace, process)
    finally:
        process.terminate()
        process.wait()


def play(
    drive: Sequence[Message],
    *commands: Sequence[str],
    speed: float = 1.0,
    **environment: str,
) -> list[Subject]:
    """Starts `python -m` on each command, and sends all of them the drive.

    They share one core, and get each message in turn within the IMU's interval, so that they meet
    the same machine. The sender keeps off that core, since a wake-up costs more across cores.
    """
    first_ns, second_ns, *_ = (each.due_ns for each in drive if each.key == "imu")
    turn_ns = (second_ns - first_ns) // len(commands)
    with ExitStack() as stack:
        os.sched_setaffinity(0, [min(_CORES)])
        stack.callback(os.sched_setaffinity, 0, _CORES)
        stack.enter_context(ros_node("bench", []))
        subjects = [
            stack.enter_context(_started(words, f"/drive{i}", environment))
            for i, words in enumerate(commands)
        ]
        deadline = time.monotonic() + _PATIENCE_S
        while not all(subject.is_listening for subject in subjects):
            if time.monotonic() > deadline:
                raise TimeoutError("A node did not subscribe to its inputs.")
            time.sleep(0.1)
        time.sleep(1.0)
        turns = sorted(
            ((each.due_ns - first_ns + i * turn_ns) * 1e-9 / speed, i, each)
            for each in drive
            for i in range(len(subjects))
        )
        began = time.monotonic()
        for due_s, i, message in turns:
            if (wait_s := began + due_s - time.monotonic()) > 0:
                time.sleep(wait_s)
            if due_s >= len((subject := subjects[i]).cpu_s):
                subject.cpu_s.append(cpu_s(subject.process.pid))
            subject.send(message)
        for subject in subjects:
            subject.collect()
    return subjects
