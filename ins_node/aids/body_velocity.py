"""Velocity in the sensor's own axes, from a Doppler log, a radar or optical flow.

The vehicle may move any way that it likes: nothing is assumed of the axes that are not measured.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ins_node._compiled import kernel
from ins_node.aids import body_velocity_formats, drivers, error_states, placement, sensor_model
from ins_node.aids.body_velocity_formats import BodyVelocity
from ins_node.aids.contract import (
    AidState,
    Event,
    Finding,
    Input,
    Module,
    OtherType,
    Reading,
    Setup,
    Source,
)
from ins_node.aids.control_status import BODY_VELOCITY, SENSOR, ControlStatus
from ins_node.aids.error_states import Lasting
from ins_node.aids.pace import Pace
from ins_node.config.schema import number
from ins_node.filter.estimator import Estimator, horizontal_sigma, point
from ins_node.geometry.vector import ZERO, add_scaled, axes, cross, norm, vec
from ins_node.inertial import states

_AXES = 5  # in an event: the first two of the three that the rows lie along
_SCALE_SIGMA = 0.01  # of the speed of sound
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
    measured.sort(key=lambda each: abs(each[0][2]))  # the third counts as vertical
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
        first[2],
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
    """docs/theory.md, "Velocity"."""
    first_b, second_b = vec(velocity["value"], _AXES), vec(velocity["value"], _AXES + 3)
    directions = first_b, second_b, cross(first_b, second_b)
    sensor_model.velocity_rows(
        estimator, state["places"], velocity, directions, vec(velocity["sigma"]), True
    )
    v_e, measured_b = point(estimator, vec(velocity["lever_b"]))[1], vec(velocity["value"])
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
    lasting=Lasting(0.0, (10.0, 10.0, 10.0)),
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
        each._replace(needs_reference=True)
        for each in (
            error_states.scale("body_velocity", _SCALE_SIGMA),
            *error_states.mounting("body_velocity", placement.MEASURED_RAD),
            error_states.delay("body_velocity"),
        )
    ],
    findings=_findings,
    most=2,
)
