"""Each driver's messages as measurements."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from ins_node._types import Vec3
from ins_node.aids import body_velocity_formats, gnss_formats, heading_formats, pose_formats
from ins_node.aids.body_velocity_formats import BodyVelocity
from ins_node.aids.drivers.signs import UBLOX_UNKNOWN_RAD2
from ins_node.aids.gnss_formats import GnssFix, GnssVelocity
from ins_node.aids.heading_formats import Heading
from ins_node.aids.pose_formats import MapPose
from ins_node.intake import messages

_UNKNOWN: Vec3 = (math.nan, math.nan, math.nan)
_SIGMAS_IN_95 = 2.0  # a GPSFix gives its errors at 95 %
_WATER_TRACK, _FEWEST_BEAMS = 2, 3  # a Dvl's velocity_mode; for three axes


def compass_in_yaw(message: Any) -> Heading:
    heading_deg = math.degrees(messages.yaw(message.quaternion))
    return replace(heading_formats.of_message(message), heading_deg=heading_deg, q=None)


def ublox_1(message: Any) -> Heading:
    heading = heading_formats.of_message(message)
    if message.orientation_covariance[0] != UBLOX_UNKNOWN_RAD2:  # `ins play` has converted it
        return heading
    return replace(
        heading, heading_deg=-90 - math.degrees(messages.yaw(message.orientation)), q=None
    )


def ublox_2(message: Any) -> Heading:
    heading, variance = heading_formats.of_message(message), message.orientation_covariance[8]
    if message.orientation_covariance[0] != UBLOX_UNKNOWN_RAD2 or variance == UBLOX_UNKNOWN_RAD2:
        return heading
    heading_deg, tenths = (
        90 + math.degrees(messages.yaw(message.orientation)),
        messages.sigma(variance),
    )
    return replace(heading, heading_deg=heading_deg, sigma_deg=tenths and tenths / 10, q=None)


def compass_degrees(message: Any) -> Heading:
    """The reader stamps it."""
    return Heading(0, float(message.data))


def water_linked(message: Any) -> BodyVelocity:
    return replace(body_velocity_formats.of_message(message), z_down=True)


def dvl(message: Any) -> BodyVelocity:
    """A log that reports no beams leaves their count and both their flags empty.

    Water Linked's drivers fill in the beams' velocities, and clear their flag without a lock.
    """
    has_beams = message.beam_ranges_valid or message.beam_velocities_valid or message.num_good_beams
    disowned = not message.beam_velocities_valid and any(abs(v) > 0 for v in message.beam_velocity)
    lost = disowned or (has_beams and message.num_good_beams < _FEWEST_BEAMS)
    return BodyVelocity(
        messages.stamp_ns(message.header),
        _UNKNOWN
        if lost or message.velocity_mode == _WATER_TRACK
        else messages.xyz(message.velocity),
        # Here -1 marks an unknown variance, and not an axis that is absent.
        messages.axis_sigmas([max(each, 0.0) for each in message.velocity_covar[::4]]),
        messages.frame_name(message.header.frame_id),
        z_down=True,
    )


def amcl(message: Any) -> MapPose:
    return replace(pose_formats.from_message(MapPose, message), holds=True)


def degrees_in_pose(message: Any) -> GnssFix:
    longitude, latitude, height_m = messages.xyz(message.pose.pose.position)
    return GnssFix(
        messages.stamp_ns(message.header),
        latitude,
        longitude,
        height_m,
        messages.sigmas(message.pose.covariance[:15:7]),
        frame_id=messages.frame_name(message.header.frame_id),
    )


def _sigmas_of_95(level: float, vertical: float) -> Vec3 | None:
    level, vertical = (float(each) / _SIGMAS_IN_95 for each in (level, vertical))
    return (level, level, vertical if vertical > 0 else 2 * level) if level > 0 else None


def gps_fix(message: Any) -> GnssFix:
    """gpsd_client leaves the covariance empty, and puts the level error in `err`."""
    fix = gnss_formats.fix_of_message(message)
    level_m = message.err_horz if message.err_horz > 0 else message.err
    sigma_m = fix.sigma_enu_m or _sigmas_of_95(level_m, message.err_vert)
    return replace(fix, sigma_enu_m=sigma_m, status=min(fix.status, 2))  # a NavSatFix's best


def _along_track(message: Any, track_rad: float) -> GnssVelocity | None:
    speed_mps, sigma_mps = float(message.speed), _sigmas_of_95(message.err_speed, message.err_climb)
    # Fields that are never filled in must not pass for rest. A receiver at rest gives no track.
    filled = speed_mps or track_rad or sigma_mps
    if message.status.status == -1 or not (filled and math.isfinite(speed_mps + track_rad)):
        return None
    east_mps, north_mps = speed_mps * math.sin(track_rad), speed_mps * math.cos(track_rad)
    velocity_mps = east_mps, north_mps, float(message.climb)
    return GnssVelocity(messages.stamp_ns(message.header), velocity_mps, sigma_mps)


def gps_velocity(message: Any) -> GnssVelocity | None:
    return _along_track(message, math.radians(message.track))


def track_from_east(message: Any) -> GnssVelocity | None:
    filled = message.speed or message.track
    return _along_track(message, math.pi / 2 - message.track) if filled else None
