"""How a magnetometer's readings arrive, and how its stated calibration corrects them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ins_node._types import Vec3
from ins_node.aids import columns
from ins_node.aids.contract import Input, Reading, Setup, Table
from ins_node.aids.magnetometer_model import EarthField, earth_field
from ins_node.config.schema import flag, number, vector
from ins_node.geometry.vector import ZERO, Matrix3, add_scaled, dot
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

# Where each part of a Reading's value begins. Kernels compile these in.
FIELD, BLIND, DECLINATION, DECLINATION_SIGMA, EARTH_LEVEL, EARTH_DOWN = 0, 3, 6, 7, 8, 9
MICROTESLA = 1e-6
_LARGEST = 1e9  # in any unit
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
    enabled: bool = flag(False, "Use the magnetometer for heading.")
    declination: float | None = number(
        None, -180, 180, "deg", "Magnetic north, east of true north. By the place when unset."
    )
    heading_sigma: float = number(
        3.0, 0.01, 45, "deg", "Uncertainty of a magnetic heading, once it is calibrated."
    )
    hard_iron: Vec3 | None = vector(
        _LARGEST / MICROTESLA, "uT", "Taken off each reading. Zeros say that it comes calibrated."
    )
    soft_iron_diagonal: Vec3 | None = vector(
        10, "", "xx, yy and zz of the matrix that multiplies it next. Ones when unset."
    )
    soft_iron_off_diagonal: Vec3 | None = vector(10, "", "Its xy, xz and yz. Zeros when unset.")

    @property
    def soft_iron(self) -> Matrix3:
        xx, yy, zz = self.soft_iron_diagonal or (1.0, 1.0, 1.0)
        xy, xz, yz = self.soft_iron_off_diagonal or ZERO
        return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


def measured_axes(field: MagneticField) -> tuple[Vec3, Vec3] | None:
    """The field, with 0 for an axis that is not measured, and that axis or zeros."""
    x, y, z = field.field_tesla
    # The message's definition asks for NaN. Some drivers leave z at zero instead.
    absent = math.isnan(x), math.isnan(y), math.isnan(z) or z == 0.0
    measured = 0.0 if absent[0] else x, 0.0 if absent[1] else y, 0.0 if absent[2] else z
    if sum(absent) > 1 or not 0 < math.hypot(*measured) < _LARGEST:
        return None
    return measured, (float(absent[0]), float(absent[1]), float(absent[2]))


def _of_message(message: Any) -> MagneticField:
    header, field = message.header, messages.xyz(message.magnetic_field)
    return MagneticField(messages.stamp_ns(header), field, messages.frame_name(header.frame_id))


def _earth(stamp_ns: int, setup: Setup[Parameters]) -> EarthField:
    if setup.rig.lla and "earth" not in setup.memory:
        setup.memory["earth"] = earth_field(setup.rig.lla, stamp_ns)
    earth: EarthField = setup.memory.get("earth") or EarthField()
    if (given_deg := setup.parameters.declination) is None:
        return earth
    return EarthField(math.radians(given_deg), 0.0, earth.level_tesla, earth.down_tesla)


def _screen(field: MagneticField, setup: Setup[Parameters]) -> Reading | None:
    """In the IMU's axes. Any unit serves, but only tesla can be compared with the Earth's field."""
    if (axes := measured_axes(field)) is None:
        return None
    (measured, blind), parameters, rig = axes, setup.parameters, setup.rig
    centred = add_scaled(measured, parameters.hard_iron or ZERO, -MICROTESLA)
    x, y, z = (dot(row, centred) * (1.0 - b) for row, b in zip(parameters.soft_iron, blind))
    if not math.hypot(x, y, z) > 0.0:
        return None
    earth = _earth(field.stamp_ns, setup)
    return Reading(
        rig.in_imu_axes(field.frame_id, (x, y, z))
        + rig.in_imu_axes(field.frame_id, blind)
        + (earth.declination_rad, earth.declination_sigma_rad)
        + (earth.level_tesla, 0.0 if any(blind) else earth.down_tesla),
        (math.radians(parameters.heading_sigma),),
    )


INPUT: Input[MagneticField, Parameters] = Input(
    "mag",
    MagneticField,
    "imu/mag",
    "sensor_msgs/msg/MagneticField",
    from_message=_of_message,
    fill_message=lambda message, field: messages.set_xyz(message.magnetic_field, field.field_tesla),
    screen=_screen,
    useless="zero, or with fewer than two axes",
    values=EARTH_DOWN + 1,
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
