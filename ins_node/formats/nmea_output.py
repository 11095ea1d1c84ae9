"""One solution as NMEA 0183 sentences, for files and for the live node."""

from __future__ import annotations

import math
import operator
from datetime import datetime, timedelta
from functools import reduce
from typing import NamedTuple

from ins_node._types import Vec3

_KNOTS_PER_MPS = 3600.0 / 1852.0
_MINUTE_DECIMALS = 6  # 2 mm, and GGA stays within its 82 characters
_UNIX_EPOCH = datetime(1970, 1, 1)


class Solved(NamedTuple):
    stamp_ns: int  # Unix time
    place: Vec3 | None  # degrees, and the height above the ellipsoid. None is unknown or lost
    geoid_m: float  # above the ellipsoid
    sigma_ned_m: Vec3
    velocity_ned_mps: Vec3
    angles_deg: Vec3  # roll, pitch and heading
    sigma_angles_deg: Vec3
    has_north: bool
    heave_m: float  # upwards, or NaN
    reckoned: bool = False  # no sensor of position holds it now


def _sentence(*fields: str) -> str:
    body = ",".join(fields)
    return f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n"


def _angle(value_deg: float, digits: int, sides: str) -> str:
    unit = 10**_MINUTE_DECIMALS
    degrees, minutes = divmod(round(abs(value_deg) * 60 * unit), 60 * unit)
    whole, part = divmod(minutes, unit)
    return f"{degrees:0{digits}d}{whole:02d}.{part:0{_MINUTE_DECIMALS}d},{sides[value_deg < 0]}"


def _bearing(value_deg: float) -> str:
    return f"{round(value_deg, 2) % 360.0:.2f}"


def text(now: Solved, with_pashr: bool) -> str:
    """GGA, RMC, GST, HDT and XDR, and for a sonar PASHR. What is not known is left empty."""
    moment = _UNIX_EPOCH + timedelta(milliseconds=(now.stamp_ns + 500_000) // 1_000_000)
    time, date = f"{moment:%H%M%S}.{moment.microsecond // 1000:03d}", f"{moment:%d%m%y}"
    if now.place is None:
        found = [
            _sentence("GPGGA", time, *[""] * 4, "0", *[""] * 8),
            _sentence("GPRMC", time, "V", *[""] * 6, date, "", "", "N"),
        ]
    else:
        (lat, lon, height_m), (north, east, _) = now.place, now.velocity_ned_mps
        where = _angle(lat, 2, "NS"), _angle(lon, 3, "EW")
        geoid_m = round(now.geoid_m, 2)
        heights = f"{height_m - geoid_m:.2f}", "M", f"{geoid_m:.2f}", "M"
        knots = f"{math.hypot(north, east) * _KNOTS_PER_MPS:.2f}"
        course = _bearing(math.degrees(math.atan2(east, north)))
        quality, mode = ("6", "E") if now.reckoned else ("1", "A")
        sigmas = [f"{sigma_m:.3f}" for sigma_m in now.sigma_ned_m]
        found = [
            _sentence("GPGGA", time, *where, quality, "", "", *heights, "", ""),
            _sentence("GPRMC", time, "A", *where, knots, course, date, "", "", mode),
            _sentence("GPGST", time, *[""] * 4, *sigmas),
        ]
    roll, pitch, heading_deg = now.angles_deg
    heading = _bearing(heading_deg) if now.has_north else ""
    heave = f"{now.heave_m:+.2f}" if math.isfinite(now.heave_m) else ""
    attitude = heading, "T", f"{roll:+.2f}", f"{pitch:+.2f}", heave
    accuracies = [f"{sigma_deg:.3f}" for sigma_deg in now.sigma_angles_deg]
    held = str(int(now.place is not None and not now.reckoned))
    found.append(_sentence("GPHDT", heading, "T"))
    found.append(_sentence("GPXDR", "A", f"{pitch:.2f}", "D,PITCH,A", f"{roll:.2f}", "D,ROLL"))
    return "".join(found) + _sentence("PASHR", time, *attitude, *accuracies, held, "1") * with_pashr
