"""What the water does to a hull: waves rock it, and a current carries it sideways."""

from __future__ import annotations

import math

from ins_node._types import Array
from ins_node.simulator.curves import waves
from ins_node.simulator.scenarios import Course

# Made up, for a boat of some 15 m in waves with a significant height of 1 m, which is four sigmas
# of the heave. Pairs are amplitudes and periods in s, which share no short cycle. The slow terms
# are the swing on a mooring, or about an autopilot's course.
_SURGE_M = (0.2, 7.7), (0.08, 5.3), (0.3, 97.0)
_SWAY_M = (0.25, 8.3), (0.1, 5.9), (0.4, 71.0)
_HEAVE_M = (0.3, 7.1), (0.15, 4.7), (0.11, 11.3)
_ROLL_DEG = (4.0, 8.9), (1.5, 5.9)
_PITCH_DEG = (1.5, 6.7), (0.7, 4.3)
_YAW_DEG = (2.5, 61.0), (0.7, 9.7)


def afloat(course: Course, time_s: Array, wave_height_m: float, current_mps: float) -> Course:
    """`course` is that in still water, and its parameter is the time."""
    assert course.pitch_and_yaw_rad
    surge, sway, heave = (
        waves(time_s, *terms).scaled(wave_height_m) for terms in (_SURGE_M, _SWAY_M, _HEAVE_M)
    )
    roll, pitch, yaw = (
        waves(time_s, *terms).scaled(math.radians(wave_height_m))
        for terms in (_ROLL_DEG, _PITCH_DEG, _YAW_DEG)
    )
    drift = course.parameter.scaled(current_mps)
    return Course(
        course.ahead_m.plus(surge),
        course.right_m.plus(sway).plus(drift),
        course.up_m.plus(heave),
        course.parameter,
        course.roll_rad.plus(roll),
        (course.pitch_and_yaw_rad[0].plus(pitch), course.pitch_and_yaw_rad[1].plus(yaw)),
    )
