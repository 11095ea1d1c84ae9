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
from ins_node.aids import placement
from ins_node.aids.contract import AidState, ErrorState, Event, Finding, Setup, age_s
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, local_axes, look_back, point, q_eb
from ins_node.geometry.vector import (
    add,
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
from ins_node.inertial import mechanization, states

# In an event, after what the role BODY_VELOCITY begins with. What is not measured is NaN.
POSITION_M, Q_MB = 5, 8
SIGMA_LEVEL, SIGMA_UP, SIGMA_YAW, SIGMA_TILT = 1, 2, 4, 5
# The error states. A frame that does not drift lacks the last two.
PLACE, TURN, DELAY, MOUNT, LEVER, SCALE, DRIFT = 0, 3, 6, 7, 10, 13, 14

_DELAY_SIGMA_S, _RARE_DELAY_SIGMA_S = 0.05, 0.3  # of a network; of a slow matcher's own work
NOTABLE_DELAY_S = 0.2
_LEVER_SIGMA_M, _RARE_LEVER_SIGMA_M = 0.005, 0.2  # measured; or never given
_NOTABLE_M, _NOTABLE_RAD = 0.05, math.radians(3.0)  # more than a ruler and an eye miss by
_SMOOTHED_S = 0.2  # the estimator's smooth rate is about the mean over this time
_ASKEW_RAD = math.radians(35.0)  # no error of tilt or of a marker's mounting is this large


class State(AidState):
    drifts: bool  # else m is fixed and level
    # The anchor
    place_e: Floats3
    place_m: Floats3
    q_em: Floats4
    carried_ns: int
    # What it loses in a metre or in a second of travel, and the log of the factor learnt on that
    drift_m2: float
    drift_rad2: float
    more: float
    first_e: Floats3  # where positions alone began to show how m is turned
    first_m: Floats3
    first_of: int  # the relocation that they followed, counted from 1
    last_m: Floats3
    repeating: bool  # one pose, since the vehicle was last seen to move
    repeated_m: float
    was_frozen: bool
    askew: bool
    was_askew: bool
    lasting_m: Floats3  # of error that averaging cannot remove, as in the rows


def error_states(name: str, mount_sigma_rad: float) -> list[ErrorState]:
    delay = ErrorState(
        f"{name}_delay_s", _DELAY_SIGMA_S, rare_sigma=_RARE_DELAY_SIGMA_S, parameter=f"{name}.delay"
    )
    lever = [
        ErrorState(f"{name}_{way}_m", _LEVER_SIGMA_M, rare_sigma=_RARE_LEVER_SIGMA_M)
        for way in ("ahead", "right", "below")
    ]
    return [
        *[ErrorState("", 0.0)] * 6,
        delay,
        *placement.mount_states(name, mount_sigma_rad),
        *lever,
    ]


def findings(name: str, estimator: Estimator, state: State, setup: Setup[Any]) -> Iterator[Finding]:
    yield from placement.findings(name, setup)
    if state["was_askew"]:
        message = (
            "The roll and pitch of the poses are far from the IMU's, so their orientation is "
            "rejected. Their frame's z must point up. If the sensor's axes are not base_link's, "
            f"as a camera's are not, set {name}.frame_id or {name}.mount_rpy."
        )
        yield Finding(f"{name}_axes", message, bool(state["askew"]))
    if state["was_frozen"]:
        message = (
            f"The source of {name} seems to have lost track: it repeats one pose exactly while the "
            "vehicle moves. Such poses are rejected."
        )
        yield Finding(f"{name}_frozen", message, bool(state["repeating"]))
    if at := state["at"]:
        lever_m, turn_rad = (norm(vec(estimator["estimate"], at + i)) for i in (LEVER, MOUNT))
        if lever_m > _NOTABLE_M or turn_rad > _NOTABLE_RAD:
            message = (
                f"The sensor of {name} sits {lever_m:.2f} m and {math.degrees(turn_rad):.1f} deg "
                "from where it is said to, as seen from the IMU. That is allowed for, and the "
                f"outputs follow the IMU. Check {name}.lever_arm and {name}.mount_rpy."
            )
            yield Finding(f"{name}_placed", message, active=False)
        at += DELAY
        delay_s, variance = estimator["estimate"][at], estimator["covariance"][at, at]
        if abs(delay_s) > NOTABLE_DELAY_S + 2.0 * math.sqrt(max(variance, 0.0)):
            message = (
                f"The poses are stamped {delay_s:.2f} s late, which is allowed for. Add that to "
                f"{name}.delay to have that from the start."
            )
            yield Finding(f"{name}_delay", message, active=False)


@kernel
def ago_s(estimator: Estimator, state: State, pose: Event) -> float:
    return age_s(estimator, pose) + float(estimator["estimate"][state["at"] + DELAY])


@kernel
def place_then(estimator: Estimator, lever_b: Vec3, ago: float) -> tuple[Vec3, Vec3, Vec3]:
    """As `point`, some seconds ago."""
    r_e, v_e, lever_e = point(estimator, lever_b)
    bend_e, change_e = look_back(estimator, ago)
    return add(add_scaled(r_e, v_e, -ago), bend_e), add(v_e, change_e), lever_e


@kernel
def attitude_then(estimator: Estimator, ago: float) -> tuple[Quat, Vec3, float]:
    """q_ep some seconds ago, the mean rate in ECEF since then, and the sigma that this adds."""
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    change_p = sub(vec(estimator["smooth_rate_p"]), vec(estimator["rate_p"]))
    share = min(max(ago, 0.0) / _SMOOTHED_S, 1.0)
    rate_p = add_scaled(vec(estimator["rate_p"]), change_p, share)
    sigma_rad = 0.5 * abs(ago) * norm(change_p)
    return multiply(q_ep, exp(scale(rate_p, -ago))), rotate(q_ep, rate_p), sigma_rad


@kernel
def stretch(estimator: Estimator, state: State) -> float:
    return 1.0 + float(estimator["estimate"][state["at"] + SCALE]) if state["drifts"] else 1.0


@kernel
def body_in_frame(estimator: Estimator, state: State, pose: Event) -> Quat:
    return multiply(quat(pose["value"], Q_MB), exp(vec(estimator["estimate"], state["at"] + MOUNT)))


@kernel
def sensor_then(estimator: Estimator, state: State, pose: Event) -> tuple[Vec3, Vec3, Vec3]:
    """As `point`, when the pose was taken."""
    lever_b = add(vec(pose["lever_b"]), vec(estimator["estimate"], state["at"] + LEVER))
    return place_then(estimator, lever_b, ago_s(estimator, state, pose))


@kernel
def position_rows(
    estimator: Estimator, state: State, pose: Event, anchored: bool, whole: bool
) -> None:
    """North, east and down. `whole` asks for all three, whatever was measured."""
    ago, at = ago_s(estimator, state, pose), state["at"]
    r_e, v_e, lever_e = sensor_then(estimator, state, pose)
    q_em, flat = quat(state["q_em"]), math.isnan(pose["value"][POSITION_M + 2])
    step_m = sub(vec(pose["value"], POSITION_M), vec(state["place_m"]))
    x, y, z = unrotate(q_em, sub(r_e, vec(state["place_e"])))
    x, y, z = add_scaled((x, y, z), step_m, -stretch(estimator, state))
    residual_e, north_east_down = rotate(q_em, (x, y, 0.0 if flat else z)), local_axes(estimator)
    for row in range(2 if flat and not whole else 3):
        axis_e, sigma_m = north_east_down[row], pose["sigma"][SIGMA_UP if row == 2 else SIGMA_LEVEL]
        jacobian = rows.position_row(estimator, row, axis_e, residual_e, lever_e, float(sigma_m))
        store(jacobian, scale(axis_e, -ago), states.VELOCITY)
        estimator["rows"]["slope"][row] = speed_mps = dot(axis_e, v_e)
        jacobian[at + DELAY] = -speed_mps
        store(jacobian, unrotate(q_eb(estimator), axis_e), at + LEVER)
        if anchored:
            store(jacobian, scale(axis_e, -1.0), at + PLACE)
    if state["repeated_m"]:
        estimator["rows"]["pregate_ratio"] = 1.01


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
    q_ep, rate_e, late_rad = attitude_then(estimator, ago_s(estimator, state, pose))
    q_e_b = multiply(q_ep, quat(estimator["q_pb"]))
    measured = multiply(quat(state["q_em"]), body_in_frame(estimator, state, pose))
    twist_rad, swing_e = twist_and_swing(multiply(q_e_b, conjugate(measured)), down)
    tilted = not math.isnan(pose["sigma"][SIGMA_TILT])
    if not tilted:  # its yaw is then that of the forward axis, however the vehicle leans
        ours, theirs = axes(q_e_b)[0], axes(measured)[0]
        twist_rad = wrap(
            math.atan2(dot(ours, east), dot(ours, north))
            - math.atan2(dot(theirs, east), dot(theirs, north))
        )
    state["askew"] = tilted and not state["drifts"] and norm(swing_e) > _ASKEW_RAD
    state["was_askew"] = state["was_askew"] or state["askew"]
    if state["askew"] or state["repeated_m"]:
        estimator["rows"]["pregate_ratio"] = 1.01
    more = math.exp(0.5 * state["more"])
    for i in range(3 if tilted or (whole and state["drifts"]) else 1):
        axis_e = down if i == 0 else north if i == 1 else east
        stated_rad = pose["sigma"][SIGMA_TILT if i and tilted else SIGMA_YAW]
        residual_rad = dot(swing_e, axis_e) if i else twist_rad
        sigma_rad = math.hypot(more * stated_rad, late_rad)
        jacobian, back_e = (
            rows.set_row(estimator, first + i, residual_rad, sigma_rad),
            scale(axis_e, -1.0),
        )
        store(jacobian, back_e, states.ATTITUDE)
        jacobian[at + DELAY] = dot(back_e, rate_e)
        if anchored and (state["drifts"] or i == 0):
            store(jacobian, back_e, at + TURN)
        store(jacobian, unrotate(q_e_b, back_e), at + MOUNT)
