"""Keeps the notices in step with what the filter finds, from one engine to the next."""

from __future__ import annotations

from collections.abc import Sequence

from ins_node.aids.contract import Finding
from ins_node.aids.control_status import NEVER_NS
from ins_node.intake.notices import Notice, Notices


class Found:
    """Each method takes the findings of the present engine."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._advised: set[str] = set()  # the notices that last only while the engine finds them
        self._before: set[str] = set()  # its findings when it came to need the initializer

    def take(self, found: Sequence[Finding]) -> dict[str, str]:
        """Add the findings to the notices. Returns those that are going on."""
        for cause in self._advised - {each.cause for each in found}:
            del self._notices[cause]  # the estimate that it rested on has been given up
        self._advised = {each.cause for each in found if not each.active}
        self._notices.update({cause: Notice(message, 1, NEVER_NS) for cause, message, _ in found})
        return {cause: message for cause, message, active in found if active}

    def keep(self, found: Sequence[Finding]) -> None:
        """The engine is ending, and what it has found stands."""
        self.take(found)
        self._advised.clear()

    def doubt(self, found: Sequence[Finding]) -> None:
        """What the engine finds from here on may be its own fault."""
        self._before = {each.cause for each in found}

    def doubted(self, found: Sequence[Finding]) -> set[str]:
        return {each.cause for each in found} - self._before
