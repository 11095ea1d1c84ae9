"""Heading from two antennas, or from the orientation that an IMU works out for itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ins_node._compiled import kernel
from ins_node._types import Quat, Vec3
from ins_node.aids import drivers, heading_formats, placement
from ins_node.aids.contract import (
    AidState,
    ErrorState,
    Event,
    Finding,
    Inflation,
    Input,
    Module,
    OtherType,
    Reading,
    Setup,
    Source,
    age_s,
)
from ins_node.aids.control_status import HEADING, SENSOR, ControlStatus
from ins_node.aids.heading_formats import Heading
from ins_node.aids.pose_model import attitude_then
from ins_node.config.schema import choice, flag, number, text
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, local_axes, seconds_since
from ins_node.geometry.vector import IDENTITY, add_scaled, dot, exp, rotate, scale, store, vec, wrap
from ins_node.inertial import states
from ins_node.intake import messages

_OFFSET, _DELAY = range(2)  # the error states
_OFFSET_SIGMA_RAD, _RARE_OFFSET_SIGMA_RAD = math.radians(0.2), math.radians(5.0)  # surveyed; by eye
_DELAY_SIGMA_S, _RARE_DELAY_SIGMA_S = 0.05, 0.4  # as for fixes
_LASTING_SHARE = 0.5  # of its sigma: reflections and bent fields never average out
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
    correlation_time: float = number(1.0, 0, 1e3, "s", "How long the errors of headings last.")
    delay: float = number(
        0.0, -1e10, 1e10, "s", "How late headings are stamped. The rest is estimated."
    )
    driver: str = drivers.parameter("heading")


class State(AidState):
    correlation_time_s: float
    lasting_rad: float
    own_source: int  # its number among the sources of heading


def _configure(state: State, setup: Setup[Parameters]) -> None:
    from ins_node.aids import registry  # which imports this file

    state["correlation_time_s"] = setup.parameters.correlation_time
    state["own_source"] = registry.heading_sources().index(_SOURCE.heading_source)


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
    return Reading((angle_rad, *rotate(rig.mounting.q_pb, axis_b), sigma_rad), (sigma_rad,))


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
def _observe(estimator: Estimator, control: ControlStatus, state: State, heading: Event) -> None:
    at, estimate, (north, east, down) = state["at"], estimator["estimate"], local_axes(estimator)
    ago_s = age_s(estimator, heading) + float(estimate[at + _DELAY])
    q_ep, rate_e, late_rad = attitude_then(estimator, ago_s)
    axis_e = rotate(q_ep, vec(heading["value"], 1))
    level = math.hypot(dot(axis_e, north), dot(axis_e, east))
    if level < _LEVEL_ENOUGH:
        return
    angle_rad = math.atan2(dot(axis_e, east), dot(axis_e, north))
    residual_rad = wrap(angle_rad - heading["value"][0] - estimate[at + _OFFSET])
    jacobian = rows.set_row(estimator, 0, residual_rad, math.hypot(heading["sigma"][0], late_rad))
    # A turn about this changes the heading of an axis that is not level.
    turn_e = scale(add_scaled(down, axis_e, -dot(axis_e, down)), 1.0 / level**2)
    store(jacobian, scale(turn_e, -1.0), states.ATTITUDE)
    jacobian[at + _OFFSET] = -1.0
    jacobian[at + _DELAY] = -dot(turn_e, rate_e)
    spacing_s = seconds_since(estimator, control["statuses"][heading["source"]]["stamp_ns"])
    estimator["rows"]["r_inflation"][0] = max(
        1.0, state["correlation_time_s"] / max(spacing_s, 0.01)
    )
    state["lasting_rad"] = _LASTING_SHARE * heading["sigma"][0]


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    if state["at"] and control["heading_source"] == state["own_source"]:
        inflation["heading_rad2"] += state["lasting_rad"] ** 2


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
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
    rows=1,
    gate=4.5,
    bends=False,
    label="a heading sensor",
    input=_INPUT,
    noise_parameter="heading.least_sigma",
    advice="Check heading.convention, heading.offset and heading.declination.",
    heading_source="heading",
    heading_words="The heading came from a heading sensor, so it is as good as heading.offset",
    first_heading=_first_heading,
)
MODULE = Module(
    "heading",
    State,
    [_SOURCE],
    parameters=Parameters,
    configure=_configure,
    error_states=[
        ErrorState(
            "heading_offset_deg",
            _OFFSET_SIGMA_RAD,
            factor=math.degrees(1.0),
            rare_sigma=_RARE_OFFSET_SIGMA_RAD,
            parameter="heading.offset",
        ),
        ErrorState(
            "heading_delay_s",
            _DELAY_SIGMA_S,
            rare_sigma=_RARE_DELAY_SIGMA_S,
            parameter="heading.delay",
        ),
    ],
    inflate=_inflate,
    findings=_findings,
    most=2,
)
