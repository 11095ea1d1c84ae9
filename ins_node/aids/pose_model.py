"""What a pose measures, in the frame m that its source reports in.

An anchor says where m lies: one of its points, and its axes. The anchor is carried along with the
vehicle, so that the frame's drift is a noise on each step, and no lever ever grows long.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4
from ins_node._types import Quat, Vec3
from ins_node.aids import calibration, placement, sensor_model
from ins_node.aids import error_states as declare
from ins_node.aids.contract import AidState, Event, Finding, Setup
from ins_node.aids.error_states import DEGREES, LEVER_ARM, MOUNTING, SCALE, ErrorState
from ins_node.filter.estimator import Estimator, local_axes
from ins_node.geometry.vector import (
    add_scaled,
    axes,
    conjugate,
    dot,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    scale,
    store,
    sub,
    unrotate,
    vec,
    wrap,
)
from ins_node.inertial import states

# In an event, after what the role BODY_VELOCITY begins with. What is not measured is NaN.
POSITION_M, Q_MB = 5, 8
SIGMA_LEVEL, SIGMA_UP, SIGMA_YAW, SIGMA_TILT = 1, 2, 4, 5
# The frame's own error states. One that does not drift lacks the last.
PLACE, TURN, DRIFT = 0, 3, 6
FRAME_STATES = [ErrorState("", 0.0)] * 6

_LEVER_ARM_SIGMA_M = 0.005  # where it has been measured
_ASKEW_RAD = math.radians(35.0)  # no error of tilt or of a marker's mounting is this large


class State(AidState):
    drifts: bool  # else m is fixed and level
    in_map: bool  # m is map itself
    # The anchor
    place_e: Floats3
    place_m: Floats3
    q_em: Floats4
    carried_ns: int
    # What it loses in a metre or in a second of travel
    drift_m2: float
    drift_rad2: float
    first_e: Floats3  # where positions alone began to show how m is turned
    first_m: Floats3
    first_of: int  # the relocation that they followed, counted from 1
    askew: bool
    was_askew: bool


def sensor_states(name: str, mount_sigma_rad: float) -> list[ErrorState]:
    """The mounting is reported as the turn from the sensor's axes to the body's."""
    mounting = declare.mounting(name, mount_sigma_rad, -DEGREES)
    return [declare.delay(name), *mounting, *declare.lever_arm(name, _LEVER_ARM_SIGMA_M)]


def findings(name: str, estimator: Estimator, state: State, setup: Setup[Any]) -> Iterator[Finding]:
    yield from placement.findings(name, setup)
    if state["was_askew"]:
        message = (
            "The roll and pitch of the poses are far from the IMU's, so their orientation is "
            "rejected. Their frame's z must point up. If the sensor's axes are not base_link's, "
            f"as a camera's are not, set {name}.frame_id or {name}.mount_rpy."
        )
        yield Finding(f"{name}_axes", message, bool(state["askew"]))
    lever_m, turn_rad = (
        norm(sensor_model.errors(estimator, state["places"], slot))
        for slot in (LEVER_ARM, MOUNTING)
    )
    if lever_m > calibration.NOTABLE_M or turn_rad > calibration.NOTABLE_RAD:
        message = (
            f"The sensor of {name} sits {lever_m:.2f} m and {math.degrees(turn_rad):.1f} deg "
            "from where it is said to, as seen from the IMU. That is allowed for, and the "
            f"outputs follow the IMU. Check {name}.lever_arm and {name}.mount_rpy."
        )
        yield Finding(f"{name}_placed", message, active=False)
    yield from calibration.delay_finding(name, "poses", estimator, state, setup.parameters.delay)


@kernel
def position_rows(
    estimator: Estimator, state: State, pose: Event, anchored: bool, whole: bool
) -> None:
    """North, east and down. `whole` asks for all three, whatever was measured."""
    sensor, q_em = sensor_model.place(estimator, state["places"], pose), quat(state["q_em"])
    step_m = sub(vec(pose["value"], POSITION_M), vec(state["place_m"]))
    x, y, z = unrotate(q_em, sub(sensor[0], vec(state["place_e"])))
    x, y, z = add_scaled(
        (x, y, z), step_m, -1.0 - sensor_model.error(estimator, state["places"], SCALE)
    )
    flat, level_m = math.isnan(z), float(pose["sigma"][SIGMA_LEVEL])
    sigmas_m = level_m, level_m, math.nan if flat and not whole else pose["sigma"][SIGMA_UP]
    residual_e = rotate(q_em, (x, y, 0.0 if flat else z))
    sensor_model.position_rows(estimator, state["places"], pose, sensor, residual_e, sigmas_m)
    for row in range(estimator["rows"]["count"] if anchored else 0):
        jacobian = estimator["rows"]["jacobian"][row]
        store(jacobian, scale(vec(jacobian, states.POSITION), -1.0), state["at"] + PLACE)


@kernel
def twist_and_swing(turn_e: Quat, down: Vec3) -> tuple[float, Vec3]:
    """A turn as one clockwise about the vertical, and then a tilt."""
    w, x, y, z = turn_e
    twist_rad = wrap(2.0 * math.atan2(dot((x, y, z), down), w))
    w, x, y, z = multiply(turn_e, exp(scale(down, -twist_rad)))
    sine = max(norm((x, y, z)), 1e-12)
    return twist_rad, scale((x, y, z), math.copysign(2.0 * math.atan2(sine, abs(w)) / sine, w))


@kernel
def attitude_rows(
    estimator: Estimator, state: State, pose: Event, first: int, anchored: bool, whole: bool
) -> None:
    """The heading in row `first`, and the tilt in the two after it."""
    if math.isnan(pose["sigma"][SIGMA_YAW]):
        return
    at, (north, east, down) = state["at"], local_axes(estimator)
    turned = sensor_model.attitude(estimator, state["places"], pose)
    q_e_b, measured = turned[0], multiply(quat(state["q_em"]), quat(pose["value"], Q_MB))
    twist_rad, swing_e = twist_and_swing(multiply(q_e_b, conjugate(measured)), down)
    tilted = not math.isnan(pose["sigma"][SIGMA_TILT])
    yaw_axis_e = down
    if not tilted:  # its yaw is then that of the forward axis, however the vehicle leans
        ours, theirs = axes(q_e_b)[0], axes(measured)[0]
        steep = dot(ours, down)
        yaw_axis_e = scale(add_scaled(down, ours, -steep), 1.0 / max(1.0 - steep * steep, 0.1))
        twist_rad = wrap(
            math.atan2(dot(ours, east), dot(ours, north))
            - math.atan2(dot(theirs, east), dot(theirs, north))
        )
    state["askew"] = tilted and not state["drifts"] and norm(swing_e) > _ASKEW_RAD
    state["was_askew"] = state["was_askew"] or state["askew"]
    if state["askew"]:
        estimator["rows"]["pregate_ratio"] = 1.01
    for i in range(3 if tilted or (whole and state["drifts"]) else 1):
        axis_e = down if i == 0 else north if i == 1 else east
        stated_rad = pose["sigma"][SIGMA_TILT if i and tilted else SIGMA_YAW]
        residual_rad = dot(swing_e, axis_e) if i else twist_rad
        jacobian = sensor_model.angle_row(
            estimator,
            state["places"],
            first + i,
            turned,
            axis_e if i else yaw_axis_e,
            residual_rad,
            stated_rad,
        )
        if anchored and (state["drifts"] or i == 0):
            store(jacobian, scale(axis_e, -1.0), at + TURN)
