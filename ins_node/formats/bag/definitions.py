"""Decodes the drivers' own types, which no ROS installation need have.

PX4 changes its fields between releases, so a bag's own definition is used where it has one.
Otherwise, as in Humble's sqlite3, the length of a message picks one of the released layouts.
The type of another package's aid is known only by the bag's definition.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from ins_node.aids.drivers import px4
from ins_node.aids.drivers.table import DVL_TYPE, GPS_FIX_TYPES
from ins_node.formats.bag import decoding
from ins_node.formats.bag.compression import DamagedError
from ins_node.formats.bag.storage import Channel, Storage

Layout = tuple[tuple[str, str], ...]  # types, each with its fields as in a .msg file
_MOST_FIELDS = 500  # in a bag's definition; PX4's longest of these has under 60
_FIELD = re.compile(r"([A-Za-z][\w/]*(?:\[\d{0,2}\])?)\s+([a-z]\w*)(?:\s+[^=]*)?", re.ASCII)


def _fields(groups: str) -> str:
    """`int32 a b; bool c` as the lines of a .msg file."""
    split = (group.split() for group in groups.split(";"))
    return "\n".join(f"{kind} {name}" for kind, *names in split for name in names)


_GPS_STATUS = _fields(
    "std_msgs/Header header; uint16 satellites_used; int32[] used; uint16 satellites_visible;"
    "int32[] visible elevation azimuth snr; int16 status;"
    "uint16 motion_source orientation_source position_source"
)
_GPS_FIX = _fields(
    "std_msgs/Header header; GPSStatus status; float64 latitude longitude altitude track speed "
    "climb pitch roll dip time gdop pdop hdop vdop tdop err err_horz err_vert err_track err_speed "
    "err_climb err_time err_pitch err_roll err_dip; float64[9] position_covariance;"
    "uint8 position_covariance_type"
)
_DVL = _fields(
    "std_msgs/Header header; uint8 velocity_mode dvl_type; geometry_msgs/Vector3 velocity;"
    "float64[9] velocity_covar; float64 altitude course_gnd speed_gnd; uint8 num_good_beams;"
    "float32 sound_speed; bool beam_ranges_valid beam_velocities_valid;"
    "geometry_msgs/Vector3[4] beam_unit_vec; float64[4] range;"
    "float32[4] range_covar beam_quality beam_velocity beam_velocity_covar"
)
# Of PX4's, only the fields that are used have their names.
_COMBINED = _fields(
    "uint64 timestamp; float32[3] gyro_rad; uint32 a; int32 accelerometer_timestamp_relative;"
    "float32[3] accelerometer_m_s2; uint32 b; uint8[3] c"
)
_STAMPS = "uint64 timestamp timestamp_sample; uint32 a"
_SCALED = "int32 lat lon alt alt_ellipsoid"
_DEGREES = "float64 latitude_deg longitude_deg altitude_msl_m altitude_ellipsoid_m"


def _receiver(head: str, words: int, tail_bytes: int) -> str:
    """`words` of four bytes lie between the accuracy and the velocity."""
    return _fields(
        f"{head}; float32 s_variance_m_s b; uint8 fix_type; float32 eph epv; uint32[{words}] c;"
        "float32 vel_m_s vel_n_m_s vel_e_m_s vel_d_m_s d; bool vel_ned_valid; int32 e; uint64 f;"
        f"uint8[{tail_bytes}] g"
    )


_PX4 = {
    px4.IMU_TYPE: [_COMBINED],
    "px4_msgs/msg/VehicleGpsPosition": [_receiver(f"uint64 timestamp; {_SCALED}", 5, 13)],  # 1.13
    "px4_msgs/msg/SensorGps": [
        _receiver(f"uint64 timestamp; uint32 a; {_SCALED}", 6, 16),  # 1.13
        _receiver(f"{_STAMPS}; {_SCALED}", 6, 21),  # 1.14
        _receiver(f"{_STAMPS}; {_DEGREES}", 6, 23),  # 1.15 and 1.16
        _receiver(f"{_STAMPS}; {_DEGREES}", 6, 27),  # 1.17
        _receiver(f"{_STAMPS}; {_DEGREES}", 6, 40),  # 1.18
    ],
}
_RELEASED: dict[str, list[Layout]] = {
    **{name: [] for name in px4.GNSS_TYPES},
    **{name: [((name, fields),) for fields in layouts] for name, layouts in _PX4.items()},
    **{
        n: [((n, _GPS_FIX), (n.replace("GPSFix", "GPSStatus"), _GPS_STATUS))] for n in GPS_FIX_TYPES
    },
    DVL_TYPE: [((DVL_TYPE, _DVL),)],
}


def has_own_layout(channel: Channel) -> bool:
    return channel.message_type in _RELEASED


class Decoder:
    def __init__(self, storages: Sequence[Storage]) -> None:
        self._storages = storages
        self._layouts: dict[str, list[Layout]] = {}

    def decode(self, channel: Channel, payload: bytes) -> Any:
        if not has_own_layout(channel) and decoding.is_standard(channel):
            return decoding.decode(channel, payload)
        if (name := channel.message_type) not in self._layouts:
            self._layouts[name] = self._in_bag(name) or _RELEASED.get(name, [])
        for layout in self._layouts[name]:
            if store := _typestore(channel.encoding, layout):
                with suppress(DamagedError):
                    return decoding.decode_by(store, channel, payload)
        raise DamagedError

    def _in_bag(self, name: str) -> list[Layout]:
        if name.startswith("px4_msgs/") or name not in _RELEASED:
            for storage in self._storages:
                layout = _parsed(name, storage.definition(name))
                if layout and _typestore("cdr", layout):
                    return [layout]
        return []


@cache
def _typestore(encoding: str, layout: Layout) -> Any:
    """None if it is no valid definition."""
    try:
        return decoding.new_typestore(encoding, layout)
    except Exception:  # a parser and generated code, which fail in many ways
        return None


def _parsed(name: str, text: str) -> Layout:
    """rosbags turns a definition into code, so it gets nothing of one but plain fields."""
    fields: dict[str, list[str]] = {name: []}
    for line in (line.partition("#")[0].strip() for line in text.splitlines()):
        if inner := re.fullmatch(r"MSG: (\w+)/(?:msg/)?(\w+)", line, re.ASCII):
            fields[name := f"{inner[1]}/msg/{inner[2]}"] = []
        elif field := _FIELD.fullmatch(line):
            fields[name].append(f"{field[1]} {field[2]}")
        elif line and "=" not in line:  # neither a constant nor a rule between types
            return ()
    if not all(fields.values()) or sum(map(len, fields.values())) > _MOST_FIELDS:
        return ()
    return tuple((each, "\n".join(lines)) for each, lines in fields.items())
