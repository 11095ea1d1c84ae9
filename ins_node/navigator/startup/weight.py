"""Whether the accelerometers feel gravity, as alignment needs, and if not, why."""

from __future__ import annotations

import math

import numpy as np

from ins_node.geometry.wgs84 import STANDARD_GRAVITY as G
from ins_node.inertial.rest import Span
from ins_node.intake.screening import INCREMENTS_CURE
from ins_node.intake.symptoms import is_increment

_LONGEST_DROP_S = 2.0  # a simulator drops its robot into the world: the fall and the landing
_UNIT_TOLERANCE = 0.25  # of gravity: scale errors and motion, far below the ratio of the units


def _sizes(span: Span) -> tuple[float, float]:
    """Of the mean force, and the root mean square."""
    mean = float(np.linalg.norm(span.average("velocity_i")))
    return mean, math.sqrt(float(span.average("force_squared")))


def feels_gravity(span: Span) -> bool:
    force, size = _sizes(span)
    least = (0.7 if span.duration_s >= 1.0 else 0.3) * G  # a jolt can weigh on a short span
    bounded = size < 3 * G or abs(force - G) < _UNIT_TOLERANCE * G  # a runner's foot swings hard
    return max(force, float(np.linalg.norm(span.average("velocity_p")))) > least and bounded


def why_not(span: Span, unit: str, lasted_s: float) -> str | None:
    """The fault, once it has lasted too long to be a drop. A steady force is no drop."""
    force, size = _sizes(span)
    interval_s = span.duration_s / int(span.edges["count"][-1] - span.edges["count"][0])
    in_g = unit == "m/s^2" and abs(force - 1.0) < _UNIT_TOLERANCE
    in_si = unit == "g" and abs(force / G - G) < _UNIT_TOLERANCE * G
    steady = size < (1.0 + _UNIT_TOLERANCE) * force
    if lasted_s < _LONGEST_DROP_S and not (steady and (in_g or in_si)):
        return None
    # Gyros in the wrong unit would smear the mean that they carry.
    increment = is_increment(float(np.linalg.norm(span.average("velocity_p"))), interval_s)
    if in_g:
        cure = "If it is in g, set imu.accel_unit to g."
        cure += " At this rate, it may also be an increment of velocity." if increment else ""
    elif in_si:
        cure = "If it is in m/s^2 already, set imu.accel_unit to m/s^2."
    elif increment and steady:
        cure = INCREMENTS_CURE
    elif force < 0.3 * G:
        cure = (
            "The driver seems to remove gravity: use its raw topic, with gravity included, or set "
            "imu.gravity_removed if it also gives its orientation."
        )
    else:
        cure = "Check imu.accel_unit, and keep the vehicle still."
    return f"Cannot align: the acceleration is {force:.2f} m/s^2, not about 9.8. {cure}"
