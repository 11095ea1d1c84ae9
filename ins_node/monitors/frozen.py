"""Finds a source that repeats one measurement exactly, while what it measures changes."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.control_status import AT_REST, ControlStatus
from ins_node.filter.estimator import Estimator, horizontal_sigma, local_axes, seconds_since
from ins_node.geometry.vector import dot, norm, vec
from ins_node.inertial import mechanization, states
from ins_node.intake import repeats

_MOVING_MPS = 0.2  # slower, a source may rightly hold its position
_FROZEN = 9.0  # evidence: chance gives such a run once in ten thousand
_LEAST_NOISE, _FAR = 0.01, 6.0  # sigmas
_LONGEST_STEP_S = 10.0


@kernel
def check(estimator: Estimator, control: ControlStatus, event: Event, at: int, place: bool) -> None:
    """Reject a repeat, which brings no news. It is a fault once it is far from the prediction.

    The measurement is the two values from `at`, and `place` says whether it is a position.
    """
    status, rows = control["statuses"][event["source"]], estimator["rows"]
    reading = event["value"][at] + event["value"][at + 1]
    repeats.add(status["repeats"], reading, _LEAST_NOISE * event["sigma"][0])
    if not status["repeats"]["run"]:
        status["repeated_m"], status["frozen"] = 0.0, False
        return
    v_e, (north, east, _) = mechanization.get_ecef(estimator["strapdown"])[1], local_axes(estimator)
    speed_mps = math.hypot(dot(v_e, north), dot(v_e, east))
    if place and speed_mps > _MOVING_MPS + 3.0 * horizontal_sigma(estimator, states.VELOCITY):
        elapsed_s = min(seconds_since(estimator, status["stamp_ns"]), _LONGEST_STEP_S)
        status["repeated_m"] += speed_mps * elapsed_s
    far = norm(vec(rows["residual"])) ** 2 > _FAR**2 * max(vec(rows["given"]))
    unlikely = not place and repeats.evidence(status["repeats"]) > _FROZEN
    if status["repeated_m"] or (unlikely and (far or control["motion"] != AT_REST)):
        rows["pregate_ratio"] = 1.01
        status["frozen"] = status["frozen"] or (far and status["repeats"]["run"] > 2)
        status["was_frozen"] = status["was_frozen"] or status["frozen"]
