"""GNSS position and velocity: taking hold, fusing, and recovering from lock-out."""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Record, Vec3
from ins_node.aids import common
from ins_node.aids.common import FIX, GNSS_VELOCITY, NO_HEADING, RESET, WHEEL, Event
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    add_scaled,
    cross,
    dot,
    norm,
    rotate,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import mechanization, relocation, update
from ins_node.inertial.error_model import ATTITUDE, GNSS_DELAY, POSITION, VELOCITY, add_outer
from ins_node.inertial.estimator import horizontal_sigma, local_axes, point, variance_along
from ins_node.measurements import GnssFix, GnssVelocity

DELAY_SIGMA_S = 0.05  # between the receiver's stamps and the IMU's
_GATE = 6.0
_LEAST_SIGMA_M, _USELESS_SIGMA_M = 0.02, 1e3
_LEAST_SIGMA_MPS = 0.02
UNKNOWN_SPEED_MPS = 20.0
# Rejected fixes are believed after this long. Near ones mean an overconfident filter; far ones
# are more likely the receiver's fault.
_NEAR_M, _NEAR_PATIENCE_S, _FAR_PATIENCE_S = 15.0, 2.0, 25.0
_ACQUIRING_S = 3.0
_UNKNOWN_HEADING_RAD = math.radians(30.0)

STATE = record_type(
    holding=np.bool_,
    correlation_time_s=float,
    lasting_sigma_m=3,  # of error that averaging cannot remove
    wandered_ns=np.int64,
    acquiring_since_ns=np.int64,
    lock_out_ns=np.int64,
)


def fix_event(fix: GnssFix, lever_b: Vec3, default_sigma_m: float) -> Event | None:
    """None for a fix that says nothing. A missing altitude stays NaN."""
    east, north, up = fix.sigma_enu_m or (default_sigma_m, default_sigma_m, 2 * default_sigma_m)
    lat, lon, height = fix.latitude_deg, fix.longitude_deg, fix.altitude_m
    if fix.status < 0 or not (abs(lat) <= 90 and abs(lon) <= 360) or lat == lon == 0:
        return None
    if not (0 <= east < _USELESS_SIGMA_M and 0 <= north < _USELESS_SIGMA_M):
        return None
    if not (-12e3 < height < 1e6 and 0 <= up < _USELESS_SIGMA_M):
        height, up = math.nan, 0.0
    north, east, up = (max(sigma, _LEAST_SIGMA_M) for sigma in (north, east, up))
    lla = math.radians(lat), math.radians(lon), height
    return common.event(FIX, lla, (north, east, up), lever_b)


def velocity_event(velocity: GnssVelocity, lever_b: Vec3, default_sigma: float) -> Event | None:
    east, north, up = velocity.velocity_enu_mps
    sigmas = velocity.sigma_enu_mps or (default_sigma, default_sigma, 2 * default_sigma)
    if not (math.hypot(east, north) < 1e4 and 0 <= sigmas[0] < 100 and 0 <= sigmas[1] < 100):
        return None
    # Drivers that know only speed and course leave the vertical at exactly zero.
    down = -up if 0 < abs(up) < 1e4 and 0 <= sigmas[2] < 100 else math.nan
    s_east, s_north, s_up = (max(sigma, _LEAST_SIGMA_MPS) for sigma in sigmas)
    return common.event(GNSS_VELOCITY, (north, east, down), (s_north, s_east, s_up), lever_b)


@kernel
def _lla(estimator: Record, fix: Record) -> Vec3:
    lat, lon, height = vec(fix["value"])
    if math.isnan(height):
        height = wgs84.vertical(point(estimator, vec(fix["lever_b"]))[0])[1]
    return lat, lon, height


@kernel
def _position_rows(estimator: Record, fix: Record) -> None:
    update.begin(estimator)
    r_e, v_e, lever_e = point(estimator, vec(fix["lever_b"]))
    lat, lon, height = _lla(estimator, fix)
    ago_s = common.age_s(estimator, fix) + float(estimator["estimate"][GNSS_DELAY])
    miss_e = sub(add_scaled(r_e, v_e, -ago_s), wgs84.to_ecef(lat, lon, height))
    north_east_down = local_axes(estimator)
    for row in range(2 if math.isnan(fix["value"][2]) else 3):
        axis_e, sigma_m = north_east_down[row], float(fix["sigma"][row])
        jacobian = update.position_row(estimator, row, axis_e, miss_e, lever_e, sigma_m)
        jacobian[GNSS_DELAY] = -dot(axis_e, v_e)


@kernel
def _wander(estimator: Record, context: Record, state: Record, fix: Record) -> None:
    """Let position follow the lasting error, which would else be taken for heading and bias.

    A parked vehicle stays put, and catches up when it leaves.
    """
    before_m, lasting_m = vec(state["lasting_sigma_m"]), vec(fix["sigma"])
    if not state["correlation_time_s"]:
        return
    store(state["lasting_sigma_m"], lasting_m)
    if not state["holding"]:
        return
    faded = 0.0
    if not context["at_rest"]:
        elapsed_s = common.seconds_since(estimator, state["wandered_ns"])
        faded = 1.0 - math.exp(-elapsed_s / state["correlation_time_s"])
        state["wandered_ns"] = estimator["stamp_ns"]
    for i, axis_e in enumerate(local_axes(estimator)):
        variance = 2.0 * faded * lasting_m[i] ** 2 + max(before_m[i] - lasting_m[i], 0.0) ** 2
        add_outer(estimator["covariance"], POSITION, POSITION, axis_e, scale(axis_e, variance))


@kernel
def fuse_fix(estimator: Record, context: Record, state: Record, fix: Record) -> None:
    report = context["reports"][FIX]
    context["antenna_m2"] = dot(vec(fix["lever_b"]), vec(fix["lever_b"]))
    adrift = context["tethered"] or context["lost_sigma_m"] > 0.0
    _position_rows(estimator, fix)
    _wander(estimator, context, state, fix)
    estimator["parked"] = context["at_rest"]
    if not context["georeferenced"] or adrift:
        _take_hold(estimator, context, state, fix, context["tethered"])
    elif not state["holding"] and context["heading_source"] == NO_HEADING:
        _take_hold(estimator, context, state, fix, False)
    elif common.try_fuse(estimator, report, _GATE, True):
        state["holding"] = True
    elif not state["holding"]:  # the position configured was only rough
        _take_hold(estimator, context, state, fix, False)
    else:
        near = norm(vec(estimator["residual"])) < _NEAR_M + _GATE * fix["sigma"][0]
        if common.locked_out(estimator, report, _NEAR_PATIENCE_S if near else _FAR_PATIENCE_S):
            _recover(estimator, context, state)
            _take_hold(estimator, context, state, fix, True)


@kernel
def _recover(estimator: Record, context: Record, state: Record) -> None:
    """Locked out twice in short order, the attitude is suspect too."""
    again = common.seconds_since(estimator, state["lock_out_ns"]) < _FAR_PATIENCE_S + 15.0
    state["lock_out_ns"] = estimator["stamp_ns"]
    if again and context["heading_source"] != common.FROM_GYROCOMPASS:
        context["heading_source"] = NO_HEADING
        north, east, _ = local_axes(estimator)
        for axis_e in (north, east):
            tilt_e = add_scaled(ZERO, axis_e, math.radians(2.0))
            add_outer(estimator["covariance"], ATTITUDE, ATTITUDE, tilt_e, tilt_e)


@kernel
def _take_hold(
    estimator: Record, context: Record, state: Record, fix: Record, doubt_velocity: bool
) -> None:
    """Jump to the fix. Where velocity is in doubt, let the next fixes find it."""
    if not context["georeferenced"]:
        estimator["residual"].fill(0.0)
        relocation.correct_gravity(estimator, _lla(estimator, fix))
    common.note(estimator, context["reports"][FIX], RESET, 0.0)
    relocation.move_to(estimator, _lla(estimator, fix), wgs84.OMEGA)
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    if not common.active(estimator, context, WHEEL, 1.0):
        astray = context["heading_source"] == NO_HEADING and norm(v_e) > 0.3
        if doubt_velocity or astray or horizontal_sigma(estimator, VELOCITY) > 5.0:
            update.reset_velocity(estimator, v_e, UNKNOWN_SPEED_MPS)
            context["acquiring"], context["at_rest"] = True, False
    _position_rows(estimator, fix)
    update.reset(estimator, POSITION)
    if not context["georeferenced"]:
        common.set_origin(context, wgs84.to_geodetic(point(estimator, ZERO)[0]))
    context["georeferenced"], context["tethered"], context["lost_sigma_m"] = True, False, 0.0
    state["holding"] = True
    state["acquiring_since_ns"] = state["wandered_ns"] = estimator["stamp_ns"]


@kernel
def fuse_velocity(estimator: Record, context: Record, state: Record, velocity: Record) -> None:
    if not state["holding"] or context["tethered"]:
        return  # it means nothing until a fix has tied the solution to the Earth
    report = context["reports"][GNSS_VELOCITY]
    update.begin(estimator)
    _, v_e, _ = point(estimator, vec(velocity["lever_b"]))
    _, v_imu_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    north_east_down = local_axes(estimator)
    force_e = rotate(q_ep, vec(estimator["force_p"]))
    accel_e = add_scaled(force_e, north_east_down[2], wgs84.STANDARD_GRAVITY)
    ago_s = common.age_s(estimator, velocity) + float(estimator["estimate"][GNSS_DELAY])
    for row in range(2 if math.isnan(velocity["value"][2]) else 3):
        axis_e = north_east_down[row]
        miss = dot(axis_e, add_scaled(v_e, accel_e, -ago_s)) - float(velocity["value"][row])
        jacobian = update.set_row(estimator, row, miss, float(velocity["sigma"][row]))
        store(jacobian, axis_e, VELOCITY)
        store(jacobian, cross(axis_e, sub(v_e, v_imu_e)), ATTITUDE)
    # While the fixes are being rejected, so may the velocity be, for as long.
    fixes_good = common.active(estimator, context, FIX, 2.0)
    if not common.try_fuse(estimator, report, _GATE, True) and common.locked_out(
        estimator, report, 5.0 if fixes_good else _FAR_PATIENCE_S
    ):
        common.note(estimator, report, RESET, float(report["test_ratio"]))
        update.reset(estimator, VELOCITY)
        context["at_rest"] = False


@kernel
def tick(estimator: Record, context: Record, state: Record) -> None:
    """Once velocity is known, ask for a heading if there is none."""
    if context["acquiring"]:
        waited_s = common.seconds_since(estimator, state["acquiring_since_ns"])
        if horizontal_sigma(estimator, VELOCITY) > 0.5 and waited_s < _ACQUIRING_S:
            return
    unsure = variance_along(estimator, ATTITUDE, local_axes(estimator)[2]) > _UNKNOWN_HEADING_RAD**2
    tracking = state["holding"] and common.active(estimator, context, FIX, _ACQUIRING_S + 1.0)
    context["wants_heading_search"] = tracking and (
        unsure or context["heading_source"] == NO_HEADING
    )
    if not context["wants_heading_search"]:
        context["acquiring"] = False
