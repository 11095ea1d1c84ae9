"""Position: taking hold of a sensor, and jumping to it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    BODY_VELOCITY,
    EITHER_FRAME,
    EPOCH_S,
    FRAME,
    FROM_GYROCOMPASS,
    LOST,
    NEVER_NS,
    NO_HEADING,
    POSITION,
    RESET,
    SENSOR,
    USED,
    ControlStatus,
    awaits_place,
    ever_held,
    held,
    in_use,
)
from ins_node.filter import priors, propagation, relocation, rows, update
from ins_node.filter.estimator import (
    Estimator,
    horizontal_sigma,
    is_carried,
    local_axes,
    point,
    seconds_since,
)
from ins_node.fusion import (
    fault_priors,
    faults,
    gains,
    hooks,
    innovations,
    modes,
    noise,
    resets,
    source_errors,
)
from ins_node.fusion.hooks import FOLLOWERS, FRAMED, KINDS, LASTING_ROWS
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, norm, quat, rotate, store, store_quat, sub, vec
from ins_node.inertial import mechanization, states

_DRIFT_S = 2.0  # about how long it takes an error to grow through the gate
_ERRING_M = 20.0  # a heading error has had about this far to act
_ASTRAY_MPS = 0.3  # a slower velocity does no harm by pointing the wrong way
_UNSURE_MPS = 5.0  # a velocity this uncertain is better found afresh
_ACQUIRED_MPS, _ACQUIRING_S = 0.5, 3.0  # good enough to search from; three slow fixes give that
UNHEARD_S = 4.0  # a few intervals of the slowest sensor
_GRADUAL = 0.1  # a suddenness
_OFFSET_NIS = 21.0  # of three lasting errors: chance gives more once in ten thousand
_UNKNOWN_HEIGHT_M = 100.0  # one sigma of the hills that an outage may hide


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
def _is_offset(hypothesis: Hypothesis, source: int) -> bool:
    """Whether it keeps disagreeing where a peer agrees, and did not leap there as a fault does."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status = control["statuses"][source]
    for other in in_use(control):
        peer = control["statuses"][other]
        heard = seconds_since(estimator, peer["stamp_ns"]) < UNHEARD_S
        if other == source or peer["role"] != POSITION or KINDS[other] != SENSOR or not heard:
            continue
        if (
            peer["outcome"] == USED
            and source_errors.lasting_nis(estimator, status, 0, 3) > _OFFSET_NIS
        ):
            return True
        for own, its in ((status["level"], peer["level"]), (status["vertical"], peer["vertical"])):
            agrees = its["agreed_ns"] > own["agreed_ns"] and not its["evidence"]
            if own["faulty"] and agrees and own["suddenness"] < _GRADUAL:
                return True
    return False


@kernel
def _take_offset(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, status = hypothesis["estimator"], hypothesis["control"]["statuses"][source]
    errors = status["errors"]
    errors["offset_at"] = errors["offset_at"] or source_errors.join(estimator, 3)
    _observe_afresh(hypothesis, source, event)
    gain = update.no_gain(estimator)
    for row in range(len(gain)):
        gain[row, errors["offset_at"] + row] = 1.0
    innovations.note_reset(hypothesis, source)
    update.apply(estimator, gain)


@kernel
def _observe_afresh(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """For a reset, which makes what was estimated of the source's lasting error void."""
    estimator, status = hypothesis["estimator"], hypothesis["control"]["statuses"][source]
    update.begin(estimator)
    source_errors.forget(estimator, status, LASTING_ROWS[source])
    hooks.observe(hypothesis, source, event)
    source_errors.add_to_rows(estimator, status, source)


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    store(control["sensor_b"], vec(event["lever_b"]))
    in_map, velocity_unknown = FRAMED[source], control["position"] == LOST
    # The first fix finds a solution that is right only in the frame of some poses.
    foreign = control["borrowed"] and not in_map
    control["delay_at"] = estimator["rows"]["delay_at"]
    control["antenna_at"] = control["antenna_at"] or estimator["rows"]["lever_at"]
    first = foreign or not ever_held(control, POSITION)
    adrift = first if in_map else foreign or not control["georeferenced"]
    adrift = adrift or velocity_unknown or control["lost_sigma_m"] > 0.0
    if first and control["georeferenced"] and not in_map:
        hypothesis["memory"]["first_residual_m"] = _residual_m(estimator, event)
    unplaced = adrift or (
        first and (control["heading_source"] == NO_HEADING or control["by_one_fix"])
    )
    if unplaced and estimator["rows"]["pregate_ratio"] <= 1.0:
        if velocity_unknown:
            resets.inflate_after_loss(estimator)
        if foreign and control["heading_source"] != FROM_GYROCOMPASS:
            resets.forget_heading(hypothesis)
        late = seconds_since(estimator, estimator["began_ns"]) > UNHEARD_S
        if first and late and not control["on_earth"]:  # none has shown that it aligned at rest
            control["unsettled_ns"] = estimator["stamp_ns"]
        _jump(hypothesis, source, event, velocity_unknown)
        return
    if in_map:
        statuses = control["statuses"]
        faults.share_evidence(statuses[source]["level"], statuses[FOLLOWERS[source]]["level"])
    if gains.try_fuse(hypothesis, source):
        modes.happen(control, modes.MEASURED)
        if not in_map:
            control["on_earth"] = True
    elif first:  # the position configured was only rough
        if control["remembered"]:
            resets.forget_remembered(hypothesis)
        _jump(hypothesis, source, event, False)
        return
    if not in_map:
        _check_stamp(estimator, control, source, event)
    if _is_offset(hypothesis, source):
        _take_offset(hypothesis, source, event)


@kernel
def _check_stamp(estimator: Estimator, control: ControlStatus, source: int, event: Event) -> None:
    """A receiver that is stamped on arrival shows it at rest, before a heading is sought by it."""
    status, at = control["statuses"][source], control["delay_at"]
    noise.note_stamp(status["noise"], event["stamp_ns"])
    usual = estimator["prior_sigma"][at] < estimator["rare_sigma"][at]
    if usual and noise.stamps_on_arrival(status):
        priors.take_rare(estimator, at)


@kernel
def _residual_m(estimator: Estimator, event: Event) -> float:
    r_e = mechanization.get_ecef(estimator["strapdown"])[0]
    place_e = wgs84.to_ecef(event["value"][0], event["value"][1], wgs84.vertical(r_e)[1])
    return norm(sub(place_e, r_e))


@kernel
def believe(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Reset to an excluded position, and inflate all that could have led away from it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    level = control["statuses"][source]["level"]
    residual_m, drift_s = (
        control["statuses"][source]["innovation_size"],
        _DRIFT_S + level["disagreed_s"],
    )
    speed_mps = min(2.0 * residual_m / drift_s, resets.UNKNOWN_SPEED_MPS)
    tilt_rad = min(speed_mps / drift_s / wgs84.STANDARD_GRAVITY, resets.SUSPECT_TILT_RAD)
    heading_rad = min(residual_m / _ERRING_M, resets.SUSPECT_HEADING_RAD)
    # The heading is suspect where the vehicle has travelled, or seems to have been put elsewhere.
    own_mps = norm(mechanization.get_ecef(estimator["strapdown"])[1])
    suspect = own_mps > _ASTRAY_MPS or level["suddenness"] > _GRADUAL
    suspect = suspect and not is_carried(estimator)
    if not suspect or control["heading_source"] in (FROM_GYROCOMPASS, NO_HEADING):
        heading_rad = 0.0
    _observe_afresh(hypothesis, source, event)
    # A lever arm explains an innovation in a slow turn, and a delay a gradual one along the track.
    slope, residual = vec(estimator["rows"]["slope"]), vec(estimator["rows"]["residual"])
    along = abs(slope[0] * residual[0] + slope[1] * residual[1]) > 0.9 * own_mps * residual_m
    lever_at = estimator["rows"]["lever_at"]
    turning = lever_at > 0 and estimator["rows"]["excitation"][lever_at] > 0.5
    for at in range(states.CORE, estimator["size"]):
        if at == control["delay_at"]:
            explains = along and own_mps > residual_m and level["suddenness"] < 0.5 and not turning
        else:
            explains = estimator["rows"]["excitation"][at] > 0.5
        if explains and not is_carried(estimator):
            resets.reopen(hypothesis, at)
    resets.inflate(estimator, 0.0, speed_mps, tilt_rad, heading_rad)
    if FOLLOWERS[source] >= 0 and control["statuses"][FOLLOWERS[source]]["level"]["evidence"]:
        hypothesis["memory"]["adopts"] = FOLLOWERS[source] + 1  # a pose jumps as a whole
    modes.happen(control, modes.MOVED)
    # A second jump is probably the way back from the first.
    level["conceded"] = 0.0 if faults.recurs(level) else residual_m * math.sqrt(level["suddenness"])
    _jump(hypothesis, source, event, False)


@kernel
def believe_vertical(hypothesis: Hypothesis, source: int) -> None:
    """Inflate the vertical channel, so that it takes the excluded row of a position or velocity."""
    estimator, status = hypothesis["estimator"], hypothesis["control"]["statuses"][source]
    covariance, down = estimator["covariance"], local_axes(estimator)[2]
    if status["errors"]["lasting_at"] and status["errors"]["variance"][2]:
        at = status["errors"]["lasting_at"] + 2
        propagation.decay(estimator, at, 0.0, status["errors"]["variance"][2])
    size, drift_s = status["vertical"]["size"], 1.0 + status["vertical"]["disagreed_s"]
    size_m = size if status["role"] == POSITION else size * drift_s
    states.add_along(covariance, states.POSITION, down, size_m**2)
    states.add_along(covariance, states.VELOCITY, down, (size_m / drift_s) ** 2)
    for i in range(3, 6):  # a bias may have caused it
        walked = hypothesis["memory"]["imu_noise"]["stated"][i] * fault_priors.PROVEN_S
        covariance[states.GYRO + i, states.GYRO + i] += walked
    faults.clear(status["vertical"])
    status["vertical"]["confirmed_s"], status["vertical"]["conceded"] = 0.0, size_m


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
    if not in_map and (awaits_place(control) or not control["georeferenced"]):
        rows.clear(estimator)
        relocation.correct_gravity(estimator, (lat, lon, height))
    innovations.note(hypothesis, source, RESET, 0.0)
    relocation.move_to(estimator, (lat, lon, height), earth_rate)
    control["relocations"] += 1
    modes.happen(control, modes.MEASURED)
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    if not held(estimator, control, BODY_VELOCITY, 1.0):
        astray = control["heading_source"] == NO_HEADING and norm(v_e) > _ASTRAY_MPS
        if velocity_unknown or astray or lacks_velocity(estimator):
            update.reset_velocity(estimator, v_e, resets.UNKNOWN_SPEED_MPS)
            modes.happen(control, modes.JUMPED_BLIND)
    _observe_afresh(hypothesis, source, event)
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
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    update.begin(estimator)
    hooks.observe(hypothesis, FOLLOWERS[source], event)
    defines = event["value"][FRAME] == EITHER_FRAME or control["heading_source"] == NO_HEADING
    defines = defines or (control["remembered"] and control["placed_ns"] == NEVER_NS)
    if defines and estimator["rows"]["pregate_ratio"] <= 1.0:
        relocation.turn(estimator, -estimator["rows"]["residual"][0])
    update.begin(estimator)
    hooks.observe(hypothesis, source, event)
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
        control["unsettled_ns"] = estimator["stamp_ns"]
        relocation.tie_to_delay(estimator, control["delay_at"])
        unsure = horizontal_sigma(estimator, states.VELOCITY) > _ACQUIRED_MPS
        if unsure and seconds_since(estimator, control["placed_ns"]) < _ACQUIRING_S:
            return False
    if not held(estimator, control, POSITION, UNHEARD_S):
        modes.happen(control, modes.UNHEARD)
    return True
