"""Whether the IMU has fallen silent, and why, as far as the ROS graph shows."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

from ins_node.aids.drivers.reader import message_types
from ins_node.ros.inputs import Input

_PLAYERS = ("rosbag2_player", "ins_player", "ins_demo")  # the names of their nodes
_OVERTAKING_S = 0.25  # aids that are sent in a burst come before their samples by less


class SilenceWatch:
    """Tells when aids keep coming without the IMU.

    It judges at ticks, when all that was waiting has been read, so a stall of the node is none.
    """

    def __init__(self) -> None:
        self._samples_read, self._aided, self._silent = 0, False, False
        self._unaccompanied_since: float | None = None

    def lasts_at_aid(self, samples_read: int) -> bool:
        self._aided = True
        return self._silent and samples_read == self._samples_read

    def tick(self, samples_read: int) -> None:
        if samples_read != self._samples_read:
            self._samples_read, self._unaccompanied_since, self._silent = samples_read, None, False
        elif self._aided:
            now = time.monotonic()
            self._unaccompanied_since = self._unaccompanied_since or now
            self._silent = now - self._unaccompanied_since >= _OVERTAKING_S
        self._aided = False


def why_silent(node: Any, imu: Input, senders: Sequence[str]) -> str:
    """`senders` are the nodes that published the IMU when it was last heard, if it ever was."""
    if imu.unheard:
        return f"No IMU data. {imu.unheard}"
    if imu.reliable and imu.has_best_effort_publisher:
        return f"The publisher of {imu.topic} is best-effort. Set imu.reliability to auto."
    silent, names = f"No IMU data on {imu.topic}", imu.publishers or senders
    if any(name.startswith(_PLAYERS) for name in names):
        what = "has not begun" if not senders else "is paused" if imu.publishers else "has ended"
        return f"{silent}: the recording {what}."
    if senders:
        what = "sends nothing now" if imu.publishers else "has gone"
        return f"{silent}: its publisher, {', '.join(names)}, {what}."
    others = [
        name
        for name, types in node.get_topic_names_and_types()
        if set(types) & set(message_types("imu"))
        and name != imu.topic
        and not name.endswith("ins/imu")
    ]
    if others:
        return (
            f"{silent}. These Imu topics exist: {', '.join(sorted(others))}. "
            "Remap imu/data_raw, or launch with imu_topic:=NAME."
        )
    if names:
        return f"{silent}: its publisher, {', '.join(names)}, has sent nothing yet."
    source = "the bag or the simulator" if node.get_clock().ros_time_is_active else "its driver"
    return f"{silent}, and there is no other Imu topic. Is {source} running?"
