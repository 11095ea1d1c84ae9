"""The other side of DDS: plain rclpy messages, with none of the product's own coding."""

import fcntl
import os
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not installed here")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from geometry_msgs.msg import TransformStamped  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from sensor_msgs.msg import Imu  # noqa: E402
from tf2_msgs.msg import TFMessage  # noqa: E402

from ins_node.ros.loopback import loopback_environment  # noqa: E402

DEEP = QoSProfile(depth=5000)
BEST_EFFORT = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PATIENCE_S = 90


@contextmanager
def private_domain():
    for domain in range(2, 20):
        with Path(tempfile.gettempdir(), f"ins_node_{os.getuid()}_{domain}.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield loopback_environment(domain)
            return
    pytest.fail("every test domain is taken")


def stamp_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def rotation(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w])


def matrix(translation, q):
    out = np.eye(4)
    out[:3, :3], out[:3, 3] = rotation(q).as_matrix(), xyz(translation)
    return out


def edge(parent, child, translation=(0, 0, 0), xyzw=(0, 0, 0, 1), at_ns=0):
    out = TransformStamped(child_frame_id=child)
    out.header.frame_id = parent
    out.header.stamp.sec, out.header.stamp.nanosec = divmod(int(at_ns), 10**9)
    t, q = out.transform.translation, out.transform.rotation
    t.x, t.y, t.z, q.x, q.y, q.z, q.w = map(float, (*translation, *xyzw))
    return out


def compose(transforms, parent, child):
    """The pose of `child` in `parent`, as tf2 would find it."""
    by_child = {each.child_frame_id: each for each in transforms}
    pose = np.eye(4)
    while child != parent:
        step = by_child[child]
        pose, child = (
            matrix(step.transform.translation, step.transform.rotation) @ pose,
            step.header.frame_id,
        )
    return pose


class Probe:
    def __init__(self, name="probe"):
        self._name = name

    def __enter__(self):
        self._context = rclpy.Context()
        rclpy.init(context=self._context, args=[])
        self.node = rclpy.create_node(self._name, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.heard = defaultdict(list)
        self._topics = []
        self.listen("/diagnostics", DiagnosticArray)
        return self

    def __exit__(self, *error):
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)

    def listen(self, topic, message_class, profile=DEEP, name=None):
        self.node.create_subscription(
            message_class, topic, self.heard[name or topic].append, profile
        )
        return self.heard[name or topic]

    def listen_to_tf(self):
        return self.listen("/tf", TFMessage), self.listen("/tf_static", TFMessage, LATCHED)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline, f"waited in vain; the last status: {self.status}"
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def spin(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    @property
    def status(self):
        if not self.heard["/diagnostics"]:
            return {}
        entry = self.heard["/diagnostics"][-1].status[0]
        return {"message": entry.message, "level": entry.level} | {
            v.key: v.value for v in entry.values
        }

    def publisher(self, topic, message_class, profile=DEEP):
        """Returns once the node is up and has subscribed."""
        publisher = self.node.create_publisher(message_class, topic, profile)
        self.until(lambda: publisher.get_subscription_count() and self.status)
        self.spin(0.5)
        return publisher

    def send(self, publisher, imu, with_each=lambda at_ns: None, burst=250, wait=True):
        """In bursts that the node is seen to take, so that no queue can overflow.

        Returns the status that acknowledged the last burst. Later ones report the silence.
        """
        message, read = Imu(), int(self.status["samples_read"])
        message.header.frame_id = imu.frame_id
        rate, force = message.angular_velocity, message.linear_acceleration
        for i, row in enumerate(np.hstack([imu.gyro, imu.accel]).tolist(), 1):
            at_ns = int(imu.stamp_ns[i - 1])
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(at_ns, 10**9)
            rate.x, rate.y, rate.z, force.x, force.y, force.z = row
            with_each(at_ns)
            publisher.publish(message)
            if wait and (i % burst == 0 or i == len(imu.stamp_ns)):
                self.until(lambda sent=read + i: int(self.status["samples_read"]) >= sent)
        return self.status

    def call(self, service, service_class, request=None):
        client = self.node.create_client(service_class, service)
        self.until(client.service_is_ready)
        request = request or service_class.Request()
        futures, asked_at = [client.call_async(request)], time.monotonic()
        only_reads = service_class.__name__.startswith(("Get", "List", "Describe", "From", "To"))

        def answer():
            # Fast DDS drops an answer if the server has yet to discover the client.
            if only_reads and time.monotonic() > asked_at + 2 * len(futures):
                futures.append(client.call_async(request))
            return next((future for future in futures if future.done()), None)

        return self.until(answer).result()
