"""The order in which the node takes its inputs' messages.

An executor keeps no order between topics once messages queue up, and serves a flooded topic at
the others' cost. So it only says that something has arrived. Whenever more is waiting behind
that, all inputs are read in one round, the aids before the IMU. An aid that comes early waits for
its stamp, which costs nothing, while one that comes late sends the filter back.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from ins_node.ros import qos
from ins_node.ros.inputs import Input

_MOST_SAMPLES = 128  # in a round: enough to spread the cost of going back, and quick to finish
_BEHIND_S = 3.0  # with that many waiting: longer than catching up after a stall takes


class Inbox:
    def __init__(
        self, on_backlog: Callable[[float], None], after_round: Callable[[], None]
    ) -> None:
        """`on_backlog` is told how many samples wait, before they are delivered.

        That is infinite where they are more than a round takes.
        """
        self.inputs: dict[str, Input] = {}
        self._on_backlog, self._after_round = on_backlog, after_round
        self._behind_since: float | None = None

    @property
    def has_backlog(self) -> bool:
        return self._behind_since is not None

    @property
    def falling_behind(self) -> bool:
        return self._behind_since is not None and time.monotonic() > self._behind_since + _BEHIND_S

    def on_arrival(self, arrived: Input) -> None:
        if arrived.take(1):
            self.read_all()
        else:
            arrived.deliver()
        self._after_round()

    def read_all(self) -> None:
        """The samples are taken first, so that each aid that arrived before them is taken too."""
        imu = self.inputs["imu"]
        if (count := imu.take(_MOST_SAMPLES)) < _MOST_SAMPLES:
            self._behind_since = None
        elif self._behind_since is None:
            self._behind_since = time.monotonic()
        if count:
            self._on_backlog(math.inf if self.has_backlog else count)
        for aid in self.inputs.values():
            if aid is not imu:
                aid.take(qos.AID_DEPTH)
                aid.deliver()
        imu.deliver()
