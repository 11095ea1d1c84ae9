"""Notices when the node has no time to spare, and so falls behind its input."""

from __future__ import annotations

import time

from ins_node._compiled import running_compiled

_WINDOW_S = 3.0  # longer than catching up after a hold-up takes
_FULL = 0.8  # of the time; the executor's own work, which is not counted, takes most of the rest


class Pace:
    def __init__(self) -> None:
        self.busy_s = 0.0  # the node adds the time that it spends on each message
        self.behind: str | None = None
        self._since, self._cpu_s = time.monotonic(), time.thread_time()

    def poll(self) -> None:
        now, cpu_s = time.monotonic(), time.thread_time()
        if now < self._since + _WINDOW_S:
            return
        # The first counts waiting for a busy processor too, and the second the executor.
        share = max(self.busy_s, cpu_s - self._cpu_s) / (now - self._since)
        self._since, self._cpu_s, self.busy_s, self.behind = now, cpu_s, 0.0, None
        if share > _FULL:
            cure = "" if running_compiled() else " It runs as plain Python: see `ins doctor`."
            self.behind = (
                "The node is falling behind its input, so its outputs come late and samples may "
                f"be lost.{cure} Lower the IMU's rate, or the rates under publish."
            )
