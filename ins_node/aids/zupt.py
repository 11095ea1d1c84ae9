"""Rest: a zero-velocity update (ZUPT) and a zero-angular-rate update (ZARU).

To an IMU a smooth cruise looks like rest, so quiet readings are not enough. The solution must
also have seen the vehicle stop, or know well that it is not moving.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

from ins_node._compiled import kernel
from ins_node._records import Floats3
from ins_node._types import Array, Vec3
from ins_node.aids.contract import AidState, Event, Module, Setup, Source
from ins_node.aids.control_status import (
    ACQUIRING,
    ASSUMPTION,
    AT_REST,
    BODY_VELOCITY,
    EPOCH_S,
    FRESH_S,
    LOST,
    POSITION,
    REST,
    TURNING,
    ControlStatus,
    held,
)
from ins_node.config.schema import flag
from ins_node.filter import rows
from ins_node.filter.estimator import (
    Estimator,
    corrected_rate,
    down_in_imu,
    earth_rate_p,
    ground_velocity,
    horizontal_sigma,
    local_axes,
    look_back,
    seconds_since,
    variance_along,
)
from ins_node.geometry.vector import (
    ZERO,
    add,
    add_scaled,
    axes,
    dot,
    norm,
    scale,
    store,
    sub,
    vec,
)
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.inertial import mechanization, states

_WINDOW = 10  # epochs: a second, so that a hand's pause or a gear change is no rest
# Limits on how far one epoch's mean may stray: above noise and below a gentle start. Vibration
# moves each from the first figure towards the second.
_FORCE_LIMITS = (0.08, 0.3)  # m/s^2
_RATE_LIMITS = (math.radians(0.5), math.radians(2.0))  # rad/s
_CREEP_RAD_PER_S = math.radians(0.015)  # a parked base turns this much
_VELOCITY_SIGMA_MPS = 0.01  # and rocks this much on its springs
_SWAY_RAD_PER_S = math.radians(0.15)  # the shoe of someone who stands still turns this much
_CREEP_MPS, _CREEP_MEMORY_S = 0.004, 0.3  # three epochs of 0.04 m/s^2, which the limits let pass
_WARY_S = 5.0  # after rest has ended: by then a gentle start has gained a clear speed
_GATE, _SPEED_SIGMAS = 4.0, 2.5  # for rest to go on, and to begin
_SURELY_STILL_MPS = 0.1  # slower than vehicles cruise
_FASTEST_STOP_MPS = 1.5  # a solution that errs by more cannot tell a stop from slowing down
_STOP_MEMORY_S = 8.0  # how long braking takes
_BRAKED_SHARE = 0.25  # of its recent speed: a vehicle that slows to less than this means to stop
_STOPPED_MPS = 0.005  # a measured speed below one tick of an encoder
_PIVOT_RAD = math.radians(45.0)  # a recent turn on the spot
# A base that floats rocks on and on, by more than passengers rock a parked one. In its lulls it
# would pass for rest.
_ROCKING_RAD_PER_S, _ROCKING_MEMORY_S = math.radians(0.1), 15.0
_TRACKED_S = 3.0  # a few intervals of a sensor of position


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(True, "Detect rest, and then hold velocity and heading.")


class State(AidState):
    enabled: bool
    on_foot: bool
    sums: Annotated[Array, 6]  # of raw readings in this epoch
    summed: int
    means: Annotated[Array, _WINDOW, 6]
    epochs: int
    rate_scatter: float
    top_speed_mps: float  # lately
    creep_e: Floats3  # the velocity that keeps being corrected away, smoothed
    turned_rad: float  # lately, and since it was last at rest
    quiet_epochs: int
    usual_rate_p: Floats3  # while the readings are quiet, and the mean square about that
    rocking_rad2_per_s2: float


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["enabled"] = setup.parameters.enabled and setup.vehicle != "marine"
    state["on_foot"] = setup.vehicle == "foot"


@kernel
def _watch(state: State, gyro: Vec3, accel: Vec3) -> None:
    sums = state["sums"]
    store(sums, add(vec(sums), gyro))
    store(sums, add(vec(sums, 3), accel), 3)
    state["summed"] += 1


@kernel
def _spread(means: Array, count: int, at: int) -> tuple[Vec3, float, float]:
    """The mean over the window, the furthest epoch from it, and the scatter per axis."""
    mean, furthest, squares = ZERO, 0.0, 0.0
    for i in range(count):
        mean = add_scaled(mean, vec(means[i], at), 1.0 / count)
    for i in range(count):
        distance = norm(sub(vec(means[i], at), mean))
        furthest, squares = max(furthest, distance), squares + distance * distance
    return mean, furthest, math.sqrt(squares / (3 * max(count - 1, 1)))


@kernel
def _limit(limits: tuple[float, float], scatter: Vec3, samples: int) -> float:
    return min(limits[1], limits[0] + 2.5 * math.sqrt(sum(scatter) / samples))


@kernel
def _turning_p(estimator: Estimator, raw_rate_p: Vec3) -> Vec3:
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    rate_p = corrected_rate(estimator["estimate"], raw_rate_p)
    return sub(rate_p, earth_rate_p(estimator, q_ep))


@kernel
def _rate_sigma(estimator: Estimator, state: State, epochs: int) -> float:
    white = math.sqrt(estimator["noise"][states.ATTITUDE] / EPOCH_S)
    creep = _SWAY_RAD_PER_S if state["on_foot"] else _CREEP_RAD_PER_S
    return math.hypot(max(state["rate_scatter"], white) / math.sqrt(epochs), creep)


@kernel
def _still_braking(estimator: Estimator) -> bool:
    """Steady braking is as quiet as rest. Only an IMU that is sure of its tilt can tell."""
    down, change_e = local_axes(estimator)[2], look_back(estimator, _WINDOW * EPOCH_S)[1]
    accel = norm(add_scaled(change_e, down, -dot(change_e, down))) / (_WINDOW * EPOCH_S)
    sigma = STANDARD_GRAVITY * horizontal_sigma(estimator, states.ATTITUDE)
    sigma = math.hypot(sigma, horizontal_sigma(estimator, states.ACCEL))
    return accel > _FORCE_LIMITS[0] + _GATE * sigma


@kernel
def _speed_limit(estimator: Estimator, control: ControlStatus, state: State, speed: float) -> float:
    """Below which it cannot be cruising. Call it at every epoch: it keeps a memory."""
    state["top_speed_mps"] = max(speed, state["top_speed_mps"] * (1 - EPOCH_S / _STOP_MEMORY_S))
    if control["motion"] == AT_REST or not control["pivots"]:
        state["turned_rad"] = 0.0
    else:
        rate = dot(vec(estimator["smooth_rate_p"]), down_in_imu(estimator))
        state["turned_rad"] += (rate - state["turned_rad"] / _STOP_MEMORY_S) * EPOCH_S
    if abs(state["turned_rad"]) > _PIVOT_RAD:  # which turns the biases into a speed
        return _FASTEST_STOP_MPS
    since_rest_s = seconds_since(estimator, control["left_rest_ns"])
    if since_rest_s < _WARY_S:  # a gentle start must not be caught again and again
        return 2 * _VELOCITY_SIGMA_MPS if since_rest_s > _WINDOW * EPOCH_S else 0.0
    return float(max(_SURELY_STILL_MPS, _BRAKED_SHARE * state["top_speed_mps"]))


@kernel
def _has_stopped(estimator: Estimator, control: ControlStatus, state: State) -> bool:
    """Whether velocity agrees with rest, and not with a cruise: see docs/theory.md, "Rest"."""
    v_e, down = ground_velocity(estimator), local_axes(estimator)[2]
    speed = norm(add_scaled(v_e, down, -dot(v_e, down)))
    sigma = horizontal_sigma(estimator, states.VELOCITY)
    limit = _speed_limit(estimator, control, state, speed)
    refused_s = (control["heard_ns"][BODY_VELOCITY] - control["held_ns"][BODY_VELOCITY]) * 1e-9
    crawls = control["body_speed_mps"] >= _STOPPED_MPS and refused_s < FRESH_S
    if control["position"] == ACQUIRING:
        return False
    if crawls and held(estimator, control, BODY_VELOCITY, _TRACKED_S):
        return False  # also between the measurements of a slow sensor
    if held(estimator, control, BODY_VELOCITY, FRESH_S):
        return speed < _SPEED_SIGMAS * sigma + _SURELY_STILL_MPS
    if control["motion"] == AT_REST or control["position"] == LOST or control["stays_put"]:
        return True
    # Drift may feign a low speed, unless positions confirm it or the IMU has felt the stop.
    confirmed = limit != _SURELY_STILL_MPS or held(estimator, control, POSITION, _TRACKED_S)
    if sigma > max(limit, _SURELY_STILL_MPS) / (_BRAKED_SHARE if confirmed else 1.0):
        return False
    agrees = speed < _SPEED_SIGMAS * sigma + 3 * _VELOCITY_SIGMA_MPS
    return agrees and speed < min(limit, _FASTEST_STOP_MPS) and not _still_braking(estimator)


@kernel
def _rocks(state: State, rate_p: Vec3, up_p: Vec3) -> bool:
    """Whether the level part of the window's mean rate keeps changing, beyond its noise."""
    state["quiet_epochs"] += 1
    share = max(1.0 / state["quiet_epochs"], EPOCH_S / _ROCKING_MEMORY_S)
    usual_p = add_scaled(vec(state["usual_rate_p"]), sub(rate_p, vec(state["usual_rate_p"])), share)
    store(state["usual_rate_p"], usual_p)
    stray_p = sub(rate_p, usual_p)
    seen = dot(stray_p, stray_p) - dot(stray_p, up_p) ** 2
    seen -= 3.0 * state["rate_scatter"] ** 2 / _WINDOW
    state["rocking_rad2_per_s2"] += share * (seen - state["rocking_rad2_per_s2"])
    return state["rocking_rad2_per_s2"] > _ROCKING_RAD_PER_S**2


@kernel
def _detect(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    samples, means = state["summed"], state["means"]
    if not (state["enabled"] and samples):
        return False
    newest = means[state["epochs"] % _WINDOW]
    for axis in range(6):
        newest[axis], state["sums"][axis] = state["sums"][axis] / samples, 0.0
    state["summed"] = 0
    state["epochs"] += 1
    count = min(state["epochs"], _WINDOW)
    if not _has_stopped(estimator, control, state):
        return False
    if count < _WINDOW:
        return control["motion"] == AT_REST

    rate_p, rate_stray, state["rate_scatter"] = _spread(means, count, 0)
    force_p, force_stray, _scatter = _spread(means, count, 3)
    rate_limit = _limit(_RATE_LIMITS, vec(estimator["scatter"]), samples)
    force_limit = _limit(_FORCE_LIMITS, vec(estimator["scatter"], 3), samples)
    if rate_stray > rate_limit or force_stray > force_limit:
        return False
    turning_p, up_p = _turning_p(estimator, rate_p), scale(force_p, 1.0 / max(norm(force_p), 1e-9))
    witnessed = control["stays_put"] or held(estimator, control, BODY_VELOCITY, FRESH_S)
    if not witnessed and _rocks(state, rate_p, up_p):
        return False
    bias_sigma = math.sqrt(variance_along(estimator, states.GYRO, up_p))
    yaw_limit = _GATE * math.hypot(bias_sigma, _rate_sigma(estimator, state, count))
    return abs(dot(turning_p, up_p)) <= yaw_limit and norm(turning_p) <= rate_limit + yaw_limit


@kernel
def _observe_velocity(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> None:
    if control["position"] == LOST and not control["stays_put"]:
        return  # it may be cruising, and the velocity is no longer known
    v_e, q_ep = ground_velocity(estimator), mechanization.get_ecef(estimator["strapdown"])[2]
    for row, axis_e in enumerate(axes(q_ep)):
        jacobian = rows.set_row(estimator, row, dot(axis_e, v_e), _VELOCITY_SIGMA_MPS)
        rows.set_over_ground(estimator, jacobian, axis_e)
    # A gentle start passes the gate at every epoch, but always on the same side.
    creep_e = vec(state["creep_e"])
    creep_e = add_scaled(creep_e, sub(v_e, creep_e), EPOCH_S / _CREEP_MEMORY_S)
    store(state["creep_e"], creep_e)
    sure = control["stays_put"] or held(estimator, control, BODY_VELOCITY, FRESH_S)
    along_e = scale(creep_e, 1.0 / max(norm(creep_e), 1e-12))  # an unsure heading adds only across
    sigma_mps = math.sqrt(variance_along(estimator, states.VELOCITY, along_e))
    if norm(creep_e) > _CREEP_MPS + 2.0 * sigma_mps and not sure:
        estimator["rows"]["pregate_ratio"] = norm(creep_e) / _CREEP_MPS


@kernel
def _observe_turning(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> None:
    if 0 < state["epochs"] < _WINDOW:
        return
    # The middle of the window, well clear of any motion that is starting or ending
    middle_p = vec(state["means"][(state["epochs"] + _WINDOW // 2) % _WINDOW])
    turning_p = _turning_p(estimator, middle_p)
    if not state["epochs"]:  # in a fit, which has no window and gives the mean rate
        q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
        turning_p = sub(vec(estimator["rate_p"]), earth_rate_p(estimator, q_ep))
    sigma = _rate_sigma(estimator, state, 1)
    sensor_axes = axes(mechanization.get_ecef(estimator["strapdown"])[2])
    earth_rate = estimator["strapdown"]["earth_rate"]
    for row in range(3):
        jacobian = rows.set_row(estimator, row, turning_p[row], sigma)
        jacobian[states.GYRO + row] = 1.0
        x, y, _z = sensor_axes[row]
        store(jacobian, (earth_rate * y, -earth_rate * x, 0.0), states.ATTITUDE)


MODULE = Module(
    "standstill",
    State,
    [
        Source(
            "standstill", ASSUMPTION, REST, prepare=_detect, observe=_observe_velocity, gate=_GATE
        ),
        # A wider gate, since rest has been tested already.
        Source(
            "no_turning",
            ASSUMPTION,
            TURNING,
            observe=_observe_turning,
            gate=2 * _GATE,
            follows="standstill",
        ),
    ],
    parameters=Parameters,
    configure=_configure,
    watch=_watch,
)
