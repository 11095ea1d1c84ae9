"""ins/markers: the node's state, north, the vehicle and its fixes, for rviz."""

from __future__ import annotations

import math
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from transforms3d.euler import euler2quat
from transforms3d.quaternions import quat2mat
from visualization_msgs.msg import MarkerArray

from ins_node._types import Array, Quat
from ins_node.aids import registry
from ins_node.aids.control_status import NEVER_NS, POSITION, SENSOR, TRUSTED
from ins_node.formats.messages.outputs import MARKERS_TOPIC, Outputs
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    Q_ENU_NED,
    Q_FLU_FRD,
    ZERO,
    conjugate,
    multiply,
    quat,
    sub,
    vec,
)
from ins_node.intake.frames import Pose
from ins_node.navigator import health
from ins_node.navigator.live import LiveNavigator
from ins_node.ros import markers, qos

_COLOURS = {health.OK: markers.WHITE, health.WARN: markers.AMBER, health.ERROR: markers.RED}
_BOUND_1D, _BOUND_2D = 1.96, 2.448  # sigmas that hold 95 %, on a line and in a plane
_FIXES_SHOWN = 300  # of each outcome: a minute at 5 Hz, and quick to send
_UNLIMITED_RATE_HZ = 30.0  # for a rate of 0: rviz draws no faster
_RECEIVERS = [entry.number for entry in registry.having(POSITION, SENSOR)]


class _Heading(NamedTuple):
    degrees: float
    bound_deg: float
    label: str = "N"  # of the direction that it counts from


def _q_enu_base(roll_deg: float, pitch_deg: float, heading_deg: float) -> Quat:
    q_ned_frd = quat(euler2quat(*np.radians([roll_deg, pitch_deg, heading_deg])))
    return multiply(multiply(Q_ENU_NED, q_ned_frd), Q_FLU_FRD)


def _heading_of(row: Array) -> _Heading | None:
    source = registry.heading_sources()[row["heading_source"]]
    if source == "none":
        return None
    label = "y of map" if source == "poses" and np.isnan(row["latitude_deg"]) else "N"
    sigma_deg = float(row["sigma_roll_pitch_heading_deg"][2])
    return _Heading(float(row["roll_pitch_heading_deg"][2]), _BOUND_1D * sigma_deg, label)


def _semi_axes_m(row: Array) -> Array:
    """Of the ellipse that holds the position with 95 %, the longer one last."""
    c_e_level = quat2mat(row["q_en"])[:, [1, 0]]
    variances_m2, directions = np.linalg.eigh(c_e_level.T @ row["covariance"][:3, :3] @ c_e_level)
    return np.asarray(directions * _BOUND_2D * np.sqrt(np.maximum(variances_m2, 0.0)))


def _rounded(bound: float) -> str:
    return f"{bound:.2g}" if bound < 10 else f"{bound:.0f}"


class View:
    """It does no work while nobody subscribes."""

    def __init__(self, node: Any, navigator: LiveNavigator, outputs: Outputs) -> None:
        self._navigator, self._outputs = navigator, outputs
        settings = navigator.config.publish.markers
        self._publisher = node.create_publisher(MarkerArray, MARKERS_TOPIC, qos.LATEST)
        self._size_m = settings.size
        self._grid = markers.grid(settings.size)
        self._due_at, self._watched, self._tf_clashes = 0.0, False, False
        self._state, self._verdict = "", health.Verdict(health.WARN, "")
        self._row: Array | None = None  # the latest solution
        self._fused_ns = dict.fromkeys(_RECEIVERS, NEVER_NS)
        self._fixes: dict[bool, deque[Any]] = {u: deque(maxlen=_FIXES_SHOWN) for u in (True, False)}
        self._trail_number = outputs.trail_number

    @property
    def _period_s(self) -> float:
        return 1.0 / (self._navigator.config.publish.markers.rate or _UNLIMITED_RATE_HZ)

    def set_status(
        self, state: str, verdict: health.Verdict, active: bool, tf_clashes: bool
    ) -> None:
        self._state, self._verdict, self._tf_clashes = state, verdict, tf_clashes
        self._watched = active and self._publisher.get_subscription_count() > 0
        self._publish_if_due()

    def add(self, rows: Array) -> None:
        """After the outputs have had them."""
        self._row = rows[-1]
        if not self._watched:
            return
        if self._trail_number != self._outputs.trail_number:
            self._trail_number = self._outputs.trail_number
            self._fixes[True].clear()
            self._fixes[False].clear()
        for source, last_ns in self._fused_ns.items():
            fused_ns = rows["aid_stamp_ns"][:, source]
            if fused_ns[-1] != last_ns:
                self._fused_ns[source] = int(fused_ns[-1])
                for at in np.flatnonzero(np.diff(fused_ns, prepend=last_ns)):
                    used = bool(rows["source_status"][at, source] == TRUSTED)
                    self._add_fix(rows[-1], source, int(fused_ns[at]), used)
        self._publish_if_due()

    def _publish_if_due(self) -> None:
        if self._watched and (now := time.monotonic()) >= self._due_at:
            self._due_at = now + self._period_s
            self._publisher.publish(MarkerArray(markers=self._markers()))

    def _add_fix(self, row: Array, source: int, fused_ns: int, used: bool) -> None:
        """It is placed from the vehicle, which serves map, a datum and odom alike."""
        if (lla := self._navigator.measured(source, fused_ns)) is None:
            return
        height_m = float(row["altitude_m"]) if math.isnan(lla[2]) else lla[2]
        offset_e = sub(wgs84.to_ecef(lla[0], lla[1], height_m), vec(row["position_e"]))
        east, north, up = quat2mat(row["q_en"]).T[[1, 0, 2]] @ offset_e * (1, 1, -1)
        planar = self._navigator.config.publish.planar
        world_enu = self._outputs.world_base.then(self._base_enu(row))
        x, y, z = world_enu.then(Pose((east, north, 0.0 if planar else up))).translation
        self._fixes[used].append(Point(x=float(x), y=float(y), z=float(z)))

    def _base_enu(self, row: Array) -> Pose:
        roll, pitch, heading = vec(row["roll_pitch_heading_deg"])
        tilt = (0.0, 0.0) if self._navigator.config.publish.planar else (roll, pitch)
        return Pose(ZERO, conjugate(_q_enu_base(*tilt, heading)))

    def _markers(self) -> list[Any]:
        config, outputs, size_m = self._navigator.config, self._outputs, self._size_m
        world_base, row = outputs.world_base, self._row if self._state == "navigating" else None
        if row is not None:
            heading, semi_axes_m = _heading_of(row), _semi_axes_m(row)
            base_enu = self._base_enu(row)
        else:
            # There is no transform yet, so north stays along y and the vehicle is turned.
            heading, semi_axes_m = self._heading_so_far(), None
            if heading:
                world_base = Pose(world_base.translation, _q_enu_base(0.0, 0.0, heading.degrees))
            base_enu = Pose(ZERO, conjugate(world_base.q))
        colour = _COLOURS[self._verdict.level]
        bound_rad = math.radians(heading.bound_deg) if heading else math.pi
        label, enu_label = markers.north_label(heading.label if heading else "N ?", size_m)
        on_vehicle = [
            (markers.status(self._lines(heading, semi_axes_m), colour, size_m), Pose()),
            (markers.vehicle(colour, size_m), Pose()),
            (markers.north_sector(bound_rad, size_m), base_enu),
            (markers.north_arrow(heading is not None, size_m), base_enu),
            (label, base_enu.then(enu_label)),
            (markers.ellipse(semi_axes_m, size_m), base_enu),
        ]
        # Where TF places base_link, rviz carries these along between messages.
        locked = row is not None and outputs.places_base and not self._tf_clashes
        for marker, pose in on_vehicle:
            marker.header.frame_id = config.frames.base_link if locked else outputs.world
            marker.frame_locked = locked
            markers.placed(marker, pose if locked else world_base.then(pose))
        # The grid moves by whole cells, so that it seems to stand still.
        x, y, z = world_base.translation
        corner = x - x % size_m, y - y % size_m, z - 0.02 * size_m
        on_ground = [
            markers.placed(self._grid, Pose(corner)),
            markers.dots("fixes_used", self._fixes[True], markers.GREEN, size_m),
            markers.dots("fixes_rejected", self._fixes[False], markers.RED, size_m),
        ]
        for marker in on_ground:
            marker.header.frame_id, marker.frame_locked = outputs.world, True
        return [marker for marker, _ in on_vehicle] + on_ground

    def _heading_so_far(self) -> _Heading | None:
        heading_deg, sigma_deg = self._navigator.north_so_far() or (0.0, math.inf)
        bound_deg = _BOUND_1D * sigma_deg
        return _Heading(heading_deg, bound_deg) if bound_deg < 180.0 else None

    def _lines(self, heading: _Heading | None, semi_axes_m: Array | None) -> list[str]:
        bounds = []
        if heading:
            bound = _rounded(min(heading.bound_deg, 180.0))
            bounds.append(f"heading {heading.degrees:.1f} +/- {bound} deg")
        if semi_axes_m is not None:
            bounds.append(f"position +/- {_rounded(math.hypot(*semi_axes_m[:, 1]))} m")
        figures = [f"{', '.join(bounds)} (95 %)"] if bounds else []
        return [self._state.upper(), self._verdict.message, *figures]
