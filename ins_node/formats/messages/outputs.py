"""Which messages a solution gives, and how often."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.formats.messages import cdr, control, imu, marine, payloads
from ins_node.formats.messages.earth_map import EarthMap
from ins_node.formats.messages.external_odom import ExternalOdom
from ins_node.geometry.vector import Q_ENU_NED, Q_FLU_FRD, ZERO, quat, vec
from ins_node.intake.frames import Pose


class Topic(NamedTuple):
    name: str
    message_type: str
    payload: int
    on_earth: bool = False  # it needs a known place
    in_map: bool = False  # it names map or earth
    latched: bool = False


_ODOMETRY, _TF = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
TOPICS = {
    "imu": Topic("ins/imu", "sensor_msgs/msg/Imu", payloads.IMU),
    "pose": Topic(
        "ins/pose", "geometry_msgs/msg/PoseWithCovarianceStamped", payloads.ODOMETRY, in_map=True
    ),
    "odometry": Topic("ins/odometry", _ODOMETRY, payloads.ODOMETRY, in_map=True),
    "odometry_local": Topic("ins/odometry_local", _ODOMETRY, payloads.ODOMETRY_LOCAL),
    "odometry_ned": Topic("ins/odometry_ned", _ODOMETRY, payloads.ODOMETRY_NED, in_map=True),
    "odometry_ecef": Topic(
        "ins/odometry_ecef", _ODOMETRY, payloads.ODOMETRY_ECEF, on_earth=True, in_map=True
    ),
    "fix": Topic("ins/fix", "sensor_msgs/msg/NavSatFix", payloads.FIX, on_earth=True),
    "acceleration": Topic(
        "ins/acceleration", "geometry_msgs/msg/AccelWithCovarianceStamped", payloads.PLACE
    ),
    "heave": Topic("ins/heave", "std_msgs/msg/Float64", payloads.PLACE),
    "nmea": Topic("ins/nmea", "std_msgs/msg/String", payloads.PLACE),
    "path": Topic("ins/path", "nav_msgs/msg/Path", payloads.PLACE, latched=True),
    "tf": Topic("/tf", _TF, payloads.TF),
    "tf_static": Topic("/tf_static", _TF, payloads.TF, latched=True),
}
MARKERS_TOPIC = "ins/markers"  # the node alone has it, since it also shows what precedes a solution
READY_TOPIC = "ins/ready"  # likewise
_PREDICTED = ("pose", "odometry", "odometry_local", "odometry_ned", "odometry_ecef", "tf")
_TRAIL_PERIOD_NS = 100_000_000  # smooth enough to look at, and spares most samples the check
_LEAST_RATE_HZ = 1e-6  # once in 12 days; a rate nearer zero could give an infinite period

_Wanted = tuple[str, int, bool, list[cdr.Part] | None]  # key, period, whether on Earth, message


def enabled_outputs(config: Config) -> list[str]:
    """A frame that another node owns is left out, since ours of that name would differ."""
    publish = config.publish
    return [
        key
        for key, topic in TOPICS.items()
        if getattr(publish, key.removesuffix("_static")).enabled
        and (publish.owns_map or not topic.in_map)
        and (publish.owns_odom or key != "odometry_local")
        and (config.vehicle == "marine" or key != "heave")
    ]


def _period_ns(rate_hz: float) -> int:
    return round(1e9 / max(rate_hz, _LEAST_RATE_HZ)) if rate_hz else 1


def _pose(doubles: Array) -> Pose:
    x, y, z, w = quat(doubles, 3)
    return Pose(vec(doubles), (w, x, y, z))


class Outputs:
    """Calls `send(key, stamp_ns, message)` for each message that is due and wanted."""

    def __init__(self, config: Config, send: Callable[[str, int, bytes], None]) -> None:
        self._config, self._send = config, send
        frames = config.frames
        self._enabled = enabled_outputs(config)
        self._slot = dict.fromkeys(TOPICS, -1)
        self._doubles = np.zeros((payloads.ROWS, payloads.WIDTH))
        self._bytes = [row.data.cast("B") for row in self._doubles]
        odometry = payloads.WIDTH
        self._stamp = memoryview(bytearray(8))
        self._parts = {
            key: cdr.Stamped(*names).parts(
                self._stamp, self._bytes[TOPICS[key].payload][: 8 * size]
            )
            for key, size, names in (
                ("imu", imu.DOUBLES, [frames.base_link]),
                ("pose", payloads.POSE_DOUBLES, [frames.map]),
                ("odometry", odometry, [frames.map, frames.base_link]),
                ("odometry_local", odometry, [frames.odom, frames.base_link]),
                ("odometry_ned", odometry, [frames.map_ned, frames.base_link_frd]),
                ("odometry_ecef", odometry, [frames.earth, frames.base_link]),
            )
        }
        publish, self._planar = config.publish, config.publish.planar
        external = publish.tf.enabled and not publish.owns_odom
        self.external_odom = ExternalOdom(self._planar) if external else None
        edges = [(frames.map, frames.odom)] * publish.owns_map
        edges += [(frames.odom, frames.base_link)] * publish.owns_odom
        self.parents = {child: parent for parent, child in edges}  # of the edges sent, by child
        self._tf = cdr.Transforms(edges)
        if not external:
            first = 0 if publish.owns_map else 8 * payloads.TRANSFORM_DOUBLES
            self._parts["tf"] = self._tf.parts(self._stamp, self._bytes[payloads.TF][first:])
        self.world = publish.world(frames)
        self._world_payload, first = (
            (payloads.PLACE, 0) if publish.owns_map else (payloads.TF, payloads.TRANSFORM_DOUBLES)
        )
        self._world_base = self._doubles[self._world_payload, first:][: payloads.TRANSFORM_DOUBLES]
        self._world_base[-1] = 1.0
        self.trail_number = 0  # rises whenever what has been drawn in that frame becomes void
        self._trail_is_sent = True
        self._trail: list[tuple[bytes, bytes]] = []
        self._trail_end, self._trail_slot = np.full(3, math.inf), -1
        self._pass_number, self._origin_x = 0, math.nan
        origin = config.datum.lla or config.initial.lla
        self.own_map = EarthMap.at(origin) if origin else None  # the navigator's
        self.datum: EarthMap | None = None  # the user's, which takes its place in all outputs
        self._datum_doubles = np.zeros(0)
        self.spreader, self.acceleration = control.Spreader(), control.Acceleration()
        self._in_base = cdr.Stamped(frames.base_link)
        self._keys: Collection[str] = self._enabled
        self.change(config)

    def change(self, config: Config) -> None:
        """Take the parameters that can be set at run time."""
        self._period_ns = {
            key: _period_ns(getattr(config.publish, key).rate)
            for key in self._enabled
            if key != "tf_static"
        }
        self._ahead_s, self._spread_s = config.publish.predict, config.publish.spread
        self.spreader = self.spreader if self._spread_s else control.Spreader()
        self.want(self._keys)

    def want(self, keys: Collection[str]) -> None:
        """Build these only."""
        self._keys, self._accelerates = keys, "acceleration" in keys
        wanted = [
            (key, period_ns, TOPICS[key].on_earth, self._parts.get(key))
            for key, period_ns in self._period_ns.items()
            if key in keys
        ]
        self._ahead = [each for each in wanted if self._ahead_s and each[0] in _PREDICTED]
        self._wanted = [each for each in wanted if each not in self._ahead]
        needed = {self._world_payload, *(TOPICS[key].payload for key, *_ in wanted)}
        self._payloads = sum(1 << payload for payload in needed)

    @property
    def earth_map(self) -> EarthMap | None:
        return self.datum or self.own_map

    @property
    def world_base(self) -> Pose:
        """base_link in `world`, at the latest solution."""
        return _pose(self._world_base)

    @property
    def places_base(self) -> bool:
        """Whether TF leads from `world` to base_link."""
        external = self.external_odom
        return "tf" in self._enabled and not (
            external and (external.starved or not external.map_odom)
        )

    def set_datum(self, datum: EarthMap, stamp_ns: int) -> None:
        self.datum = datum
        self._datum_doubles = np.array([*datum.origin_e, *datum.pose.q, *datum.q_e_ned])
        self._clear_trail()
        self.send_static(stamp_ns)

    def add(self, rows: Array) -> None:
        rows = rows.copy() if self._spread_s else rows
        for index in range(len(rows)):
            if self._spread_s:
                self.spreader.apply(rows[index], self._spread_s)
            if self._accelerates:
                self.acceleration.follow(rows[index])
            stamp_ns, pass_number, on_earth, origin_x = payloads.fill(
                rows, index, self._payloads, self._planar, self._datum_doubles, self._doubles
            )
            self._stamp[:] = stamp = cdr.stamp(stamp_ns)
            if pass_number != self._pass_number:
                self._pass_number = pass_number
                self._clear_trail()
            if on_earth and origin_x != self._origin_x:
                self._origin_x = origin_x
                self._move_origin(rows[index])
            # The trail is kept with nobody listening, so that rviz shows it when it opens.
            if stamp_ns // _TRAIL_PERIOD_NS != self._trail_slot and "path" in self._period_ns:
                self._trail_slot = stamp_ns // _TRAIL_PERIOD_NS
                self._extend_trail(stamp)
            if self.external_odom:
                self.external_odom.add_solution(stamp_ns, _pose(self._doubles[payloads.PLACE]))
            self._send_due(self._wanted, stamp_ns, on_earth, rows, index)
            if self._ahead:
                self._send_ahead(rows[index : index + 1].copy(), on_earth)

    def _send_ahead(self, rows: Array, on_earth: bool) -> None:
        control.predict(rows[0], self._ahead_s)
        stamp_ns = payloads.fill(
            rows, 0, self._payloads, self._planar, self._datum_doubles, self._doubles
        )[0]
        self._stamp[:] = cdr.stamp(stamp_ns)
        self._send_due(self._ahead, stamp_ns, on_earth, rows, 0)

    def _send_due(
        self, wanted: list[_Wanted], stamp_ns: int, on_earth: bool, rows: Array, index: int
    ) -> None:
        for key, period_ns, needs_earth, parts in wanted:
            slot = stamp_ns // period_ns
            if slot != self._slot[key] and (on_earth or not needs_earth):
                self._slot[key] = slot
                message = b"".join(parts) if parts else self._pack(key, rows, index)
                if message is not None:
                    self._send(key, stamp_ns, message)

    def finish_path(self) -> None:
        """For a pause in the solutions: the path is latched, and should then be whole."""
        if not self._trail_is_sent:
            message = self._pack_path(bytes(self._stamp))
            self._send("path", cdr.stamp_ns(message), message)

    def _pack_path(self, stamp: bytes) -> bytes:
        self._trail_is_sent = True
        return cdr.pack_path(stamp, self.world, self._trail)

    def _pack(self, key: str, rows: Array, index: int) -> bytes | None:
        stamp = bytes(self._stamp)
        if key == "acceleration":
            return self._in_base.pack(stamp, self.acceleration.doubles(rows[index]))
        if key in ("heave", "nmea"):
            return (marine.pack_heave if key == "heave" else marine.pack_nmea)(rows[index])
        if key == "tf" and self.external_odom:
            map_odom = self.external_odom.map_odom
            return (
                None if map_odom is None else self._tf.pack(stamp, cdr.transform_doubles(map_odom))
            )
        frames = self._config.frames
        if key == "fix":
            doubles = self._bytes[payloads.FIX][: 8 * payloads.FIX_DOUBLES]
            return cdr.pack_fix(stamp, frames.base_link, rows["position_known"][index], doubles)
        return self._pack_path(stamp)

    def _clear_trail(self) -> None:
        self._trail, self._trail_end = [], np.full(3, math.inf)
        self.trail_number += 1

    def _extend_trail(self, stamp: bytes) -> None:
        settings, position = self._config.publish.path, self._world_base[:3]
        if math.dist(position, self._trail_end) >= settings.spacing:
            if len(self._trail) >= settings.max_poses:
                del self._trail[1::2]
            self._trail_end = position.copy()
            self._trail.append((stamp, self._world_base.tobytes()))
            self._trail_is_sent = False

    def _move_origin(self, row: Array) -> None:
        own_map = EarthMap(vec(row["origin_e"]), quat(row["q_e_origin"]))
        if own_map != self.own_map:
            self.own_map = own_map
            self._clear_trail()
            self.send_static(int(row["stamp_ns"]))

    def send_static(self, stamp_ns: int) -> None:
        """The whole set, since a late subscriber gets only the last message."""
        frames, earth_map, owns_map = (
            self._config.frames,
            self.earth_map,
            self._config.publish.owns_map,
        )
        edges = {}
        if owns_map:
            map_ned = earth_map.map_ned if earth_map else Pose(ZERO, Q_ENU_NED)
            edges[frames.map, frames.map_ned] = map_ned
        edges[frames.base_link, frames.base_link_frd] = Pose(ZERO, Q_FLU_FRD)
        if owns_map and earth_map:
            edges[frames.earth, frames.map] = earth_map.pose
        self.parents |= {child: parent for parent, child in edges}
        if "tf_static" in self._enabled:
            self._send("tf_static", stamp_ns, cdr.pack_transforms(cdr.stamp(stamp_ns), edges))
