"""Resets of the heading and of the calibration, and the covariance inflation that they need."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.control_status import (
    FROM_GYROCOMPASS,
    FROM_MOTION,
    NO_HEADING,
    POSITION,
    ControlStatus,
    ever_held,
    in_use,
)
from ins_node.aids.error_states import SCALE
from ins_node.filter import priors, relocation, rows, update
from ins_node.filter.estimator import Estimator, local_axes, point, variance_along
from ins_node.fusion import faults, modes
from ins_node.fusion.fault_priors import (
    ACCEL_STEP_MPS2,
    DRIFT_S,
    GYRO_STEP_RAD_PER_S,
    ONSET,
    RARE_GYRO_SCALE,
    UNSEEN_S,
)
from ins_node.fusion.hooks import BENDS, FED, GATES, HEADINGS
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, dot, store, vec
from ins_node.inertial import mechanization, states

UNKNOWN_SPEED_MPS = 20.0  # one sigma of a road vehicle's
# How wrong a filter that has gone astray may be, at most: beyond these it is no longer linear.
SUSPECT_TILT_RAD, SUSPECT_HEADING_RAD = math.radians(3.0), math.radians(20.0)
_LEAST_SIGMA_MPS = 0.01  # as of a vehicle at rest
_LOST_S = 1000.0  # the position pseudo-measurement may mislead a gyro bias by its walk in this time


@kernel
def inflate(
    estimator: Estimator, position_m: float, speed_mps: float, tilt_rad: float, heading_rad: float
) -> None:
    covariance = estimator["covariance"]
    for i, axis_e in enumerate(local_axes(estimator)):
        states.add_along(covariance, states.POSITION, axis_e, position_m**2)
        states.add_along(covariance, states.VELOCITY, axis_e, speed_mps**2)
        states.add_along(
            covariance, states.ATTITUDE, axis_e, (tilt_rad if i < 2 else heading_rad) ** 2
        )


@kernel
def suspect(hypothesis: Hypothesis, role: int, suddenness: float) -> None:
    """The sources with this role may have led the filter astray, unless that happened suddenly."""
    for source in in_use(hypothesis["control"]):
        status = hypothesis["control"]["statuses"][source]
        if status["role"] == role and not status["level"]["faulty"]:
            size = GATES[source] * max(status["level"]["sigma"], _LEAST_SIGMA_MPS)
            faults.suspect(status, size, (1.0 - suddenness) * ONSET)
            status["level"]["suddenness"] = suddenness


@kernel
def unprove_positions(control: ControlStatus) -> None:
    """After a change that may make the filter leap from them, which would pass for their fault."""
    for source in in_use(control):
        if control["statuses"][source]["role"] == POSITION:
            control["statuses"][source]["level"]["confirmed_s"] = 0.0


@kernel
def step_biases(estimator: Estimator) -> None:
    """They have stepped or begun to drift a moment ago, and the solution has strayed since."""
    strayed_mps, turned_rad = ACCEL_STEP_MPS2 * UNSEEN_S, GYRO_STEP_RAD_PER_S * UNSEEN_S
    inflate(estimator, 0.5 * strayed_mps * UNSEEN_S, strayed_mps, turned_rad, turned_rad)
    for first, step in ((states.GYRO, GYRO_STEP_RAD_PER_S), (states.ACCEL, ACCEL_STEP_MPS2)):
        for at in range(first, first + 3):
            estimator["covariance"][at, at] += step**2
            estimator["noise"][at] += step**2 / DRIFT_S


@kernel
def inflate_after_loss(estimator: Estimator) -> None:
    """It has taken accelerations for tilt, and their change for bias."""
    inflate(estimator, 0.0, 0.0, SUSPECT_TILT_RAD, 0.0)
    priors.allow_rare_gyro_scale(estimator, RARE_GYRO_SCALE)
    for i in range(states.GYRO, states.GYRO + 3):
        estimator["covariance"][i, i] += estimator["noise"][i] * _LOST_S


@kernel
def follow_antenna(estimator: Estimator, control: ControlStatus) -> None:
    """The output keeps to the lever arm that was given, as it does to the mounting."""
    if control["antenna_at"]:
        store(control["antenna_error_b"], vec(estimator["estimate"], control["antenna_at"]))


@kernel
def turn_to(hypothesis: Hypothesis, clockwise_rad: float, sigma_rad: float) -> None:
    """Take a new heading. The sensor of position stays put, since that is what was measured."""
    estimator, sensor_b = hypothesis["estimator"], vec(hypothesis["control"]["sensor_b"])
    if not ever_held(hypothesis["control"], POSITION):
        relocation.turn(estimator, clockwise_rad)
        relocation.set_heading_sigma(estimator, sigma_rad, ZERO)
        return
    relocation.turn_about(estimator, clockwise_rad, point(estimator, sensor_b)[2])
    relocation.set_heading_sigma(estimator, sigma_rad, point(estimator, sensor_b)[2])
    relocation.tie_to_delay(estimator, hypothesis["control"]["delay_at"])


@kernel
def reopen(hypothesis: Hypothesis, at: int) -> None:
    """Give a state its rare prior. A long delay takes several attempts, so it goes on from here."""
    estimate = hypothesis["estimator"]["estimate"]
    late_s = estimate[at] if at == hypothesis["control"]["delay_at"] else 0.0
    priors.restore(hypothesis["estimator"], at, True)
    estimate[at] = late_s if late_s > 0.0 else estimate[at]


@kernel
def forget_heading(hypothesis: Hypothesis) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    for source in in_use(control):  # a sensor that gave it must not give it again at once
        gave = HEADINGS[source] == control["heading_source"] != NO_HEADING
        if gave and FED[source] and not BENDS[source]:
            level = control["statuses"][source]["level"]
            faults.declare(level)
            level["size"], level["suddenness"] = SUSPECT_HEADING_RAD, 1.0
    # A heading that was given needs no other cause for being wrong.
    suspect = control["heading_source"] in (NO_HEADING, FROM_MOTION)
    for at in range(states.CORE, estimator["size"]):
        slots = hypothesis["memory"]["slots"][at]
        if slots and estimator["usual_sigma"][at]:
            if suspect and (at == control["delay_at"] or slots & 1 << SCALE):
                reopen(hypothesis, at)
            else:
                priors.restore(estimator, at, False)
    for at in range(states.GYRO_SCALE, states.GYRO_DELAY):
        if estimator["prior_sigma"][at] > estimator["usual_sigma"][at]:
            priors.restore(estimator, at, False)
    follow_antenna(estimator, control)
    control["heading_source"] = NO_HEADING
    modes.happen(control, modes.DISPROVED)
    inflate(estimator, 0.0, 0.0, SUSPECT_TILT_RAD, 0.0)
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    update.reset_velocity(estimator, v_e, UNKNOWN_SPEED_MPS)
    modes.happen(control, modes.JUMPED_BLIND)
    control["placed_ns"] = estimator["stamp_ns"]


@kernel
def forget_remembered(hypothesis: Hypothesis) -> None:
    """Whoever moved the vehicle has turned it too, so the Earth's rate passes for a bias."""
    hypothesis["memory"]["was_moved"] = True
    forget_heading(hypothesis)
    for at in range(states.GYRO, states.GYRO + 3):
        hypothesis["estimator"]["covariance"][at, at] += wgs84.OMEGA**2


@kernel
def disprove_heading(hypothesis: Hypothesis) -> None:
    """No smaller error explains the positions.

    The tilt has lately been corrected for accelerations that pointed astray, which is taken back.
    """
    estimator, turned_e = hypothesis["estimator"], hypothesis["memory"]["imu_noise"]["turned_e"]
    if hypothesis["control"]["heading_source"] != FROM_GYROCOMPASS:
        update.begin(estimator)
        for row, axis_e in enumerate(local_axes(estimator)[:2]):
            sigma_rad = math.sqrt(variance_along(estimator, states.ATTITUDE, axis_e))
            jacobian = rows.set_row(estimator, row, -dot(axis_e, vec(turned_e)), sigma_rad)
            store(jacobian, axis_e, states.ATTITUDE)
        update.reset(estimator, states.ATTITUDE)
        store(turned_e, ZERO)
        forget_heading(hypothesis)
