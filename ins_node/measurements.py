"""What the navigator takes in. Public. Stamps are integer nanoseconds on the sensors' clock."""

from __future__ import annotations

from ins_node.aids.barometer import Pressure
from ins_node.aids.body_velocity_formats import BodyVelocity
from ins_node.aids.depth import Depth
from ins_node.aids.gnss import GnssFix, GnssVelocity
from ins_node.aids.heading_formats import Heading
from ins_node.aids.initial_pose import PoseReset
from ins_node.aids.magnetometer import MagneticField
from ins_node.aids.pose_formats import MapPose, OdometryPose
from ins_node.aids.ranges import Range
from ins_node.aids.wheel_formats import WheelSpeed
from ins_node.intake.measurements import Aid, ImuBlock, Measurement, StaticTransform

__all__ = [
    "Aid",
    "BodyVelocity",
    "Depth",
    "GnssFix",
    "GnssVelocity",
    "Heading",
    "ImuBlock",
    "MagneticField",
    "MapPose",
    "Measurement",
    "OdometryPose",
    "PoseReset",
    "Pressure",
    "Range",
    "StaticTransform",
    "WheelSpeed",
]
