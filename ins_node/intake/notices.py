"""What the user should know: each cause is said once, and then counted."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class Notice:
    message: str
    count: int


class Notices(dict[str, Notice]):
    """By cause, in the order of their first appearance."""

    def add(self, cause: str, message: str, count: int = 1) -> None:
        if count:
            self.setdefault(cause, Notice(message, 0)).count += int(count)
