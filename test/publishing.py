"""Each driver's messages on a simulated trip, filled in as its own source fills them.

A filler takes a blank message, of rclpy or of rosbags, and the number of one of `Senses`' rows.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from driving import simulated
from scipy.spatial.transform import Rotation
from sensing import Senses

from ins_node.intake.messages import set_stamp, set_xyz

IMU, ODOMETRY = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"
POSE, PRESSURE = "geometry_msgs/msg/PoseWithCovarianceStamped", "sensor_msgs/msg/FluidPressure"
QUATERNION, NUMBER = "geometry_msgs/msg/QuaternionStamped", "std_msgs/msg/Float64"
GPS_FIX, DVL = "gps_msgs/msg/GPSFix", "marine_acoustic_msgs/msg/Dvl"
COMBINED, SENSOR_GPS = "px4_msgs/msg/SensorCombined", "px4_msgs/msg/SensorGps"
UPSIDE_DOWN = Rotation.from_euler("x", 180, degrees=True)
EACH = 5  # IMU samples to a row
TRIP = simulated("drive", "consumer", 16, rate_hz=25, rest_s=5, heading_deg=40)
SENSES = Senses(TRIP, EACH)
ROWS = range(len(SENSES.stamps))
HEADING = SENSES.heading % 360
LLA = np.column_stack(
    [getattr(TRIP.truth, name)[::EACH] for name in ("latitude_deg", "longitude_deg", "altitude_m")]
)
DOPPLER = SENSES.body_velocity(UPSIDE_DOWN)


class Stream(NamedTuple):
    topic: str
    message_type: str
    fill: object
    rows: range = ROWS
    each: int = EACH


def header(message, row, frame):
    set_stamp(message.header, SENSES.stamps[row])
    message.header.frame_id = frame


def set_yaw(quaternion, yaw_deg):
    half = math.radians(yaw_deg) / 2
    quaternion.w, quaternion.z = math.cos(half), math.sin(half)


def set_pose(pose, position, rotation):
    set_xyz(pose.position, position)
    q = pose.orientation
    q.x, q.y, q.z, q.w = rotation.as_quat().tolist()


def imu():
    def fill(message, sample):
        set_stamp(message.header, TRIP.imu.stamp_ns[sample])
        message.header.frame_id = "base_link"
        set_xyz(message.angular_velocity, TRIP.imu.gyro[sample])
        set_xyz(message.linear_acceleration, TRIP.imu.accel[sample])

    return Stream("/imu/data_raw", IMU, fill, range(len(TRIP.imu.stamp_ns)), 1)


def px4_imu():
    def fill(message, sample):
        message.timestamp = int(TRIP.imu.stamp_ns[sample]) // 1000
        message.gyro_rad[:] = TRIP.imu.gyro[sample] * [1, -1, -1]
        message.accelerometer_m_s2[:] = TRIP.imu.accel[sample] * [1, -1, -1]

    return Stream("/fmu/out/sensor_combined", COMBINED, fill, imu().rows, 1)


def px4_gnss(message_type=SENSOR_GPS, fix_type=lambda row: 3):
    def fill(message, row):
        report = getattr(message, "receiver", message)
        (lat, lon, height), (east, north, up) = LLA[row].tolist(), SENSES.velocity[row].tolist()
        # Each value, after its names in PX4's releases
        values = {
            "timestamp": SENSES.stamps[row] // 1000,
            "timestamp_sample": SENSES.stamps[0] // 1000 - 60 * 10**6,  # 0, and the clock's offset
            "lat": round(lat * 1e7),
            "lon": round(lon * 1e7),
            "alt": round(height * 1e3) - 47000,
            "alt_ellipsoid": round(height * 1e3),
            "latitude_deg latitude": lat,
            "longitude_deg longitude": lon,
            "altitude_ellipsoid_m altitude_ellipsoid": height,
            "altitude_msl_m altitude_msl": height - 47,
            "vel_e_m_s vel_east": east,
            "vel_n_m_s vel_north": north,
            "vel_d_m_s vel_down": -up,
            "s_variance_m_s speed_accuracy": 0.25,
            "eph": 0.5,
            "epv": 1.0,
            "fix_type": fix_type(row),
            "vel_ned_valid": True,
        }
        for part, (names, value) in itertools.product((message, report), values.items()):
            for name in names.split():
                if hasattr(part, name):
                    setattr(part, name, value)

    return Stream("/fmu/out/vehicle_gps_position", message_type, fill)


def gpsd(message_type=GPS_FIX):
    def fill(message, row):
        header(message, row, "gps")
        message.latitude, message.longitude, message.altitude = LLA[row].tolist()
        east, north, message.climb = SENSES.velocity[row].tolist()
        message.speed, message.track = (
            math.hypot(east, north),
            math.degrees(math.atan2(east, north)),
        )
        message.err, message.err_vert, message.err_speed = 1.0, 2.0, 0.5

    return Stream("/extended_fix", message_type, fill)


def septentrio_ins():
    def fill(message, row):
        gpsd().fill(message, row)
        message.track = math.atan2(*SENSES.velocity[row, 1::-1])
        status, message.position_covariance_type = message.status, 2
        status.position_source, status.motion_source, status.orientation_source = 1, 2, 2
        message.position_covariance[::4] = 0.25, 0.25, 1.0

    return Stream("/gpsfix", GPS_FIX, fill)


def septentrio(frame="gnss"):
    def fill(message, row):
        header(message, row, frame)
        set_pose(message.pose.pose, LLA[row, [1, 0, 2]], SENSES.attitude[row])
        message.pose.covariance[:15:7] = 0.25, 0.25, 1.0

    return Stream("/pose", POSE, fill)


def yaw(yaw_deg, frame):
    def fill(message, row):
        header(message, row, frame)
        set_yaw(message.quaternion, yaw_deg[row])

    return Stream("/heading", QUATERNION, fill)


def nmea(frame="gps"):
    return yaw(HEADING.round(3), frame)


def ublox(version):
    def fill(message, row):
        header(message, row, "gps")
        heading, accuracy = HEADING[row], 41234  # in 1e-5 deg
        set_yaw(message.orientation, {1: -heading - 90, 2: heading - 90, 3: 90 - heading}[version])
        sigma = accuracy / 1e4 if version == 2 else math.radians(accuracy * 1e-5)
        message.orientation_covariance[::4] = 1000.0, 1000.0, sigma**2 if row > 1 else 1000.0
        message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0

    return Stream("/navheading", IMU, fill)


def mavros(topic="/mavros/global_position/compass_hdg"):
    return Stream(topic, NUMBER, lambda message, row: setattr(message, "data", float(HEADING[row])))


def water_linked(frame="dvl_link"):
    def fill(message, row):
        header(message, row, frame)
        set_xyz(message.twist.twist.linear, DOPPLER[row])
        message.twist.covariance[:15:7], message.pose.covariance[21::7] = 1e-4, -1.0

    return Stream("/waterlinked_dvl_driver/odom", ODOMETRY, fill)


def dvl(**fields):
    def fill(message, row):
        header(message, row, "dvl_link")
        set_xyz(message.velocity, DOPPLER[row])
        message.velocity_covar[:], message.beam_velocity[:] = -1.0, 0.5
        sound = {"velocity_mode": 1, "num_good_beams": 4, "beam_velocities_valid": True}
        for name, value in (sound | fields).items():
            setattr(message, name, value)

    return Stream("/dvl/velocity_report", DVL, fill)


def lidar(topic="/kiss/odometry", frame="odom_lidar"):
    position, attitude = SENSES.drifted()

    def fill(message, row):
        header(message, row, frame)
        message.child_frame_id = "base_link"
        set_pose(message.pose.pose, position[row], attitude[row])
        message.pose.covariance[::7] = 0.1

    return Stream(topic, ODOMETRY, fill)


def wheels(topic="/odom"):
    def fill(message, row):
        header(message, row, "odom")
        message.child_frame_id = "base_link"
        set_xyz(message.pose.pose.position, (*SENSES.position[row, :2], 0))
        message.twist.twist.linear.x = math.hypot(*SENSES.velocity[row])

    return Stream(topic, ODOMETRY, fill)


def pressure(pascals, topic="/pressure"):
    def fill(message, row):
        header(message, row, "")
        message.fluid_pressure = float(pascals(row))

    return Stream(topic, PRESSURE, fill)


def amcl(rows=ROWS, age_s=0):
    """Its particles have collapsed, and its map lies at (20, 30) from the start."""

    def fill(message, row):
        header(message, row, "map")
        message.header.stamp.sec -= age_s if row == rows[0] else 0
        set_xyz(message.pose.pose.position, (*SENSES.position[row, :2] + [20, 30], 0))
        set_yaw(message.pose.pose.orientation, 90 - HEADING[row])
        message.pose.covariance[[0, 7, 35]] = -2.3e-13, 4.5e-13, -4.4e-16

    return Stream("/amcl_pose", POSE, fill, rows)
