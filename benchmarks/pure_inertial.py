"""The final error of pure integration on a scenario of ../shared/truth.py."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ins_node._types import Array
from ins_node.inertial.strapdown import Strapdown

Readings = tuple[Array, Array, Array]


class Miss(NamedTuple):
    horizontal_m: float
    vertical_m: float
    attitude_deg: float


def readings(scenario: Any, sampling: str) -> Readings:
    stamp_ns = np.round(scenario.t * 1e9).astype(np.int64)
    if sampling == "instant":
        return stamp_ns, scenario.state.gyro, scenario.state.accel
    return stamp_ns, scenario.dtheta / scenario.t[1], scenario.dvel / scenario.t[1]


def miss(lla: Array, attitude: Any, state: Any) -> Miss:
    north, east, up = lla - state.lla[-1]
    angle = (attitude * Rotation.from_quat(np.roll(state.quat[-1], -1)).inv()).magnitude()
    return Miss(6.38e6 * np.hypot(north, east * np.cos(lla[0])), abs(up), np.degrees(angle))


def final_miss(state: Any, samples: Readings, **options: Any) -> Miss:
    end = Strapdown(state.lla[0], state.vel[0], state.quat[0], **options).integrate(*samples)
    return miss(end.lla[-1], Rotation.from_quat(np.roll(end.q_nb[-1], -1)), state)
