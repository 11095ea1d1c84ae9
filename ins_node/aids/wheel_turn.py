"""The odometry's rate of turn holds the gyro's bias, where no position does.

Wheels skid in turns, so it counts only on nearly straight stretches. Their radii differ, so the
curvature that they feign is estimated.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ins_node._compiled import kernel
from ins_node.aids.contract import AidState, Event, Finding, Inflation, Module, Setup, Source
from ins_node.aids.control_status import (
    ASSUMPTION,
    AT_REST,
    EPOCH_S,
    POSITION,
    TURNING,
    ControlStatus,
    held,
)
from ins_node.aids.error_states import ErrorState
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, down_in_imu, variance_along
from ins_node.geometry.vector import dot, quat, rotate, store, vec
from ins_node.inertial import states

_CURVATURE_SIGMA = 0.02  # rad/m: radii 1 % apart on a track of half a metre
_CURVATURE_WALK = 1e-5**2  # (rad/m)^2 per second, as load and pressure change
_SKID_SHARE = 0.3  # of the turn: a skid-steered vehicle errs by this much
_LEAST_RAD2_PER_M = 5e-4**2  # on a smooth floor; the measured scatter is used where it is more
_SCATTER_MEMORY = 20.0  # stretches
_CREEP_RAD_PER_S = math.radians(0.015)  # a parked base turns this much
_PARTED_SIGMAS, _REPORTED_RAD = 2.5, math.radians(20.0)
_TRACKED_S = 5.0  # several intervals of the slowest sensor


class State(AidState):
    stamp_ns: int  # of the latest stretch
    last_residual_rad: float
    scatter_rad2_per_m: float
    # What the wheels have done to the gyros' own answer. Either may be the right one.
    own_offset: float  # about the vertical, rad/s, when last measured by other means
    has_own: bool
    bent_rad: float
    bent_m: float
    parted_rad: float  # of that, the turns that only one of them saw


@kernel
def _new_stretch(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    turn, tracked = control["turn"], held(estimator, control, POSITION, _TRACKED_S)
    offset = dot(vec(estimator["estimate"], states.GYRO), down_in_imu(estimator))
    if tracked or control["motion"] == AT_REST:
        state["own_offset"], state["has_own"] = offset, True
    if tracked:
        state["bent_rad"], state["bent_m"] = state["bent_rad"] * (1 - EPOCH_S / _TRACKED_S), 0.0
    if turn["stamp_ns"] == state["stamp_ns"]:
        return False
    state["stamp_ns"] = turn["stamp_ns"]
    if state["has_own"]:
        state["bent_rad"] += (offset - state["own_offset"]) * turn["duration_s"]
        state["bent_m"] += abs(state["bent_rad"] * turn["distance_m"])
    return control["motion"] != AT_REST and not (tracked and turn["distance_m"])


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> None:
    turn, at = control["turn"], state["at"]
    duration_s, distance_m = turn["duration_s"], abs(turn["distance_m"])
    residual_rad = (
        turn["gyro_rad"] - turn["measured_rad"] + estimator["estimate"][at] * turn["distance_m"]
    )
    skid_rad = _SKID_SHARE * turn["swept_rad"]
    if distance_m > 0.01:
        seen = (0.5 * (residual_rad - state["last_residual_rad"]) ** 2 - skid_rad**2) / distance_m
        usual = max(state["scatter_rad2_per_m"], _LEAST_RAD2_PER_M)
        seen = min(max(seen, 0.0), 25.0 * usual)  # five sigmas, so that one slip counts little
        state["scatter_rad2_per_m"] += (seen - state["scatter_rad2_per_m"]) / _SCATTER_MEMORY
    state["last_residual_rad"] = residual_rad
    variance = max(state["scatter_rad2_per_m"], _LEAST_RAD2_PER_M) * distance_m + skid_rad**2
    variance += (
        estimator["noise"][states.ATTITUDE] * duration_s
        + (0.0 if distance_m else _CREEP_RAD_PER_S * duration_s) ** 2
    )
    # Skidding changes a turn, but does not make one of nothing. A gyro with a dead band does.
    doubt = variance + estimator["covariance"][at, at] * distance_m**2
    doubt += variance_along(estimator, states.GYRO, down_in_imu(estimator)) * duration_s**2
    if residual_rad**2 > _PARTED_SIGMAS**2 * doubt and distance_m:
        state["bent_rad"] += residual_rad
        state["parted_rad"] += residual_rad
    jacobian = rows.set_row(estimator, 0, residual_rad, math.sqrt(variance))
    store(jacobian, rotate(quat(estimator["q_pb"]), (0.0, 0.0, duration_s)), states.GYRO)
    jacobian[at] = turn["distance_m"]


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    """A third of the difference, so that both answers lie within three sigmas."""
    inflation["heading_rad2"] += (state["bent_rad"] / 3.0) ** 2
    for i in range(2):
        inflation["position_ned_m2"][i] += 0.5 * (state["bent_m"] / 3.0) ** 2


def _findings(estimator: Estimator, state: State, setup: Setup[None]) -> Iterator[Finding]:
    if abs(state["parted_rad"]) > _REPORTED_RAD:
        message = (
            f"The gyro and the wheels now differ by {abs(math.degrees(state['parted_rad'])):.0f} "
            "deg, in turns that only one of them saw, and the sigma covers both. Check the gyro "
            "for a dead band or an automatic zeroing, and the wheels for slip on one side."
        )
        yield Finding("wheel_turn_parted", message, active=False)


MODULE: Module[State, None] = Module(
    "wheel_turn",
    State,
    [
        Source(
            "wheel_turn",
            ASSUMPTION,
            TURNING,
            prepare=_new_stretch,
            observe=_observe,
            rows=1,
            gate=5.0,
        )
    ],
    error_states=[
        ErrorState(
            "wheel_curvature_deg_per_m", _CURVATURE_SIGMA, _CURVATURE_WALK, math.degrees(1.0)
        )
    ],
    inflate=_inflate,
    findings=_findings,
)
