"""Magnetic heading. It turns the solution about the vertical and never tilts it."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ins_node._compiled import kernel
from ins_node._types import Quat, Vec3
from ins_node.aids import columns
from ins_node.aids.contract import (
    AidState,
    Doubt,
    Event,
    Finding,
    Input,
    Module,
    Reading,
    Setup,
    Source,
    Table,
    age_s,
)
from ins_node.aids.situation import (
    HEADING,
    HEADING_SOURCES,
    SENSOR,
    Situation,
)
from ins_node.config.schema import flag, number
from ins_node.geometry.vector import (
    ZERO,
    cross,
    dot,
    exp,
    norm,
    rotate,
    scale,
    vec,
    wrap,
)
from ins_node.inertial import mechanization, rows
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
    seconds_since,
)
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

# A larger change is a disturbance. The Earth's own field changes far less over a day's travel.
_STRENGTH_SHARE, _DIP_RAD = 0.1, math.radians(10.0)
_STEEPEST_DIP_RAD = math.radians(85.0)  # the level part is then under a tenth of the field
_NEW_NORMAL_S = 60.0  # a disturbance that is driven past does not hold steady this long
_FOLLOWING = 0.002  # of each reading, so that the usual field follows over about 20 s
_DELAY_S = 0.05  # drivers filter it and stamp it late, by an unknown time
_ERROR_MEMORY_S = 2.0  # how long it takes to move out of one bend in the field
# A sensor with two axes takes some of the vertical field for level when it leans. This is the
# heading's error for each radian of that: the tangent of the dip at 68 degrees, as in Europe.
_ERROR_PER_LEAN = 2.5
_MOST_LEAN_RAD = math.radians(10.0)  # that error is then 25 degrees, and no longer linear
_OWN_HEADING = HEADING_SOURCES.index("magnetometer")
_TESLA = {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9}
_TESLA |= {"g": 1e-4, "gauss": 1e-4, "mg": 1e-7, "mgauss": 1e-7}


@dataclass(frozen=True)
class MagneticField(Aid):
    """The field in the axes of `frame_id`; in the IMU's where that frame is unknown.

    A sensor with two axes gives NaN for the third.
    """

    field_tesla: Vec3
    frame_id: str = ""


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(False, "Use the magnetometer for heading. It must be calibrated.")
    declination: float = number(0.0, -180, 180, "deg", "Magnetic north, east of true north.")
    heading_sigma: float = number(3.0, 0.01, 45, "deg", "Uncertainty of a magnetic heading.")


class State(AidState):
    declination_rad: float
    sigma_rad: float
    strength: float  # of the undisturbed field; 0 until one is seen
    dip_rad: float
    other_strength: float  # a different field, and since when it has held steady
    other_dip_rad: float
    other_since_ns: int
    leaning_error_rad: float  # the worst of late, of a sensor with two axes
    leans: bool  # too far to be used


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["declination_rad"] = math.radians(setup.parameters.declination)
    state["sigma_rad"] = math.radians(setup.parameters.heading_sigma)


def _of_message(message: Any) -> MagneticField:
    header, field = message.header, messages.xyz(message.magnetic_field)
    return MagneticField(messages.stamp_ns(header), field, messages.frame_name(header.frame_id))


def _screen(field: MagneticField, setup: Setup[Parameters]) -> Reading | None:
    """The field, and then the axis that is not measured or zeros, both in the IMU's axes.

    Only direction and relative strength matter, so any unit serves.
    """
    x, y, z = field.field_tesla
    # The message's definition asks for NaN. Some drivers leave z at zero instead.
    absent = math.isnan(x), math.isnan(y), math.isnan(z) or z == 0.0
    measured = 0.0 if absent[0] else x, 0.0 if absent[1] else y, 0.0 if absent[2] else z
    if sum(absent) > 1 or not 0 < math.hypot(*measured) < 1e9:
        return None
    field_p = setup.rig.in_imu_axes(field.frame_id, measured)
    blind_p = setup.rig.in_imu_axes(field.frame_id, absent) if any(absent) else ZERO
    return Reading(field_p + blind_p, (math.radians(setup.parameters.heading_sigma),))


def _first_heading(
    values: Sequence[Sequence[float]], q_level_p: Quat, parameters: Parameters
) -> tuple[float, float] | None:
    x, y, z, blind_x, blind_y, blind_z, *_ = map(statistics.median, zip(*values))
    field_level = rotate(q_level_p, (x, y, z))
    lean_rad = _lean(rotate(q_level_p, (blind_x, blind_y, blind_z)), (0.0, 0.0, 1.0))
    if not _shows_north(field_level) or lean_rad > _MOST_LEAN_RAD:
        return None
    miss_rad = _heading_error(field_level, math.radians(parameters.declination))
    noise_rad = math.radians(parameters.heading_sigma) / math.sqrt(len(values))
    return -miss_rad, math.hypot(noise_rad, _ERROR_PER_LEAN * lean_rad)


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    if state["leans"]:
        message = (
            "The magnetometer gives only two axes, so it is left out while it leans by more than "
            f"{math.degrees(_MOST_LEAN_RAD):.0f} degrees."
        )
        yield Finding("magnetometer_leans", message)


@kernel
def _lean(blind: Vec3, down: Vec3) -> float:
    """How far the axis that is not measured is from the vertical. With three axes it is 0."""
    return math.asin(min(norm(cross(blind, down)), 1.0))


@kernel
def _lean_now(estimator: Estimator, field: Event) -> float:
    blind_p = vec(field["value"], 3)
    if norm(blind_p) == 0.0:
        return 0.0
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    return _lean(rotate(q_ep, blind_p), local_axes(estimator)[2])


@kernel
def _prepare(estimator: Estimator, situation: Situation, state: State, field: Event) -> bool:
    lean_rad = _lean_now(estimator, field)
    state["leans"] = lean_rad > _MOST_LEAN_RAD
    if not state["leans"]:
        faded_rad = (1.0 - _FOLLOWING) * state["leaning_error_rad"]
        state["leaning_error_rad"] = max(_ERROR_PER_LEAN * lean_rad, faded_rad)
    return not state["leans"]


@kernel
def _heading_error(field_n: Vec3, declination_rad: float) -> float:
    """How far clockwise of the truth the heading is, going by the field in its own north."""
    return wrap(math.atan2(field_n[1], field_n[0]) - declination_rad)


@kernel
def _shows_north(field_n: Vec3) -> bool:
    return abs(field_n[2]) < math.sin(_STEEPEST_DIP_RAD) * norm(field_n)


@kernel
def _alike(
    state: State, strength: float, dip_rad: float, usual_strength: float, usual_dip_rad: float
) -> bool:
    slack = 2.0 * state["leaning_error_rad"]  # the usual field may have leant the other way
    close = abs(strength - usual_strength) < (_STRENGTH_SHARE + slack) * usual_strength
    return close and abs(dip_rad - usual_dip_rad) < _DIP_RAD + slack


@kernel
def _undisturbed(estimator: Estimator, state: State, field_n: Vec3) -> bool:
    strength = norm(field_n)
    dip_rad = math.atan2(field_n[2], math.hypot(field_n[0], field_n[1]))
    if not _alike(state, strength, dip_rad, state["other_strength"], state["other_dip_rad"]):
        state["other_strength"], state["other_dip_rad"] = strength, dip_rad
        state["other_since_ns"] = estimator["stamp_ns"]
    usual = _alike(state, strength, dip_rad, state["strength"], state["dip_rad"])
    # A field that stays is the new normal: the first one may have been the disturbed one.
    stays = seconds_since(estimator, state["other_since_ns"]) > _NEW_NORMAL_S
    share = _FOLLOWING if usual else 1.0 if state["strength"] == 0.0 or stays else 0.0
    state["strength"] += share * (strength - state["strength"])
    state["dip_rad"] += share * (dip_rad - state["dip_rad"])
    return share > 0.0 and _shows_north(field_n)


@kernel
def _observe(estimator: Estimator, situation: Situation, state: State, field: Event) -> None:
    back_p = scale(vec(estimator["rate_p"]), -age_s(estimator, field))
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    field_e = rotate(q_ep, rotate(exp(back_p), vec(field["value"])))
    north, east, down = local_axes(estimator)
    field_n = dot(field_e, north), dot(field_e, east), dot(field_e, down)
    sigma_rad = math.hypot(state["sigma_rad"], _DELAY_S * norm(vec(estimator["rate_p"])))
    sigma_rad = math.hypot(sigma_rad, _ERROR_PER_LEAN * _lean_now(estimator, field))
    rows.heading_row(estimator, _heading_error(field_n, state["declination_rad"]), sigma_rad)
    spacing_s = seconds_since(estimator, situation["standings"][field["source"]]["stamp_ns"])
    estimator["rows"]["sharing"][0] = max(1.0, _ERROR_MEMORY_S / max(spacing_s, 0.01))
    if not _undisturbed(estimator, state, field_n):
        estimator["rows"]["objection"] = 1.01


@kernel
def _doubt(estimator: Estimator, situation: Situation, state: State, doubt: Doubt) -> None:
    if situation["heading_source"] == _OWN_HEADING:  # no averaging removes a bent field
        doubt["heading_rad2"] += state["sigma_rad"] ** 2 + state["leaning_error_rad"] ** 2


_INPUT: Input[MagneticField, Parameters] = Input(
    "mag",
    MagneticField,
    "imu/mag",
    "sensor_msgs/msg/MagneticField",
    from_message=_of_message,
    fill_message=lambda message, field: messages.set_xyz(message.magnetic_field, field.field_tesla),
    screen=_screen,
    useless="zero, or with fewer than two axes",
    values=6,
    wanted=lambda setup: setup.parameters.enabled,
    spacing_ns=40_000_000,  # closer readings share their errors, so add only cost
    table=Table(
        "mag",
        "magnetic field",
        columns.vector_columns("mag", "magnetic_field", "magnetometer", "m"),
        {},
        dict.fromkeys(["mag_x", "mag_y", "mag_z"], _TESLA),
        lambda stamp_ns, row: MagneticField(stamp_ns, (row["mag_x"], row["mag_y"], row["mag_z"])),
    ),
    switch="magnetometer.enabled",
)
_SOURCE = Source(
    "magnetometer",
    SENSOR,
    HEADING,
    prepare=_prepare,
    observe=_observe,
    rows=1,
    gate=4.0,
    label="a magnetometer",
    advice="Check its calibration, magnetometer.declination and initial.heading.",
    input=_INPUT,
    heading_source="magnetometer",
    heading_words="The heading came from the magnetometer, so it is as good as its calibration",
    first_heading=_first_heading,
)
MODULE = Module(
    "magnetometer",
    State,
    [_SOURCE],
    parameters=Parameters,
    configure=_configure,
    doubt=_doubt,
    findings=_findings,
)
