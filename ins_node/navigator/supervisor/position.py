"""Position: taking hold of a sensor, and jumping to it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    AT_REST,
    BODY_VELOCITY,
    EITHER_FRAME,
    EPOCH_S,
    FRAME,
    FROM_GYROCOMPASS,
    FROM_MOTION,
    HEADING,
    LOST,
    NO_HEADING,
    POSE,
    POSITION,
    RESET,
    REST,
    VELOCITY,
    ControlStatus,
    ever_held,
    held,
    in_use,
    noise_in_use,
)
from ins_node.filter import relocation, rows, update
from ins_node.filter.estimator import (
    Estimator,
    horizontal_sigma,
    local_axes,
    point,
    seconds_since,
    variance_along,
)
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    dot,
    norm,
    quat,
    rotate,
    store,
    store_quat,
    sub,
    vec,
)
from ins_node.inertial import mechanization, states
from ins_node.navigator import hooks
from ins_node.navigator.hooks import BENDS, FED, FOLLOWERS, FRAMED, HEADINGS
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import fusion, modes, noise, verdicts

UNKNOWN_SPEED_MPS = 20.0  # one sigma of a road vehicle's
# How wrong a filter that loses a dispute may be, at most: beyond these it is no longer linear.
SUSPECT_TILT_RAD, SUSPECT_HEADING_RAD = math.radians(3.0), math.radians(20.0)
_DRIFT_S = 2.0  # about how long it takes an error to grow through the gate
_ERRING_M = 20.0  # a heading error has had about this far to act
_LOST_S = 1000.0  # the tether may mislead a gyro bias as far as it wanders in this time
_CREEP_MPS, _CREEP_RAD = 0.1, 0.005  # the speed that rest may have hidden, and 0.05 m/s^2 as tilt
_PROBATION_S = 2.0  # a few positions
_DISPROVED_S = 10.0  # longer than a search for the heading lingers on a wrong one
_ASTRAY_MPS = 0.3  # a slower velocity does no harm by pointing the wrong way
_UNSURE_MPS = 5.0  # a velocity this uncertain is better found afresh
_ACQUIRED_MPS, _ACQUIRING_S = 0.5, 3.0  # good enough to search from; three slow fixes give that
_UNHEARD_S = 4.0  # a few intervals of the slowest sensor
_UNKNOWN_HEIGHT_M = 100.0  # one sigma of the hills that an outage may hide

_observe = hooks.observer(
    lambda s: s.role in (POSITION, POSE) or (s.role == HEADING and s.input is None)
)


@kernel
def set_origin(control: ControlStatus, lla: Vec3) -> None:
    store(control["origin_lla"], lla)
    store(control["origin_e"], wgs84.to_ecef(lla[0], lla[1], lla[2]))
    store_quat(control["q_e_origin"], wgs84.q_en(lla[0], lla[1]))


@kernel
def limit_m(control: ControlStatus) -> float:
    helped = control["on_earth"] or ever_held(control, POSITION)
    helped = helped or ever_held(control, BODY_VELOCITY)
    return float(control["position_limit_m"][1 if helped else 0])


@kernel
def inflate_after_loss(estimator: Estimator) -> None:
    """It has taken accelerations for tilt, and their change for bias."""
    inflate(estimator, 0.0, 0.0, SUSPECT_TILT_RAD, 0.0)
    for i in range(states.GYRO, states.GYRO + 3):
        estimator["covariance"][i, i] += estimator["noise"][i] * _LOST_S


@kernel
def _note_fix(hypothesis: Hypothesis, source: int) -> None:
    control, memory = hypothesis["control"], hypothesis["supervisor"]
    level = control["statuses"][source]["level"]
    sigma_m = level["sigma"] * math.sqrt(noise_in_use(level))
    stale = seconds_since(hypothesis["estimator"], memory["fixed_ns"]) > _UNHEARD_S
    if stale or source == memory["fixer"] or sigma_m < control["fix_sigma_m"]:
        memory["fixer"], memory["fixed_ns"] = source, hypothesis["estimator"]["stamp_ns"]
        control["fix_sigma_m"] = sigma_m


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    control["lever_m2"] = dot(vec(event["lever_b"]), vec(event["lever_b"]))
    in_map, velocity_unknown = FRAMED[source], control["position"] == LOST
    # The first fix finds a solution that is right only in the frame of some poses.
    foreign = control["borrowed"] and not in_map
    first = foreign or not ever_held(control, POSITION)
    adrift = first if in_map else foreign or not control["georeferenced"]
    adrift = adrift or velocity_unknown or control["lost_sigma_m"] > 0.0
    status = control["statuses"][source]
    if first and control["georeferenced"] and not in_map:
        hypothesis["supervisor"]["first_residual_m"] = _residual_m(estimator, event)
    unplaced = adrift or (first and control["heading_source"] == NO_HEADING)
    if unplaced and estimator["rows"]["pregate_ratio"] <= 1.0:
        if velocity_unknown:
            inflate_after_loss(estimator)
        if foreign and control["heading_source"] != FROM_GYROCOMPASS:
            _forget_heading(estimator, control)
        _jump(hypothesis, source, event, velocity_unknown)
        return
    biased = status["test_ratio"] > verdicts.AGREEING
    if fusion.try_fuse(hypothesis, source):
        modes.happen(control, modes.MEASURED)
        if not in_map:
            control["on_earth"] = True
            _note_fix(hypothesis, source)
    elif first:  # the position configured was only rough
        _jump(hypothesis, source, event, False)
        return
    # Rest is only assumed, so it yields to positions that pull away from it without a leap.
    biased = biased and verdicts.AGREEING < status["test_ratio"] < 2.0
    biased = biased and verdicts.is_steady(status, vec(estimator["rows"]["residual"]))
    if biased:
        end_rest(hypothesis, source)


@kernel
def end_rest(hypothesis: Hypothesis, source: int) -> None:
    """This source of position has shown that it creeps."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if control["motion"] == AT_REST and not held(estimator, control, BODY_VELOCITY, 1.0):
        _suspend(hypothesis, REST)
        control["left_rest_ns"] = estimator["stamp_ns"]
        modes.happen(control, modes.MOVED)
        residual_m = norm(vec(control["statuses"][source]["innovation"]))
        inflate(estimator, residual_m, _CREEP_MPS, _CREEP_RAD, 0.0)


@kernel
def _residual_m(estimator: Estimator, event: Event) -> float:
    r_e = mechanization.get_ecef(estimator["strapdown"])[0]
    place_e = wgs84.to_ecef(event["value"][0], event["value"][1], wgs84.vertical(r_e)[1])
    return norm(sub(place_e, r_e))


@kernel
def _suspend(hypothesis: Hypothesis, role: int) -> None:
    for source in in_use(hypothesis["control"]):
        status = hypothesis["control"]["statuses"][source]
        if status["role"] == role:
            verdicts.put_on_probation(status, _PROBATION_S)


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
def believe(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Take a disputed position as true, and doubt all that could have led away from it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    level = control["statuses"][source]["level"]
    residual_m, drift_s = level["innovation_size"], _DRIFT_S + level["odds_s"]
    speed_mps = min(2.0 * residual_m / drift_s, UNKNOWN_SPEED_MPS)
    tilt_rad = min(speed_mps / drift_s / wgs84.STANDARD_GRAVITY, SUSPECT_TILT_RAD)
    heading_rad = min(residual_m / _ERRING_M, SUSPECT_HEADING_RAD)
    # The heading is suspect where the vehicle has travelled, or seems to have been put elsewhere.
    own_mps = norm(mechanization.get_ecef(estimator["strapdown"])[1])
    suspect = own_mps > _ASTRAY_MPS or level["credit_s"] > 2.0 * verdicts.PERSISTENT_S
    if not suspect or control["heading_source"] in (FROM_GYROCOMPASS, NO_HEADING):
        heading_rad = 0.0
    update.begin(estimator)
    _observe(hypothesis, source, event)
    noise.apply(estimator, control["statuses"][source])
    # Up to a second's delay explains a miss that lies along the track.
    slope, residual = vec(estimator["rows"]["slope"]), vec(estimator["rows"]["residual"])
    along = abs(slope[0] * residual[0] + slope[1] * residual[1]) > 0.9 * own_mps * residual_m
    noise.allow_the_rare(estimator, along and own_mps > residual_m)
    inflate(estimator, 0.0, speed_mps, tilt_rad, heading_rad)
    for role in (VELOCITY, BODY_VELOCITY, REST):  # they may be what held it back
        _suspend(hypothesis, role)
    modes.happen(control, modes.MOVED)
    _jump(hypothesis, source, event, False)


@kernel
def disprove_heading(hypothesis: Hypothesis) -> None:
    """No smaller error explains the positions.

    The tilt has lately been corrected for accelerations that pointed astray, which is taken back.
    """
    estimator, turned_e = hypothesis["estimator"], hypothesis["supervisor"]["imu_noise"]["turned_e"]
    if hypothesis["control"]["heading_source"] != FROM_GYROCOMPASS:
        update.begin(estimator)
        for row, axis_e in enumerate(local_axes(estimator)[:2]):
            sigma_rad = math.sqrt(variance_along(estimator, states.ATTITUDE, axis_e))
            jacobian = rows.set_row(estimator, row, -dot(axis_e, vec(turned_e)), sigma_rad)
            store(jacobian, axis_e, states.ATTITUDE)
        update.reset(estimator, states.ATTITUDE)
        store(turned_e, ZERO)
        _forget_heading(estimator, hypothesis["control"])


@kernel
def _forget_heading(estimator: Estimator, control: ControlStatus) -> None:
    for source in in_use(control):  # a sensor that gave it must not give it again at once
        gave = HEADINGS[source] == control["heading_source"] != NO_HEADING
        if gave and FED[source] and not BENDS[source]:
            verdicts.put_on_probation(control["statuses"][source], _DISPROVED_S)
    # A heading that was given needs no other cause for being wrong.
    noise.reopen_the_rare(estimator, control["heading_source"] in (NO_HEADING, FROM_MOTION))
    control["heading_source"] = NO_HEADING
    modes.happen(control, modes.DISPROVED)
    inflate(estimator, 0.0, 0.0, SUSPECT_TILT_RAD, 0.0)
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    update.reset_velocity(estimator, v_e, UNKNOWN_SPEED_MPS)
    modes.happen(control, modes.JUMPED_BLIND)
    control["placed_ns"] = estimator["stamp_ns"]


@kernel
def lacks_velocity(estimator: Estimator) -> bool:
    return horizontal_sigma(estimator, states.VELOCITY) > _UNSURE_MPS


@kernel
def _jump(hypothesis: Hypothesis, source: int, event: Event, velocity_unknown: bool) -> None:
    """Where velocity is in doubt, let the next positions find it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    in_map, earth_rate = FRAMED[source], wgs84.OMEGA
    lat, lon, height = vec(event["value"])
    if in_map:
        lat, lon, height = _place_in_map(hypothesis, source, event)
        earth_rate = estimator["strapdown"]["earth_rate"]
    if math.isnan(height):
        height = wgs84.vertical(point(estimator, vec(event["lever_b"]))[0])[1]
    if not (control["georeferenced"] or in_map):
        rows.clear(estimator)
        relocation.correct_gravity(estimator, (lat, lon, height))
    verdicts.note(hypothesis, source, RESET, 0.0)
    relocation.move_to(estimator, (lat, lon, height), earth_rate)
    control["relocations"] += 1
    modes.happen(control, modes.MEASURED)
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    if not held(estimator, control, BODY_VELOCITY, 1.0):
        astray = control["heading_source"] == NO_HEADING and norm(v_e) > _ASTRAY_MPS
        if velocity_unknown or astray or lacks_velocity(estimator):
            update.reset_velocity(estimator, v_e, UNKNOWN_SPEED_MPS)
            modes.happen(control, modes.JUMPED_BLIND)
    update.begin(estimator)
    _observe(hypothesis, source, event)
    noise.apply(estimator, control["statuses"][source])
    update.reset(estimator, states.POSITION)
    if estimator["rows"]["count"] < 3:  # a reset shrinks no sigma that it did not measure
        variance = 0.5 * control["lost_sigma_m"] ** 2
        states.add_along(
            estimator["covariance"],
            states.POSITION,
            local_axes(estimator)[2],
            min(variance, _UNKNOWN_HEIGHT_M**2),
        )
    control["borrowed"] = in_map and event["value"][FRAME] == EITHER_FRAME
    if not in_map:
        if not control["georeferenced"]:
            set_origin(control, wgs84.to_geodetic(point(estimator, ZERO)[0]))
        control["georeferenced"] = control["on_earth"] = True
    control["placed_ns"], control["lost_sigma_m"] = estimator["stamp_ns"], 0.0


@kernel
def _place_in_map(hypothesis: Hypothesis, source: int, event: Event) -> Vec3:
    """Where a pose puts the sensor, as a fix would say it.

    A pose that defines map turns the solution first, so that velocity and levers turn with it.
    """
    estimator = hypothesis["estimator"]
    update.begin(estimator)
    _observe(hypothesis, FOLLOWERS[source], event)
    defines = event["value"][FRAME] == EITHER_FRAME
    defines = defines or hypothesis["control"]["heading_source"] == NO_HEADING
    if defines and estimator["rows"]["pregate_ratio"] <= 1.0:
        relocation.turn(estimator, -estimator["rows"]["residual"][0])
    update.begin(estimator)
    _observe(hypothesis, source, event)
    residual_e = rotate(quat(estimator["q_en"]), vec(estimator["rows"]["residual"]))
    lat, lon, height = wgs84.to_geodetic(
        sub(point(estimator, vec(event["lever_b"]))[0], residual_e)
    )
    return lat, lon, height if estimator["rows"]["count"] == 3 else math.nan


@kernel
def review(estimator: Estimator, control: ControlStatus) -> bool:
    """Once an epoch. Returns False while the velocity is still being found."""
    if control["position"] == LOST and control["lost_ns"] != estimator["stamp_ns"]:
        control["lost_sigma_m"] += control["lost_speed_mps"] * EPOCH_S
    if control["position"] == ACQUIRING:
        unsure = horizontal_sigma(estimator, states.VELOCITY) > _ACQUIRED_MPS
        if unsure and seconds_since(estimator, control["placed_ns"]) < _ACQUIRING_S:
            return False
    if not held(estimator, control, POSITION, _UNHEARD_S):
        modes.happen(control, modes.UNHEARD)
    return True
