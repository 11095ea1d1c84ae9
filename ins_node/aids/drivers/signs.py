"""What gives each driver away: its frames, and the way it fills its fields."""

from __future__ import annotations

import math
import re
from collections import deque
from enum import Enum
from typing import Any

from ins_node.intake import messages

_RECENT = 10  # messages: more than a glitch lasts
_ON_VEHICLE = re.compile(r"gps|gnss|navsat|nmea|antenna|base_|imu|\bins\b", re.I)
_WHEELS = re.compile(r"wheel|encoder|diff_?(drive|cont)", re.I)
_LIDAR_OR_CAMERA = re.compile(
    r"visual|camera|stereo|rgbd|t265|realsense|rf2o|laser|lidar|velodyne|livox|slam|loam|rtabmap"
    r"|(?<![a-z])(zed[a-z]?|oak|vo|vio|vins|icp|ndt|lio|dlo|dlio|glim)(?![a-z])",
    re.I,
)
_UNDER_WATER_PA = 110e3  # more than the air has anywhere above ground
_RELATIVE_PA = 5e3, 25e3  # from zero, that is water: the air is so thin only above 10 km
_SLOW_DEG = 0.01  # a kilometre, which is more than a receiver moves within the recent messages
UBLOX_UNKNOWN_RAD2 = 1000.0


class Sign(Enum):
    YES = "yes"  # these two are final
    NO = "no"
    MAYBE = "maybe"  # it is not safe to read the message in either way
    NONE = "none"  # nothing points to this driver so far


class Heard:
    """A topic so far."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.recent: deque[Any] = deque(maxlen=_RECENT)
        self.first: Any = None
        self.latest: Any = None

    def add(self, message: Any) -> None:
        self.first, self.latest = self.first if self.recent else message, message
        self.recent.append(message)

    @property
    def frame(self) -> str:
        return messages.frame_name(self.latest.header.frame_id)


def _if(condition: object) -> Sign:
    return Sign.YES if condition else Sign.NO


def _is_whole(value: float) -> bool:
    return abs(value) < 1e9 and abs(value - round(value)) < 1e-6


def nmea_navsat_driver(heard: Heard) -> Sign:
    """A pure yaw from 0 to 360 degrees, with the few decimals of an HDT sentence."""
    w, x, y, z = messages.wxyz(heard.latest.quaternion)
    if math.isnan(w + z) or not (x or y or z):  # an empty sentence, or an empty message
        return Sign.NONE
    if x or y or z < 0:
        return Sign.NO
    as_written = _is_whole(math.degrees(2 * math.atan2(z, w)) * 1e4)
    in_its_frame = heard.frame.rpartition("/")[2] == "gps"
    return _if(as_written) if as_written == in_its_frame else Sign.MAYBE


def ublox(heard: Heard) -> Sign:
    imu = heard.latest
    absent = imu.angular_velocity_covariance[0] == imu.linear_acceleration_covariance[0] == -1
    return _if(absent and imu.orientation_covariance[0] == UBLOX_UNKNOWN_RAD2)


def ublox_1(heard: Heard) -> Sign:
    """Nothing in a message tells its releases for ROS 1 from its mended source."""
    from_ros_1 = hasattr(heard.latest.header, "seq")
    return Sign.MAYBE if from_ros_1 and ublox(heard) is Sign.YES else Sign.NO


def ublox_2(heard: Heard) -> Sign:
    """The receiver counts its accuracy in 1e-5 deg. One change mended both its scale and yaw."""
    if ublox(heard) is Sign.NO or hasattr(heard.latest.header, "seq"):
        return Sign.NO
    if (variance := heard.latest.orientation_covariance[8]) == UBLOX_UNKNOWN_RAD2:
        return Sign.NONE
    sigma = messages.sigma(variance) or 0.0
    released, mended = _is_whole(sigma * 1e4), _is_whole(math.degrees(sigma) * 1e5)
    return Sign.MAYBE if released == mended else _if(released)


def never(heard: Heard) -> Sign:
    """For a driver that only its topic's name gives away."""
    return Sign.NO


def water_linked(heard: Heard) -> Sign:
    if heard.latest.child_frame_id or not heard.frame or messages.is_world(heard.frame):
        return Sign.NO
    # It sets these only with its first report of dead reckoning.
    marked = all(variance == -1 for variance in heard.latest.pose.covariance[21::7])
    return Sign.YES if marked or heard.frame == "dvl_link" else Sign.NONE


def septentrio(heard: Heard) -> Sign:
    """Its frame is the receiver's and not a world's, and degrees hardly change."""
    if messages.is_world(heard.frame) or not _ON_VEHICLE.search(heard.frame):
        return Sign.NO
    x, y, _ = messages.xyz(heard.latest.pose.pose.position)
    if not math.hypot(x, y) < 1e9:  # it has no fix
        return Sign.NONE
    before = messages.xyz(heard.recent[0].pose.pose.position)[:2]
    moved = _SLOW_DEG < math.dist((x, y), before) < 1e9
    if moved or abs(x) > 180 or abs(y) > 90 or math.hypot(x, y) < 1:  # the last is open sea
        return Sign.NO
    return Sign.YES if heard.frame == "gnss" else Sign.MAYBE


def septentrio_ins(heard: Heard) -> Sign:
    """Its GNSS receivers state a full covariance, and give their track in degrees."""
    fix, status = heard.latest, heard.latest.status
    sources = status.position_source, status.motion_source, status.orientation_source
    marked = sources == (1, 2, 2) and fix.position_covariance_type == 2
    return _if(marked and not abs(fix.track) > math.pi)


def kiss_icp(heard: Heard) -> Sign:
    return _if(heard.frame == "odom_lidar")


def lidar_or_camera(heard: Heard) -> Sign:
    """By its names, or else by a pose that climbs while the twist stays empty."""
    odometry = heard.latest
    if _WHEELS.search(heard.topic):
        return Sign.NO
    now, before = (messages.xyz(each.pose.pose.position) for each in (odometry, heard.recent[0]))
    if _LIDAR_OR_CAMERA.search(f"{heard.topic} {heard.frame} {odometry.child_frame_id}"):
        return Sign.YES if any(now) else Sign.NONE
    if any(messages.xyz(odometry.twist.twist.linear)):
        return Sign.NO
    return _if(now[2] != before[2]) if math.dist(now, before) > 0 else Sign.NONE


def depth_gauge(heard: Heard) -> Sign:
    """At the surface, nothing but its name tells it from a barometer."""
    recent_pa, (low_pa, high_pa) = [each.fluid_pressure for each in heard.recent], _RELATIVE_PA
    deep = all(pa > _UNDER_WATER_PA for pa in recent_pa)
    from_zero = heard.first.fluid_pressure < low_pa
    relative = from_zero and all(low_pa < pa < high_pa for pa in recent_pa)
    return Sign.YES if len(recent_pa) == _RECENT and (deep or relative) else Sign.NONE
