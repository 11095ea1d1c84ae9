"""A few seconds of a robot, as they came."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ins_node.aids.drivers import px4
from ins_node.intake import messages
from ins_node.intake.measurements import ImuBlock


def _stamp_ns(message: Any, at_ns: int) -> int:
    if hasattr(message, "header"):
        return messages.stamp_ns(message.header)
    return px4.stamp_ns(message) if hasattr(message, "timestamp") else at_ns


@dataclass
class Topic:
    name: str
    message_type: str
    nodes: list[str]  # that publish it
    best_effort: bool
    messages: list[tuple[int, Any]] = field(default_factory=list)  # each after its wall time, ns
    latched: bool = False  # its first message may be of any age
    installed: bool = True  # its type

    @property
    def rate_hz(self) -> float:
        span_ns = self.messages[-1][0] - self.messages[0][0]
        return (len(self.messages) - 1) * 1e9 / span_ns if span_ns else 0.0

    @property
    def age_s(self) -> float:
        """How far its stamps are behind this machine's clock."""
        ages_ns = [at - _stamp_ns(message, at) for at, message in self.messages]
        return statistics.median(ages_ns[self.latched :] or [0]) * 1e-9

    @property
    def tells_time(self) -> bool:
        fresh = self.messages[self.latched :]
        return any(hasattr(m, "header") or hasattr(m, "timestamp") for _, m in fresh)

    @cached_property
    def samples(self) -> list[ImuBlock]:
        """Of an IMU."""
        if self.message_type == px4.IMU_TYPE:
            return [messages.imu_sample(*px4.imu(message), at) for at, message in self.messages]
        return [messages.imu(message, at) for at, message in self.messages]

    def described(self) -> str:
        kind = self.message_type.rpartition("/")[2]
        quality = "best-effort" if self.best_effort else "reliable"
        return f"{self.name} ({kind}, {round(self.rate_hz, 1):g} Hz, {quality})"
