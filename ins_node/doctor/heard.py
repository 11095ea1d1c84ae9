"""A few seconds of a robot, as they came."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field
from typing import Any

from ins_node.intake.messages import stamp_ns


@dataclass
class Topic:
    name: str
    message_type: str
    nodes: list[str]  # that publish it
    best_effort: bool
    messages: list[tuple[int, Any]] = field(default_factory=list)  # each after its wall time, ns

    @property
    def rate_hz(self) -> float:
        span_ns = self.messages[-1][0] - self.messages[0][0]
        return (len(self.messages) - 1) * 1e9 / span_ns if span_ns else 0.0

    @property
    def age_s(self) -> float:
        """How far its stamps are behind this machine's clock."""
        return statistics.median(at - stamp_ns(m.header) for at, m in self.messages) * 1e-9

    def described(self) -> str:
        kind = self.message_type.rpartition("/")[2]
        quality = "best-effort" if self.best_effort else "reliable"
        return f"{self.name} ({kind}, {round(self.rate_hz, 1):g} Hz, {quality})"
