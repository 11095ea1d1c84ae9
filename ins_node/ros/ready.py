"""ins/ready: whether the robot may drive."""

from __future__ import annotations

import time
from typing import Any

from std_msgs.msg import Bool

from ins_node.formats.messages.outputs import READY_TOPIC
from ins_node.navigator.live import LiveNavigator
from ins_node.navigator.readiness import Readiness, unmet
from ins_node.navigator.status import Status
from ins_node.ros import qos

_SILENT_S, _SILENT_INTERVALS = 0.5, 3.0  # by the wall clock: the longer of the two


class Ready:
    """It is latched, and repeated at each tick so that a subscriber can tell if the node dies."""

    def __init__(self, node: Any, navigator: LiveNavigator) -> None:
        self._navigator, self._logger = navigator, node.get_logger()
        self._publisher = node.create_publisher(Bool, READY_TOPIC, qos.LATCHED)
        self._readiness = Readiness()
        self._samples_used, self._used_at = 0, time.monotonic()
        self.imu_silent = False
        self._publisher.publish(Bool(data=False))

    @property
    def why_not(self) -> str | None:
        return self._readiness.why_not

    def update(self, status: Status, lagging: tuple[float, float], trouble: str | None) -> None:
        """`trouble` is what the node itself knows against it."""
        now = time.monotonic()
        if status.samples_used != self._samples_used:
            self._samples_used, self._used_at = status.samples_used, now
        patience_s = max(_SILENT_S, _SILENT_INTERVALS / (status.input_rate_hz or 1.0))
        self.imu_silent = now - self._used_at > patience_s
        why_not = trouble or unmet(status, self._navigator.config, lagging)
        if status.state == "navigating" and (self.imu_silent or self._navigator.is_blind):
            why_not = "The IMU is silent, or gives nothing that can be used."
        self._set(why_not)

    def stop(self, because: str) -> None:
        self._set(because)

    def _set(self, why_not: str | None) -> None:
        was_ready = self.why_not is None
        self._readiness.update(why_not, self._navigator.now_ns)
        self._publisher.publish(Bool(data=self.why_not is None))
        if was_ready != (self.why_not is None):
            self._logger.info(f"Not ready to drive. {why_not}" if was_ready else "Ready to drive.")
