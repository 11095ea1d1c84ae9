"""What the user should know: each cause is said once, and then counted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ins_node._types import Array


@dataclass
class Notice:
    message: str
    count: int
    last_ns: int = 0  # when it last occurred, by the IMU's stamps


class Notices(dict[str, Notice]):
    """By cause, in the order of their first appearance."""

    now_ns = 0

    def add(self, cause: str, message: str, count: int = 1) -> None:
        if count:
            notice = self.setdefault(cause, Notice(message, 0))
            notice.count, notice.last_ns = notice.count + int(count), self.now_ns

    def take_counts(self, causes_and_messages: Sequence[tuple[str, str]], counts: Array) -> None:
        """Add what a kernel has counted, and clear its counters."""
        for (cause, message), count in zip(causes_and_messages, counts):
            self.add(cause, message, count)
        counts.fill(0)
