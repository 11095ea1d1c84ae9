"""The Earth's field at a place and a time, from the World Magnetic Model."""

from __future__ import annotations

import math
from typing import NamedTuple

from ins_node._types import Vec3
from ins_node.environment import extras

_YEAR_NS = 365.2425 * 86_400e9
_DATES = (1990.0, 2100.0)  # a stamp outside these years counts from a boot or a simulation's start
_FIRST_YEAR = 2010.0  # of the models that pygeomag holds
_LAST_DAY = 0.003  # of a year
_UNDATED_YEARS = 10.0  # how far the true date may then be
# What the level field is uncertain by: the model's own error, and the change in a year.
_MODEL_TESLA, _YEARLY_TESLA = 130e-9, 50e-9
_HEIGHTS_M = (-1e3, 850e3)  # for which the model holds
_UNKNOWN_RAD = math.radians(10.0)  # the size of the declination where most people live


class EarthField(NamedTuple):
    """The strengths are 0 where they are not known."""

    declination_rad: float = 0.0
    declination_sigma_rad: float = 0.0
    level_tesla: float = 0.0
    down_tesla: float = 0.0
    caveat: str = ""  # why the declination may be off, for the user


def earth_field(lla: Vec3, stamp_ns: int) -> EarthField:
    """`lla` is in radians and metres. The height may be NaN."""
    try:
        from pygeomag import GeoMag
    except ImportError:
        caveat = (
            "The magnetic declination is taken to be 0, since magnetometer.declination is not set "
            f"and the World Magnetic Model is not installed. {extras.missing('pygeomag')}"
        )
        return EarthField(0.0, _UNKNOWN_RAD, caveat=caveat)
    begins, ends = GeoMag().life_span
    stamped = 1970.0 + stamp_ns / _YEAR_NS
    year = min(max(stamped, _FIRST_YEAR), ends - _LAST_DAY)
    off_years, caveat = abs(year - stamped), ""
    if not _DATES[0] < stamped < _DATES[1]:
        year, off_years = (begins + ends) / 2, _UNDATED_YEARS
        caveat = "the stamps are not dates. For a recording of another year,"
    elif off_years > _LAST_DAY:
        cure = "Upgrade pygeomag, or" if stamped > year else "To do better,"
        caveat = f"the World Magnetic Model does not cover {math.floor(stamped)}. {cure}"
    height_m = 0.0 if math.isnan(lla[2]) else min(max(lla[2], _HEIGHTS_M[0]), _HEIGHTS_M[1])
    latitude, longitude = math.degrees(lla[0]), math.remainder(math.degrees(lla[1]), 360.0)
    field = GeoMag(base_year=int(year)).calculate(latitude, longitude, height_m / 1e3, year)
    if caveat:
        caveat = (
            f"The magnetic declination is that of {int(year)}, {field.d:.1f} deg, since {caveat} "
            "set magnetometer.declination."
        )
    level_tesla = field.h * 1e-9
    sigma_rad = math.atan2(math.hypot(_MODEL_TESLA, _YEARLY_TESLA * off_years), level_tesla)
    return EarthField(math.radians(field.d), sigma_rad, level_tesla, field.z * 1e-9, caveat)
