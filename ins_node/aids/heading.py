"""Heading from two antennas, or from the orientation that an IMU works out for itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ins_node._compiled import kernel
from ins_node._types import Quat, Vec3
from ins_node.aids import drivers, error_states, heading_formats, placement, sensor_model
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
from ins_node.aids.control_status import HEADING, SENSOR, ControlStatus
from ins_node.aids.error_states import DEGREES, OFFSET, ErrorState, Lasting
from ins_node.aids.heading_formats import Heading
from ins_node.config.schema import choice, flag, number, text
from ins_node.filter.estimator import Estimator, local_axes
from ins_node.geometry.vector import (
    IDENTITY,
    add_scaled,
    dot,
    exp,
    quat,
    rotate,
    scale,
    unrotate,
    vec,
    wrap,
)
from ins_node.intake import messages

_OFFSET_SIGMA_RAD, _RARE_OFFSET_SIGMA_RAD = math.radians(0.2), math.radians(5.0)  # surveyed; by eye
_USELESS_SIGMA_DEG = 45.0  # beyond this the filter is no longer linear
_LEVEL_ENOUGH = 0.3  # an axis that points more steeply has no heading to speak of
# North and east in each kind of world frame
_WORLDS: dict[str, tuple[Vec3, Vec3]] = {
    "enu": ((0.0, 1.0, 0.0), (1.0, 0.0, 0.0)),
    "ned": ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)),
    "nwu": ((1.0, 0.0, 0.0), (0.0, -1.0, 0.0)),
}


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(True, "Use this input.")
    frame_id: str | None = text(None, "The sensor's frame in TF. The message's own when unset.")
    convention: str = choice(
        _WORLDS, "The world of an orientation. In `enu` a yaw of 0 is east; in the others, north."
    )
    offset: float = number(
        0.0, -360, 360, "deg", "How far clockwise of the measured direction the vehicle faces."
    )
    declination: float = number(0.0, -180, 180, "deg", "The sensor's north, east of true north.")
    default_sigma: float = number(3.0, 1e-3, 45, "deg", "For headings with no covariance.")
    least_sigma: float = number(0.05, 1e-3, 45, "deg", "No heading counts as better than this.")
    correlation_time: float = number(30.0, 0, 1e3, "s", "How long the errors of headings last.")
    delay: float = number(
        0.0, -1e10, 1e10, "s", "How late headings are stamped. The rest is estimated."
    )
    driver: str = drivers.parameter("heading")


def _direction(heading: Heading, setup: Setup[Parameters]) -> tuple[float, Vec3] | None:
    """An axis of the sensor, and its heading."""
    if heading.q is None:
        usable = abs(heading.heading_deg) <= 720
        return (math.radians(heading.heading_deg), (1.0, 0.0, 0.0)) if usable else None
    q = placement.unit_quaternion(heading.q)
    # A driver that has no orientation leaves the message's default.
    setup.memory["filled"] = setup.memory.get("filled") or q not in (None, IDENTITY)
    if q is None or not setup.memory["filled"]:
        return None
    north, east = _WORLDS[setup.parameters.convention]
    axis: Vec3 = (1.0, 0.0, 0.0) if abs(rotate(q, (1.0, 0.0, 0.0))[2]) < 0.8 else (0.0, 1.0, 0.0)
    return math.atan2(dot(rotate(q, axis), east), dot(rotate(q, axis), north)), axis


def _screen(heading: Heading, setup: Setup[Parameters]) -> Reading | None:
    """The heading of an axis, that axis in the IMU's, and the sigma."""
    own, rig = setup.parameters, setup.rig
    sigma_deg = max(heading.sigma_deg or own.default_sigma, own.least_sigma)
    if not (found := _direction(heading, setup)) or not sigma_deg <= _USELESS_SIGMA_DEG:
        return None
    axis_b = rotate(placement.sensor_in_body(setup, heading.frame_id).q, found[1])
    axis_b = rotate(exp((0.0, 0.0, -math.radians(own.offset))), axis_b)
    angle_rad, sigma_rad = found[0] + math.radians(own.declination), math.radians(sigma_deg)
    return Reading(
        (angle_rad, *rotate(rig.mounting.q_pb, axis_b), sigma_rad), (sigma_rad,), stated=sigma_rad
    )


def _first_heading(
    values: Sequence[Sequence[float]], q_level_p: Quat, parameters: Parameters
) -> tuple[float, float] | None:
    """The median, which no wrong fix of a baseline moves."""
    found = []
    for angle_rad, x, y, z, sigma_rad, *_ in values:
        forward, right, _ = rotate(q_level_p, (x, y, z))
        if math.hypot(forward, right) > _LEVEL_ENOUGH:
            found.append((angle_rad - math.atan2(right, forward), sigma_rad))
    return min(found, key=lambda a: sum(abs(wrap(a[0] - b[0])) for b in found), default=None)


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: AidState, heading: Event) -> None:
    """docs/theory.md, "Attitude"."""
    north, east, down = local_axes(estimator)
    turned = sensor_model.attitude(estimator, state["places"], heading)
    axis_e = rotate(turned[0], unrotate(quat(estimator["q_pb"]), vec(heading["value"], 1)))
    level = math.hypot(dot(axis_e, north), dot(axis_e, east))
    if level < _LEVEL_ENOUGH:
        return
    residual_rad = wrap(math.atan2(dot(axis_e, east), dot(axis_e, north)) - heading["value"][0])
    # A turn about this changes the heading of an axis that is not level.
    turn_e = scale(add_scaled(down, axis_e, -dot(axis_e, down)), 1.0 / level**2)
    sensor_model.angle_row(
        estimator, state["places"], 0, turned, turn_e, residual_rad, heading["sigma"][0]
    )


def _findings(estimator: Estimator, state: AidState, setup: Setup[Parameters]) -> Iterator[Finding]:
    yield from placement.findings("heading", setup)


_INPUT: Input[Heading, Parameters] = Input(
    "heading",
    Heading,
    "heading",
    messages.IMU_TYPE,
    from_message=heading_formats.of_message,
    fill_message=heading_formats.fill,
    other_types=[OtherType(heading_formats.QUATERNION_TYPE, heading_formats.of_message)],
    by_name=True,
    screen=_screen,
    useless="NaN, an orientation that is absent or never filled in, or a sigma over 45 deg",
    wanted=lambda setup: setup.parameters.enabled and setup.aiding,
    values=5,
    spacing_ns=80_000_000,  # closer headings share their errors, so add only cost
    table=heading_formats.TABLE,
    delay_s=lambda setup: setup.parameters.delay,
    delay_parameter="heading.delay",
)
_SOURCE = Source(
    "heading",
    SENSOR,
    HEADING,
    observe=_observe,
    frozen_at=0,
    rows=1,
    gate=4.5,
    bends=False,
    label="a heading sensor",
    input=_INPUT,
    lasting=Lasting(0.7, (30.0,), "heading.correlation_time"),  # reflections and bent fields
    noise_parameter="heading.least_sigma",
    advice="Check heading.convention, heading.offset and heading.declination.",
    heading_source="heading",
    heading_words="The heading came from a heading sensor, so it is as good as heading.offset",
    first_heading=_first_heading,
)
MODULE = Module(
    "heading",
    AidState,
    [_SOURCE],
    parameters=Parameters,
    error_states=[
        ErrorState(
            "heading_offset_deg",
            _OFFSET_SIGMA_RAD,
            factor=-DEGREES,
            rare_sigma=_RARE_OFFSET_SIGMA_RAD,
            parameter="heading.offset",
            slots=(OFFSET,),
        ),
        error_states.delay("heading"),
    ],
    findings=_findings,
    most=2,
)
