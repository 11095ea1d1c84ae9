"""Listens for a while to all of a robot that the node could use. It publishes nothing."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import rclpy
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from ins_node.doctor import drivers
from ins_node.doctor.heard import Topic
from ins_node.formats.bag.decoding import TF_TYPE
from ins_node.formats.bag.topics import PATTERNS
from ins_node.ros import qos
from ins_node.ros.message_types import is_installed, message_class
from ins_node.ros.spin import new_executor, ros_node

_TYPES = {TF_TYPE}.union(*PATTERNS.values())
_ROS_OWN = ("/rosout", "/parameter_events")
_DISCOVERY_S = 2.0  # before the first message can be expected
# Fast DDS repeats a participant's announcement every 3 s, so a robot may show only then.
_UNHEARD_S = 10.0
_LONGEST_DISCOVERY_S = 20.0  # ends it where new topics keep appearing
_SLICE_S = 0.2
_MOST_MESSAGES = 20_000  # of one topic: bounds memory, at ten seconds of the fastest IMU


def _new_topics(node: Any, known: dict[str, Topic]) -> list[Topic]:
    topics = []
    for name, _ in node.get_topic_names_and_types():
        if name in _ROS_OWN or not (publishers := node.get_publishers_info_by_topic(name)):
            continue
        policies = {each.qos_profile.reliability for each in publishers}
        topic = known.get(name) or Topic(name, publishers[0].topic_type, [], False)
        topic.nodes = [each.node_name for each in publishers]
        topic.best_effort = ReliabilityPolicy.BEST_EFFORT in policies
        if name not in known:
            durabilities = {each.qos_profile.durability for each in publishers}
            topic.latched = durabilities == {DurabilityPolicy.TRANSIENT_LOCAL}
            topics.append(topic)
    return topics


def _subscribe(node: Any, topic: Topic) -> None:
    def keep(data: bytes) -> None:
        if len(topic.messages) < _MOST_MESSAGES:
            topic.messages.append((time.time_ns(), data))

    profile = qos.sensor(qos.IMU_DEPTH, reliable=not topic.best_effort)
    topic.latched = topic.latched and drivers.is_latching(topic)
    if topic.latched or topic.name.endswith("/tf_static"):
        profile = qos.STATIC_LISTENER
    node.create_subscription(message_class(topic.message_type), topic.name, keep, profile, raw=True)


def listen(seconds: float, ros_args: Sequence[str]) -> list[Topic]:
    """Messages are decoded afterwards, so that their times of arrival are true."""
    topics: dict[str, Topic] = {}
    with ros_node("ins_doctor", ros_args) as node:
        executor = new_executor("auto")
        executor.add_node(node)
        began = time.monotonic()
        end = began + _DISCOVERY_S + seconds
        while time.monotonic() < (end if topics else max(end, began + _UNHEARD_S)):
            for topic in _new_topics(node, topics):
                topics[topic.name] = topic
                topic.installed = topic.message_type not in _TYPES or is_installed(
                    topic.message_type
                )
                if topic.message_type in _TYPES and topic.installed:
                    _subscribe(node, topic)
                    # On a busy robot, discovery is slow. Each topic gets its full time.
                    end = max(end, min(time.monotonic(), began + _LONGEST_DISCOVERY_S) + seconds)
            executor.spin_until_future_complete(rclpy.Future(), timeout_sec=_SLICE_S)
        executor.shutdown()
    for topic in topics.values():
        topic.messages = [
            (at_ns, deserialize_message(data, message_class(topic.message_type)))
            for at_ns, data in topic.messages
        ]
    return sorted(topics.values(), key=lambda topic: topic.name)
