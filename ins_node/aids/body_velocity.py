"""Velocity in the sensor's own axes, from a Doppler log, a radar or optical flow.

The vehicle may move any way that it likes: nothing is assumed of the axes that are not measured.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ins_node._compiled import kernel
from ins_node.aids import body_velocity_formats, drivers, placement
from ins_node.aids.body_velocity_formats import BodyVelocity
from ins_node.aids.contract import (
    AidState,
    ErrorState,
    Event,
    Finding,
    Input,
    Module,
    OtherType,
    Reading,
    Setup,
    Source,
    age_s,
)
from ins_node.aids.control_status import BODY_VELOCITY, SENSOR, ControlStatus
from ins_node.aids.pace import Pace
from ins_node.aids.pose_model import attitude_then, place_then
from ins_node.config.schema import number
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, horizontal_sigma, look_back
from ins_node.geometry.vector import (
    ZERO,
    add_scaled,
    axes,
    cross,
    dot,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    store,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import states

_SCALE, _MOUNT, _DELAY = 0, 1, 4  # the error states
_AXES = 5  # in an event: the first two of the three that the rows lie along
_SCALE_SIGMA, _RARE_SCALE_SIGMA = 0.01, 0.15  # of the speed of sound; of a camera's height
_DELAY_SIGMA_S, _RARE_DELAY_SIGMA_S = 0.05, 0.3  # of a serial line; of a ping's round trip
_SMOOTHING_S = 0.4  # short beside a manoeuvre
_UNKNOWN_LEVER_M = 0.02  # no sensor is placed better, and turning makes that a speed
_FASTEST_MPS, _USELESS_SIGMA_MPS = 200.0, 10.0
_NO_BOTTOM_MPS = -32.768  # what a Doppler log of the commonest make sends without a lock
_MOVING_MPS = 0.1  # slower, a reading of zero may be right


@dataclass(frozen=True)
class Parameters(placement.Mounted):
    default_sigma: float = number(0.05, 1e-4, 10, "m/s", "For velocities with no covariance.")
    least_sigma: float = number(0.003, 1e-4, 10, "m/s", "None counts as better than this.")
    scale: float = number(1.0, 1e-3, 1e3, "", "The true speed over the one that it reports.")
    delay: float = number(0.0, -1e10, 1e10, "s", "How late it is stamped. The rest is estimated.")
    driver: str = drivers.parameter("body_velocity")


class State(AidState):
    blank: bool  # it has read exactly zero since the vehicle was seen to move
    was_blank: bool


def _screen(velocity: BodyVelocity, setup: Setup[Parameters]) -> Reading | None:
    own, memory = setup.parameters, setup.memory
    sensor = placement.sensor_in_body(setup, velocity.frame_id, velocity.z_down)
    # An axis that has only ever been exactly zero, while another was not, is not measured.
    live = memory.setdefault("live", set())
    live.update(i for i, part in enumerate(velocity.velocity_mps) if abs(part) > 0)
    measured = [
        (axis_b, own.scale * part_mps, max(sigma_mps or own.default_sigma, own.least_sigma))
        for i, (axis_b, part_mps, sigma_mps) in enumerate(
            zip(axes(sensor.q), velocity.velocity_mps, velocity.sigma_mps or ZERO)
        )
        if abs(own.scale * part_mps) < _FASTEST_MPS and abs(part_mps - _NO_BOTTOM_MPS) > 1e-4
        if 0 <= sigma_mps < _USELESS_SIGMA_MPS and (i in live or not live)
    ]
    if not measured:
        return None
    measured.sort(key=lambda each: abs(each[0][2]))  # the supervisor takes the third for vertical
    velocity_b = ZERO
    for axis_b, part_mps, _ in measured:
        velocity_b = add_scaled(velocity_b, axis_b, part_mps)
    pace = memory.get("pace") or memory.setdefault("pace", Pace())
    pace_mps, pace_sigma_mps = pace.add(velocity.stamp_ns, velocity_b)
    first, second, third = [*measured, *[(ZERO, 0.0, math.nan)] * 2][:3]
    return Reading(
        (*velocity_b, math.nan, pace_mps, *first[0], *second[0]),
        (first[2], second[2], third[2], pace_sigma_mps),
        sensor.translation,
    )


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    yield from placement.findings("body_velocity", setup)
    if state["was_blank"]:
        message = (
            "The velocity in the body reads exactly zero while the vehicle moves, as when a "
            "Doppler log loses the bottom. Such readings are rejected."
        )
        yield Finding("body_velocity_zero", message, bool(state["blank"]))


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, velocity: Event) -> None:
    at, estimate, measured_b = state["at"], estimator["estimate"], vec(velocity["value"])
    ago_s = age_s(estimator, velocity) + float(estimate[at + _DELAY])
    v_e = place_then(estimator, vec(velocity["lever_b"]), ago_s)[1]
    gain_e = sub(ZERO, look_back(estimator, _SMOOTHING_S)[1])
    # A delay below zero looks ahead. Were that without effect, its estimate could sink for ever.
    v_e = add_scaled(v_e, gain_e, max(-ago_s, 0.0) / _SMOOTHING_S)
    q_ep, _, late_rad = attitude_then(estimator, ago_s)
    q_es = multiply(multiply(q_ep, quat(estimator["q_pb"])), exp(vec(estimate, at + _MOUNT)))
    # Smoothed and predicted values, since noise in a Jacobian biases the estimate
    v_b, turning_p = unrotate(q_es, v_e), vec(estimator["smooth_rate_p"])
    swing_e = cross(rotate(q_ep, turning_p), v_e)
    more_mps = math.hypot(_UNKNOWN_LEVER_M * norm(turning_p), late_rad * norm(v_e))
    first_b, second_b = vec(velocity["value"], _AXES), vec(velocity["value"], _AXES + 3)
    for row, axis_b in enumerate((first_b, second_b, cross(first_b, second_b))):
        if not math.isnan(velocity["sigma"][row]):
            axis_e, sigma_mps = rotate(q_es, axis_b), math.hypot(velocity["sigma"][row], more_mps)
            part_mps = dot(measured_b, axis_b) * (1.0 + float(estimate[at + _SCALE]))
            jacobian = rows.body_velocity_row(estimator, row, axis_e, v_e, part_mps, sigma_mps)
            jacobian[at + _SCALE] = -dot(v_b, axis_b)
            store(jacobian, cross(axis_b, v_b), at + _MOUNT)
            jacobian[at + _DELAY] = dot(axis_e, swing_e) - dot(axis_e, gain_e) / _SMOOTHING_S
    moving = norm(v_e) > _MOVING_MPS + 3.0 * horizontal_sigma(estimator, states.VELOCITY)
    state["blank"] = norm(measured_b) == 0.0 and (moving or state["blank"])
    state["was_blank"] = state["was_blank"] or state["blank"]
    if state["blank"]:
        estimator["rows"]["pregate_ratio"] = 1.01


_INPUT: Input[BodyVelocity, Parameters] = Input(
    "body_velocity",
    BodyVelocity,
    "body_velocity",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    from_message=body_velocity_formats.of_message,
    fill_message=body_velocity_formats.fill,
    other_types=[
        OtherType(each, body_velocity_formats.of_message)
        for each in ("geometry_msgs/msg/TwistStamped", "nav_msgs/msg/Odometry")
    ],
    by_name=True,
    screen=_screen,
    useless="NaN, over 200 m/s, with no lock, or a sigma over 10 m/s",
    wanted=lambda setup: setup.parameters.enabled and setup.aiding,
    values=_AXES + 6,
    spacing_ns=35_000_000,  # as for wheels
    table=body_velocity_formats.TABLE,
    delay_s=lambda setup: setup.parameters.delay,
    delay_parameter="body_velocity.delay",
)
_SOURCE = Source(
    "body_velocity",
    SENSOR,
    BODY_VELOCITY,
    observe=_observe,
    gate=5.0,
    label="a velocity sensor",
    input=_INPUT,
    noise_parameter="body_velocity.least_sigma",
    advice="Check its axes (body_velocity.frame_id or body_velocity.mount_rpy), its sign, and "
    "body_velocity.scale. It must be the vehicle's velocity over the ground.",
)
MODULE = Module(
    "body_velocity",
    State,
    [_SOURCE],
    parameters=Parameters,
    error_states=[
        ErrorState(
            "body_velocity_scale",
            _SCALE_SIGMA,
            offset=1.0,
            rare_sigma=_RARE_SCALE_SIGMA,
            parameter="body_velocity.scale",
            needs_reference=True,
        ),
        *(
            each._replace(needs_reference=True)
            for each in placement.mount_states("body_velocity", placement.MEASURED_RAD)
        ),
        ErrorState(
            "body_velocity_delay_s",
            _DELAY_SIGMA_S,
            rare_sigma=_RARE_DELAY_SIGMA_S,
            parameter="body_velocity.delay",
            needs_reference=True,
        ),
    ],
    findings=_findings,
    most=2,
)
