"""What a vessel's other instruments need: the heave, and NMEA sentences."""

from __future__ import annotations

import contextlib
import functools
import math
import struct

import numpy as np

from ins_node._types import Array
from ins_node.aids.control_status import NO_HEADING, TRACKED
from ins_node.errors import InsError
from ins_node.formats import geoid, nmea_output
from ins_node.formats.messages import cdr
from ins_node.geometry.vector import vec

_GEOID_DECIMALS = 2  # of a degree: the geoid rises by centimetres over that kilometre


def pack_heave(row: Array) -> bytes | None:
    heave_m = float(row["heave_m"])
    return cdr.PREAMBLE + struct.pack("<d", heave_m) if math.isfinite(heave_m) else None


@functools.lru_cache(maxsize=4)
def _geoid_m(latitude_deg: float, longitude_deg: float) -> float:
    """Zero without the model, so that a reader who adds it to the altitude is still right."""
    with contextlib.suppress(InsError, OSError):
        if grid := geoid.find():
            return float(geoid.heights_m(grid, *np.array([[latitude_deg], [longitude_deg]]))[0])
    return 0.0


def pack_nmea(row: Array) -> bytes:
    lat, lon, height_m = (float(row[f]) for f in ("latitude_deg", "longitude_deg", "altitude_m"))
    placed = row["position_known"] and math.isfinite(lat)
    now = nmea_output.Solved(
        int(row["stamp_ns"]),
        (lat, lon, height_m) if placed else None,
        _geoid_m(round(lat, _GEOID_DECIMALS), round(lon, _GEOID_DECIMALS)) if placed else 0.0,
        vec(row["sigma_position_ned_m"]),
        vec(row["velocity_ned_mps"]),
        vec(row["roll_pitch_heading_deg"]),
        vec(row["sigma_roll_pitch_heading_deg"]),
        row["heading_source"] != NO_HEADING,
        float(row["heave_m"]),
        reckoned=row["position_mode"] != TRACKED,
    )
    return cdr.pack_string(nmea_output.text(now, with_pashr=True))
