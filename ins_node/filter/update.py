"""The closed-loop Kalman update, for the rows that an aid has filled in.

See docs/theory.md, "The update".
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array, Quat, Vec3
from ins_node.filter import rows as measured
from ins_node.filter import transition_record
from ins_node.filter.estimator import Estimator, down_in_imu, local_axes, locate, seconds_since
from ins_node.filter.propagation import propagate
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    add,
    add_scaled,
    axes,
    cross,
    dot,
    exp,
    multiply,
    rotate,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.linalg import (
    add_product,
    combined,
    corner,
    invert,
    joseph,
    product,
    transposed,
)
from ins_node.inertial.states import ACCEL, ATTITUDE, MOVING, POSITION, TURNED, VELOCITY, add_skew


@kernel
def begin(estimator: Estimator) -> None:
    """Start a measurement at the last sample."""
    propagate(estimator)
    measured.clear(estimator)


@kernel
def add_state(estimator: Estimator, sigma: float, variance_per_s: float, rare_sigma: float) -> None:
    """Bring one more error state into use, as if it had been there all along."""
    at, covariance = int(estimator["size"]), estimator["covariance"]
    for i in range(at):
        covariance[i, at] = covariance[at, i] = 0.0
    covariance[at, at] = sigma**2 + variance_per_s * seconds_since(estimator, estimator["began_ns"])
    estimator["estimate"][at], estimator["noise"][at] = 0.0, variance_per_s
    estimator["prior_mean"][at], estimator["prior_sigma"][at] = 0.0, sigma
    estimator["usual_sigma"][at], estimator["rare_sigma"][at] = sigma, rare_sigma
    estimator["weight"][at], estimator["size"] = 1.0, at + 1
    if estimator["keeps_record"]:
        transition_record.add_state(estimator, at)


@kernel
def no_gain(estimator: Estimator) -> Array:
    """A transposed gain of zeros, to be filled in."""
    return np.zeros((estimator["rows"]["count"], estimator["size"]))


@kernel
def noise_of(estimator: Estimator) -> Array:
    """The covariance of the measurement's own error."""
    rows = estimator["rows"]
    noise = np.zeros((rows["count"], rows["count"]))
    for i in range(len(noise)):
        noise[i, i] = rows["variance"][i]
        for j in range(len(noise) if rows["jitter_s2"] else 0):
            noise[i, j] += rows["jitter_s2"] * rows["slope"][i] * rows["slope"][j]
    return noise


@kernel
def weigh(estimator: Estimator) -> tuple[Array, float, float]:
    """The transposed gain, the NIS, and log det S."""
    rows, projected = estimator["rows"], no_gain(estimator)
    jacobian, residual = (
        corner(rows["jacobian"], len(projected), estimator["size"]),
        rows["residual"],
    )
    add_product(projected, jacobian, estimator["covariance"], 1.0)
    inverse = noise_of(estimator)
    add_product(inverse, jacobian, transposed(projected), 1.0)
    for i in range(len(inverse)):
        rows["innovation_variance"][i] = inverse[i, i]
    determinant, squared = invert(inverse), 0.0
    for i in range(len(inverse)):
        for j in range(len(inverse)):
            squared += residual[i] * inverse[i, j] * residual[j]
    if not (0.0 < determinant < math.inf and squared >= 0.0):
        return no_gain(estimator), math.inf, 0.0
    return product(inverse, projected), float(squared), math.log(determinant)


@kernel
def _correct(estimator: Estimator, gain: Array, noted: bool) -> Array:
    """Correct the solution, and return the errors removed.

    Joseph's form holds for any gain, so resets go through here too.
    """
    rows, size = estimator["rows"], gain.shape[1]
    error = combined(gain, rows["residual"])
    if noted:
        before = corner(estimator["covariance"], size, size)
    joseph(estimator["covariance"], gain, rows["jacobian"], noise_of(estimator))
    if noted:
        transition_record.note_update(estimator, before, error)

    strapdown, estimate = estimator["strapdown"], estimator["estimate"]
    r_e, v_e, q_ep = mechanization.get_ecef(strapdown)
    r_e, v_e = sub(r_e, vec(error, POSITION)), sub(v_e, vec(error, VELOCITY))
    mechanization.set_ecef(strapdown, r_e, v_e, multiply(exp(vec(error, ATTITUDE)), q_ep))
    estimator["turned_rad"] += dot(vec(error, ATTITUDE), local_axes(estimator)[2])
    for i in range(MOVING, size):
        estimate[i] -= error[i]
    estimator["corrected"] = True
    return error


@kernel
def apply(estimator: Estimator, gain: Array) -> Array:
    """Reset what the gain reaches: it is set by the rows, and says nothing about the past."""
    if estimator["keeps_record"]:
        transition_record.note_forgetting(estimator, gain)
    return _correct(estimator, gain, bool(estimator["keeps_record"]))


@kernel
def shift(estimator: Estimator, gain: Array) -> None:
    """As `apply` for rows with no residual, where the states go on from what they were.

    The errors become (I - K H) times themselves, and the rows' variances come in as noise.
    """
    if estimator["keeps_record"]:
        count, size = gain.shape
        change, jacobian = (
            np.zeros((size, size)),
            corner(estimator["rows"]["jacobian"], count, size),
        )
        add_product(change, transposed(gain), jacobian, -1.0)
        transition_record.note_change(estimator, change)
    _correct(estimator, gain, False)


@kernel
def add_turn(change: Array, block: int, turn: Quat) -> None:
    """Have `transition_record.carry` rotate one block."""
    columns = axes(turn)
    for j in range(3):
        for i in range(3):
            change[block + i, block + j] += columns[j][i] - (1.0 if i == j else 0.0)


@kernel
def _along_arc(axis: Vec3, turn_rad: float, step: Vec3) -> Vec3:
    """Where a step ends that is taken while turning. So a velocity that is swung keeps its size."""
    on_axis, half_rad = scale(axis, dot(axis, step)), 0.5 * turn_rad
    chord = rotate(exp(scale(axis, half_rad)), sub(step, on_axis))
    return add_scaled(on_axis, chord, math.sin(half_rad) / half_rad if half_rad else 1.0)


@kernel
def _turn_as_one(estimator: Estimator, v_e: Vec3, q_ep: Quat, error: Array, change: Array) -> None:
    """Correct this velocity and attitude again, so that the tie between them survives.

    The heading can change by tens of degrees, and a precise sensor would take what a linear
    correction leaves over for a sign of its own mounting, or of the tilt.
    """
    strapdown, down = estimator["strapdown"], local_axes(estimator)[2]
    yaw_rad = dot(vec(error, ATTITUDE), down)
    yaw, tilt = exp(scale(down, yaw_rad)), exp(add_scaled(vec(error, ATTITUDE), down, -yaw_rad))
    new_v_e = sub(v_e, _along_arc(down, yaw_rad, vec(error, VELOCITY)))
    r_e = mechanization.get_ecef(strapdown)[0]
    mechanization.set_ecef(strapdown, r_e, new_v_e, multiply(yaw, multiply(tilt, q_ep)))
    add_turn(change, VELOCITY, yaw)
    for j, axis_e in enumerate(axes(yaw)):
        for i, part in enumerate(cross(sub(new_v_e, rotate(yaw, v_e)), axis_e)):
            change[VELOCITY + i, ATTITUDE + j] = part


@kernel
def _turn_about_sensor(estimator: Estimator, lever_e: Vec3, error: Array, change: Array) -> None:
    """Give the linear correction to the sensor of position, and keep that point's covariance.

    The lever to it turns along an arc. Precise positions would see the heading in the difference.
    """
    turn, down = vec(error, ATTITUDE), local_axes(estimator)[2]
    turned_e = rotate(exp(turn), lever_e)
    r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    r_e = add(r_e, sub(add(lever_e, cross(turn, lever_e)), turned_e))
    mechanization.set_ecef(estimator["strapdown"], r_e, v_e, q_ep)
    add_skew(change, POSITION, ATTITUDE, lever_e)
    for j, axis_e in enumerate(axes(exp(scale(down, dot(turn, down))))):
        for i, part in enumerate(cross(turned_e, axis_e)):
            change[POSITION + i, ATTITUDE + j] -= part


@kernel
def _moved(error: Array, lever_e: Vec3) -> Vec3:
    """How far a correction moves the point at this offset from the IMU."""
    return sub(cross(vec(error, ATTITUDE), lever_e), vec(error, POSITION))


@kernel
def fuse(estimator: Estimator, gain: Array, swings: bool, rigid: bool, lever_e: Vec3) -> Array:
    """Apply an optimal gain, and carry the covariance to the corrected solution.

    Where velocity is tied to the body, a heading error `swings` velocity and position with it.
    Moving that swing along with them, as an invariant filter does, keeps wheels and rest from
    seeming to reveal the heading. Where it is not, that would make the noise of positions seem
    like manoeuvres that reveal it. Tilt errors are tied to the sensor's biases, so they turn with
    any change of heading. So do those of velocity, where its tie is `rigid`. The sensor of
    position is at `lever_e` from the IMU.
    """
    _, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    error = _correct(estimator, gain, bool(estimator["keeps_record"]))
    change, down = np.zeros((MOVING, MOVING)), local_axes(estimator)[2]
    add_turn(change, ATTITUDE, exp(scale(down, dot(vec(error, ATTITUDE), down))))
    if lever_e != ZERO:
        _turn_about_sensor(estimator, lever_e, error, change)
    if swings:
        add_skew(change, POSITION, ATTITUDE, _moved(error, lever_e))
    if rigid:
        _turn_as_one(estimator, v_e, q_ep, error, change)
    elif swings:
        add_skew(change, VELOCITY, ATTITUDE, scale(vec(error, VELOCITY), -1.0))
    transition_record.carry(estimator, change)
    return error


@kernel
def keep_frames_unswung(estimator: Estimator, error: Array, lever_e: Vec3, frames: Array) -> None:
    """After `fuse` without `swings`. Else precise positions would see the heading in a correction.

    At its next pose, each of the `frames` swings with all that the position has moved, so the
    sensor's part of that is taken out beforehand.
    """
    change = np.zeros((estimator["size"], estimator["size"]))
    for at in frames:
        if at:
            add_skew(change, at, at + 3, _moved(error, lever_e))
    transition_record.carry(estimator, change)


@kernel
def keep_level_bias_unknown(estimator: Estimator, error: Array) -> None:
    """After `fuse`. Until the vehicle turns, a bias across gravity cannot be told from a tilt.

    Correcting that bias turns gravity in the sensor's axes, and its covariance must turn too.
    Else the correction passes for a real tilting that reveals the bias, and feeds itself.
    """
    down_p, change = down_in_imu(estimator), np.zeros((TURNED, TURNED))
    turn_p = scale(cross(down_p, vec(error, ACCEL)), 1.0 / wgs84.STANDARD_GRAVITY)
    add_turn(change, ACCEL, exp(turn_p))
    transition_record.carry(estimator, change)


@kernel
def reset(estimator: Estimator, block: int) -> None:
    """Make one block agree with the measurement, and forget what was known of it.

    The rows must be orthogonal unit vectors in that block.
    """
    gain = no_gain(estimator)
    for row in range(len(gain)):
        store(gain[row], vec(estimator["rows"]["jacobian"][row], block), block)
    apply(estimator, gain)
    if block == POSITION:
        locate(estimator)
        strapdown = estimator["strapdown"]
        strapdown["held_height_m"] = wgs84.vertical(mechanization.get_ecef(strapdown)[0])[1]


@kernel
def reset_velocity(estimator: Estimator, v_e: Vec3, sigma_mps: float) -> None:
    begin(estimator)
    residual_e = sub(mechanization.get_ecef(estimator["strapdown"])[1], v_e)
    for row, axis_e in enumerate(local_axes(estimator)):
        store(
            measured.set_row(estimator, row, dot(axis_e, residual_e), sigma_mps), axis_e, VELOCITY
        )
    reset(estimator, VELOCITY)
