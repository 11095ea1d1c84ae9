"""Magnetic heading. It turns the solution about the vertical and never tilts it."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ins_node._compiled import kernel
from ins_node._types import Quat, Vec3
from ins_node.aids import columns
from ins_node.aids.contract import (
    AidState,
    Doubt,
    Event,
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
_OWN_HEADING = HEADING_SOURCES.index("magnetometer")
_TESLA = {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9}
_TESLA |= {"g": 1e-4, "gauss": 1e-4, "mg": 1e-7, "mgauss": 1e-7}


@dataclass(frozen=True)
class MagneticField(Aid):
    """The field in the axes of `frame_id`; in the IMU's where that frame is unknown."""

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


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["declination_rad"] = math.radians(setup.parameters.declination)
    state["sigma_rad"] = math.radians(setup.parameters.heading_sigma)


def _of_message(message: Any) -> MagneticField:
    header, field = message.header, messages.xyz(message.magnetic_field)
    return MagneticField(messages.stamp_ns(header), field, messages.frame_name(header.frame_id))


def _screen(field: MagneticField, setup: Setup[Parameters]) -> Reading | None:
    """Only direction and relative strength matter, so any unit serves."""
    field_p = setup.rig.in_imu_axes(field.frame_id, field.field_tesla)
    sigma_rad = math.radians(setup.parameters.heading_sigma)
    return Reading(field_p, (sigma_rad,)) if 0 < math.hypot(*field_p) < 1e9 else None


def _first_heading(
    fields_p: Sequence[Vec3], q_level_p: Quat, parameters: Parameters
) -> tuple[float, float] | None:
    x, y, z = map(statistics.median, zip(*fields_p))
    field_level = rotate(q_level_p, (x, y, z))
    if not _shows_north(field_level):
        return None
    miss_rad = _heading_error(field_level, math.radians(parameters.declination))
    return -miss_rad, math.radians(parameters.heading_sigma) / math.sqrt(len(fields_p))


@kernel
def _heading_error(field_n: Vec3, declination_rad: float) -> float:
    """How far clockwise of the truth the heading is, going by the field in its own north."""
    return wrap(math.atan2(field_n[1], field_n[0]) - declination_rad)


@kernel
def _shows_north(field_n: Vec3) -> bool:
    return abs(field_n[2]) < math.sin(_STEEPEST_DIP_RAD) * norm(field_n)


@kernel
def _alike(strength: float, dip_rad: float, usual_strength: float, usual_dip_rad: float) -> bool:
    close = abs(strength - usual_strength) < _STRENGTH_SHARE * usual_strength
    return close and abs(dip_rad - usual_dip_rad) < _DIP_RAD


@kernel
def _undisturbed(estimator: Estimator, state: State, field_n: Vec3) -> bool:
    strength = norm(field_n)
    dip_rad = math.atan2(field_n[2], math.hypot(field_n[0], field_n[1]))
    if not _alike(strength, dip_rad, state["other_strength"], state["other_dip_rad"]):
        state["other_strength"], state["other_dip_rad"] = strength, dip_rad
        state["other_since_ns"] = estimator["stamp_ns"]
    usual = _alike(strength, dip_rad, state["strength"], state["dip_rad"])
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
    rows.heading_row(estimator, _heading_error(field_n, state["declination_rad"]), sigma_rad)
    spacing_s = seconds_since(estimator, situation["standings"][field["source"]]["stamp_ns"])
    estimator["rows"]["sharing"][0] = max(1.0, _ERROR_MEMORY_S / max(spacing_s, 0.01))
    if not _undisturbed(estimator, state, field_n):
        estimator["rows"]["objection"] = 1.01


@kernel
def _doubt(estimator: Estimator, situation: Situation, state: State, doubt: Doubt) -> None:
    if situation["heading_source"] == _OWN_HEADING:  # no averaging removes a bent field
        doubt["heading_rad2"] += state["sigma_rad"] ** 2


_INPUT: Input[MagneticField, Parameters] = Input(
    "mag",
    MagneticField,
    "imu/mag",
    "sensor_msgs/msg/MagneticField",
    from_message=_of_message,
    fill_message=lambda message, field: messages.set_xyz(message.magnetic_field, field.field_tesla),
    screen=_screen,
    useless="NaN or zero",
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
    "magnetometer", State, [_SOURCE], parameters=Parameters, configure=_configure, doubt=_doubt
)
