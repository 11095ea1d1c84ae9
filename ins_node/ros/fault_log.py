"""Logs each notice once, and when a fault comes and goes, without flooding."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ins_node.intake.notices import Notices
from ins_node.navigator import health

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 5.0, 600.0  # before a fault that has returned is logged again


class FaultLog:
    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._said: dict[str, int] = {}  # with the count then
        self._open: dict[str, str] = {}  # logged as going on, with the first sentence
        self._pauses: dict[str, tuple[float, float]] = {}  # until when, and how long

    def update(self, notices: Notices, faults: Mapping[str, str], now_s: float) -> None:
        for cause, notice in notices.items():
            until_s, pause_s = self._pauses.get(cause, (now_s, _FIRST_PAUSE_S / 2))
            returned = cause in faults and cause not in self._open and now_s >= until_s
            # Each move of map makes other goals void.
            again = cause == "map_moved" and notice.count != self._said.get(cause)
            if returned or again or cause not in self._said:
                verdict = health.of_faults({cause: notice.message})
                if verdict and verdict.level == health.ERROR:
                    self._logger.error(notice.message)
                else:
                    self._logger.warning(notice.message)
            if returned:
                self._open[cause] = notice.message.partition(". ")[0].rstrip(".") + "."
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
                self._pauses[cause] = now_s + pause_s, pause_s
        self._said |= {cause: notice.count for cause, notice in notices.items()}
        for cause in sorted(self._open.keys() - faults.keys()):
            sentence, source = self._open.pop(cause), cause.removesuffix("_distrusted")
            if source != cause:
                self._logger.info(f"{source} is no longer distrusted.")
            else:
                self._logger.info(f"This no longer applies: {sentence}")
