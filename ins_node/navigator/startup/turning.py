"""Says when to turn, where half turns must reveal the gyros' bias. It commands nothing."""

from __future__ import annotations

import math

STOP_S = 60.0  # long beside a turn, and short beside the wander of a MEMS gyro's bias
_TURNED_DEG = 30.0  # less is a nudge, and the stop goes on


class TurnGuide:
    def __init__(self) -> None:
        self._stopped_s = self._turned_deg = 0.0
        self._at_rest = False

    def follow(self, elapsed_s: float, turn_deg: float, at_rest: bool) -> None:
        self._turned_deg += turn_deg
        if at_rest and abs(self._turned_deg) > _TURNED_DEG:
            self._stopped_s = self._turned_deg = 0.0
        self._stopped_s += elapsed_s if at_rest else 0.0
        self._at_rest = at_rest

    @property
    def advice(self) -> str:
        if abs(self._turned_deg) > _TURNED_DEG:
            return "Stop after half a turn."
        if self._stopped_s >= STOP_S:
            return "Turn now: half a turn on the spot."
        wait_s = math.ceil(STOP_S - self._stopped_s)
        return f"{'Keep' if self._at_rest else 'Stand'} still for {wait_s} s more, and then turn."
