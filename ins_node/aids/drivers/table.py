"""The drivers and their conventions. docs/drivers.md has the same table for users."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ins_node.aids.drivers import conversions, px4, signs
from ins_node.aids.drivers.signs import Heard, Sign
from ins_node.aids.heading_formats import QUATERNION_TYPE
from ins_node.aids.pose_formats import MESSAGE_TYPE as POSE_TYPE
from ins_node.intake.messages import IMU_TYPE

AUTO, STANDARD = "auto", "standard"
GPS_FIX_TYPES = ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix")  # the second is ROS 1's
DVL_TYPE = "marine_acoustic_msgs/msg/Dvl"
_ODOMETRY = ("nav_msgs/msg/Odometry",)


@dataclass(frozen=True, eq=False)
class Driver:
    name: str  # as a value of `driver`
    input: str  # the key of the input that it feeds
    types: tuple[str, ...]
    words: str  # who it is and what it does, after "It comes from"
    _: KW_ONLY
    read: Callable[[Any], Any] | None = None  # None reads it as the input does. It may give None.
    topic: str = ""  # a pattern for the names that give it away
    sign: Callable[[Heard], Sign] | None = None  # None where the type says enough
    # Other inputs that take its type. The first kind make poor use of it, the second misread it.
    unfit_for: tuple[str, ...] = ()
    wrong_for: tuple[str, ...] = ()
    stamped: bool = True  # else it counts from its arrival
    latched: bool = False  # its last message is asked for, and still holds


# For one input and one type, the first that fits holds.
DRIVERS = (
    Driver("px4", "imu", (px4.IMU_TYPE,), "PX4, in forward-right-down axes", read=px4.imu),
    Driver("px4", "gnss", px4.GNSS_TYPES, "PX4's receiver", read=px4.fix),
    Driver("px4", "velocity", px4.GNSS_TYPES, "PX4's receiver", read=px4.velocity),
    Driver("gps_msgs", "gnss", GPS_FIX_TYPES, "a receiver, as a GPSFix", read=conversions.gps_fix),
    Driver(
        "septentrio_ins",
        "velocity",
        GPS_FIX_TYPES,
        "a Septentrio INS, whose track is in radians from east",
        read=conversions.track_from_east,
        sign=signs.septentrio_ins,
    ),
    Driver(
        "gps_msgs",
        "velocity",
        GPS_FIX_TYPES,
        "a receiver, as speed, track and climb",
        read=conversions.gps_velocity,
    ),
    Driver(
        "septentrio",
        "gnss",
        (POSE_TYPE,),
        "Septentrio's driver, which puts longitude and latitude into x and y",
        read=conversions.degrees_in_pose,
        sign=signs.septentrio,
        wrong_for=("poses", "odometry"),
    ),
    Driver(
        "nmea_navsat_driver",
        "heading",
        (QUATERNION_TYPE,),
        "nmea_navsat_driver, whose yaw is a compass heading",
        read=conversions.compass_in_yaw,
        sign=signs.nmea_navsat_driver,
    ),
    Driver(
        "ublox_1",
        "heading",
        (IMU_TYPE,),
        "ublox_gps 1.3 to 1.5, whose yaw points backwards",
        read=conversions.ublox_1,
        sign=signs.ublox_1,
    ),
    Driver(
        "ublox_2",
        "heading",
        (IMU_TYPE,),
        "ublox_gps 2.0 to 2.3, whose yaw is the compass heading less 90 degrees",
        read=conversions.ublox_2,
        sign=signs.ublox_2,
    ),
    Driver(
        "ublox",
        "heading",
        (IMU_TYPE,),
        "ublox_gps, and holds only the heading of two antennas",
        sign=signs.ublox,
        unfit_for=("imu",),
    ),
    Driver(
        "mavros",
        "heading",
        ("std_msgs/msg/Float64",),
        "mavros, in degrees clockwise from north and with no stamp",
        read=conversions.compass_degrees,
        topic=r"/compass_hdg$",
        sign=signs.never,
        stamped=False,
    ),
    Driver(
        "marine_acoustic_msgs",
        "body_velocity",
        (DVL_TYPE,),
        "a Doppler log, with z down unless TF or mount_rpy gives its axes",
        read=conversions.dvl,
    ),
    Driver(
        "water_linked",
        "body_velocity",
        _ODOMETRY,
        "a Water Linked Doppler log, with z down unless TF or mount_rpy gives its axes",
        read=conversions.water_linked,
        sign=signs.water_linked,
        wrong_for=("speed", "poses", "odometry"),
    ),
    Driver(
        "kiss_icp",
        "odometry",
        _ODOMETRY,
        "KISS-ICP, which gives a lidar's poses and no twist",
        topic=r"/kiss/",
        sign=signs.kiss_icp,
        unfit_for=("speed",),
    ),
    Driver(
        "lidar_or_camera",
        "odometry",
        _ODOMETRY,
        "lidar or visual odometry",
        sign=signs.lidar_or_camera,
        unfit_for=("speed",),
    ),
    Driver(
        "depth_gauge",
        "depth",
        ("sensor_msgs/msg/FluidPressure",),
        "a gauge under water",
        topic=r"depth|(?<![a-z])bar_?(02|30|100)|ms5837",
        sign=signs.depth_gauge,
        wrong_for=("pressure",),
    ),
    Driver(
        "amcl",
        "poses",
        (POSE_TYPE,),
        "AMCL, which latches its last pose until the robot moves",
        topic=r"/amcl_pose$",
        sign=signs.never,
        read=conversions.amcl,
        latched=True,
    ),
)
