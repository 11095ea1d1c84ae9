"""Estimates how much of the IMU's vibration acts as noise: see docs/theory.md, "Noise".

With too little process noise, corrections follow each other. With too much, they undo each other.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.control_status import EPOCH_S
from ins_node.filter.estimator import Estimator, local_axes
from ins_node.fusion.records import Vibration
from ins_node.geometry.vector import add, add_scaled, dot, scale, store, vec
from ins_node.inertial.states import ATTITUDE, VELOCITY

_MEMORIES_S = (5.0, 2.0)  # about as long as the filter takes to correct a tilt, and a velocity
_MOST_RATIO = 4.0  # so that one large correction counts little
_LEAST, _MOST = 0.1, 3.0  # times the stated coupling


@kernel
def note(estimator: Estimator, vibration: Vibration, error: Array) -> None:
    """After a correction."""
    down, turn_e = local_axes(estimator)[2], vec(error, ATTITUDE)
    for i, part_e in enumerate(
        (add_scaled(turn_e, down, -dot(turn_e, down)), vec(error, VELOCITY))
    ):
        store(vibration["corrected_e"][i], add(vec(vibration["corrected_e"][i]), part_e))
        vibration["squares"][i] += dot(part_e, part_e)


@kernel
def learn(estimator: Estimator, vibration: Vibration, aided: bool) -> None:
    """Once an epoch."""
    coupling, stated = estimator["vibration_coupling"], vibration["stated"]
    for i in range(2):
        corrected_e, share = vec(vibration["corrected_e"][i]), EPOCH_S / _MEMORIES_S[i]
        if aided and vibration["squares"][i]:
            ratio = min(dot(corrected_e, corrected_e) / vibration["squares"][i], _MOST_RATIO)
            found = coupling[i] * math.exp(0.5 * share * (ratio - 1.0))
            coupling[i] = min(max(found, _LEAST * stated), _MOST * stated, max(stated, 1.0))
        store(vibration["corrected_e"][i], scale(corrected_e, 1.0 - share))
        vibration["squares"][i] *= (1.0 - share) ** 2
