"""fromLL, toLL and datum, as robot_localization's navsat_transform_node offers them."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from ins_node._types import Vec3
from ins_node.formats.messages.earth_map import EarthMap
from ins_node.formats.messages.outputs import Outputs
from ins_node.geometry.vector import axes, rotate
from ins_node.intake import messages
from ins_node.measurements import PoseReset
from ins_node.navigator.map_watch import VOID

_NOWHERE = (math.nan, math.nan, math.nan)


def _lla(point: Any) -> Vec3 | None:
    if not (abs(point.latitude) <= 90 and abs(point.longitude) <= 360) or math.isinf(
        point.altitude
    ):
        return None
    return math.radians(point.latitude), math.radians(point.longitude), float(point.altitude)


def in_own_map(pose: PoseReset, outputs: Outputs) -> PoseReset:
    """A pose in the map that is published, for a navigator that knows nothing of a datum."""
    if not (outputs.datum and outputs.own_map):
        return pose
    own_datum = outputs.own_map.pose.inverse().then(outputs.datum.pose)
    x, y, _ = rotate(own_datum.q, (pose.east_m, pose.north_m, 0.0))
    x_axis = axes(own_datum.q)[0]
    return dataclasses.replace(
        pose,
        east_m=own_datum.translation[0] + x,
        north_m=own_datum.translation[1] + y,
        yaw_rad=pose.yaw_rad + math.atan2(x_axis[1], x_axis[0]),
    )


class GeoServices:
    """Their answers have no field for failure, and Nav2 drives to whatever point it gets. So the
    conversions are offered only once `map` has a place on the Earth. Nav2 waits for them, on
    Lyrical for 10 s. To hold a request until then would be worse: Nav2 waits for an answer with no
    timeout, and so for ever if this node is restarted meanwhile.
    """

    def __init__(self, node: Any, outputs: Outputs, planar: bool) -> None:
        """Raises ImportError where robot_localization is not installed."""
        from robot_localization import srv

        self._node, self._outputs, self._planar, self._types = node, outputs, planar, srv
        self._converting = False
        node.create_service(srv.SetDatum, "datum", self._on_datum)
        self.poll()
        if not self._converting:
            node.get_logger().info(
                "fromLL and toLL will appear once the node has aligned and has a fix, or after a "
                "call to datum. Send GPS waypoints after that, since Lyrical's Nav2 waits only "
                "10 s. To have them from the start, set datum.latitude and datum.longitude."
            )

    def poll(self) -> None:
        if self._outputs.earth_map and not self._converting:
            self._converting = True
            self._node.create_service(self._types.FromLL, "fromLL", self._on_from_ll)
            self._node.create_service(self._types.ToLL, "toLL", self._on_to_ll)
            self._node.get_logger().info("fromLL and toLL are ready: map has a place on the Earth.")

    @property
    def _earth_map(self) -> EarthMap:
        assert self._outputs.earth_map is not None
        return self._outputs.earth_map

    def _refuse(self, service: str, point: Any) -> None:
        self._node.get_logger().error(
            f"{service} was given no place on the Earth: latitude {point.latitude}, longitude "
            f"{point.longitude}, altitude {point.altitude}."
        )

    def _on_from_ll(self, request: Any, response: Any) -> Any:
        point_m = _NOWHERE
        if (lla := _lla(request.ll_point)) is None:
            self._refuse("fromLL", request.ll_point)
        elif self._planar:  # waypoints seldom give their altitude
            point_m = self._earth_map.to_map((lla[0], lla[1], math.nan))[:2] + (0.0,)
        else:
            point_m = self._earth_map.to_map(lla)
        messages.set_xyz(response.map_point, point_m)
        return response

    def _on_to_ll(self, request: Any, response: Any) -> Any:
        point_m, place = messages.xyz(request.map_point), response.ll_point
        near = math.hypot(*point_m) < 1e9  # false for NaN too
        lat, lon, place.altitude = self._earth_map.to_geodetic(point_m) if near else _NOWHERE
        place.latitude, place.longitude = math.degrees(lat), math.degrees(lon)
        return response

    def _on_datum(self, request: Any, response: Any) -> Any:
        place, yaw_rad = request.geo_pose.position, messages.yaw(request.geo_pose.orientation)
        if (lla := _lla(place)) is None or not math.isfinite(lla[2] + yaw_rad):
            self._refuse("datum", place)
            return response
        now_ns = self._node.get_clock().now().nanoseconds
        datum, old = EarthMap.at(lla, yaw_rad), self._outputs.earth_map
        if old and old != datum:
            self._node.get_logger().warning(f"The service datum has moved `map`. {VOID}")
        self._outputs.set_datum(datum, now_ns)
        self._node.get_logger().info(
            f"map now has its origin at {place.latitude:.8f}, {place.longitude:.8f}, and its x "
            f"axis {math.degrees(yaw_rad):.1f} degrees anticlockwise from east."
        )
        self.poll()
        return response
