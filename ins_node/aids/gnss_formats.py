"""A satellite receiver's measurements, and how messages and tables hold them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ins_node._types import Vec3
from ins_node.aids import columns
from ins_node.aids.contract import Table
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

_SIGMAS = {"sigma_east": 0, "sigma_north": 4, "sigma_up": 8}  # and their places in a covariance
_UNKNOWN, _DIAGONAL, _FULL = 0, 2, 3  # a NavSatFix's types of covariance


@dataclass(frozen=True)
class GnssFix(Aid):
    """The antenna's position. The altitude is above the ellipsoid, or NaN."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    sigma_enu_m: Vec3 | None = None
    status: int = 0  # as in NavSatStatus: negative is no fix
    frame_id: str = ""
    sigma_vouched: bool = True  # false where the driver calls its covariance unknown


@dataclass(frozen=True)
class GnssVelocity(Aid):
    """The antenna's velocity, east-north-up. A NaN vertical part is left out."""

    velocity_enu_mps: Vec3
    sigma_enu_mps: Vec3 | None = None


def _covering(sigmas: Vec3, covariance: Sequence[float]) -> Vec3:
    """Independent errors that are no smaller, in any direction, than the correlated ones."""
    east, north, up = (
        sigmas[i]
        * math.sqrt(
            1.0 + sum(min(1.0, abs(covariance[3 * i + j]) / sigmas[i] / sigmas[j]) for j in others)
        )
        for i, others in enumerate(((1, 2), (0, 2), (0, 1)))
    )
    return east, north, up


def fix_of_message(message: Any) -> GnssFix:
    sigmas, kind = (
        messages.sigmas(message.position_covariance[::4]),
        message.position_covariance_type,
    )
    return GnssFix(
        messages.stamp_ns(message.header),
        float(message.latitude),
        float(message.longitude),
        float(message.altitude),
        _covering(sigmas, message.position_covariance) if sigmas and kind == _FULL else sigmas,
        # -2 is "unknown", the default since Jazzy, which drivers leave on good fixes.
        0 if message.status.status == -2 else int(message.status.status),
        messages.frame_name(message.header.frame_id),
        bool(sigmas is None or kind != _UNKNOWN),
    )


def fill_fix(message: Any, fix: GnssFix) -> None:
    message.latitude, message.longitude = float(fix.latitude_deg), float(fix.longitude_deg)
    message.altitude, message.status.status = float(fix.altitude_m), fix.status
    message.position_covariance_type = (
        _DIAGONAL if fix.sigma_enu_m and fix.sigma_vouched else _UNKNOWN
    )
    messages.set_variances(message.position_covariance, 4, fix.sigma_enu_m)


def _fix_of_row(stamp_ns: int, row: columns.Row) -> GnssFix:
    east, north, up = (columns.sigma(row, n, f"position_covariance{i}") for n, i in _SIGMAS.items())
    return GnssFix(
        stamp_ns,
        row["latitude"],
        row["longitude"],
        row.get("altitude", math.nan),
        (east, north, up or 2 * max(east, north)) if east and north else None,
        int(status) if (status := row.get("status.status", 0)) in (-1, 1, 2) else 0,
        sigma_vouched=not (east and north) or row.get("position_covariance_type") != _UNKNOWN,
    )


def velocity_of_message(message: Any) -> GnssVelocity:
    velocity, sigmas = message.twist.twist.linear, messages.sigmas(message.twist.covariance[:15:7])
    return GnssVelocity(messages.stamp_ns(message.header), messages.xyz(velocity), sigmas)


def velocity_of_twist(message: Any) -> GnssVelocity:
    return GnssVelocity(messages.stamp_ns(message.header), messages.xyz(message.twist.linear))


def fill_velocity(message: Any, velocity: GnssVelocity) -> None:
    messages.set_xyz(message.twist.twist.linear, velocity.velocity_enu_mps)
    messages.set_variances(message.twist.covariance, 7, velocity.sigma_enu_mps)


def _velocity_of_row(stamp_ns: int, row: columns.Row) -> GnssVelocity:
    sigma = columns.sigma(row, "sigma_velocity")
    velocity = row["vel_east"], row["vel_north"], -row.get("vel_down", math.nan)
    return GnssVelocity(stamp_ns, velocity, (sigma, sigma, 2 * sigma) if sigma else None)


FIX_TABLE = Table(
    "gnss",
    "fixes",
    {"latitude": ["lat"], "longitude": ["lon", "lng", "long"]},
    {
        "altitude": ["alt", "height"],
        "sigma_east": ["sde", "std_east"],
        "sigma_north": ["sdn", "std_north"],
        "sigma_up": ["sdu", "std_up", "sigma_down"],
        "status.status": [],
        "position_covariance_type": [],
        **{
            f"position_covariance{i}": [f"position_covariance[{i // 3};{i % 3}]"]
            for i in _SIGMAS.values()
        },
    },
    dict.fromkeys(["latitude", "longitude"], columns.DEGREES)
    | dict.fromkeys(["altitude", *_SIGMAS], columns.METRES),
    _fix_of_row,
)
VELOCITY_TABLE = Table(
    "gnss-velocity",
    "GNSS velocity",
    {"vel_north": ["vn", "vel_n"], "vel_east": ["ve", "vel_e"]},
    {"vel_down": ["vd", "vel_d"], "sigma_velocity": []},
    dict.fromkeys(["vel_north", "vel_east", "vel_down", "sigma_velocity"], columns.SPEEDS),
    _velocity_of_row,
)
