"""navsat_transform_node's keys that bear on our parameters."""

from __future__ import annotations

import math

from ins_node.migrate.ledger import Fate, Migration, OldNode

# Keys that no filter has, by which its section is known.
OWN_KEYS = (
    "magnetic_declination_radians",
    "yaw_offset",
    "zero_altitude",
    "publish_filtered_gps",
    "use_odometry_yaw",
    "wait_for_datum",
    "datum",
    "use_local_cartesian",
    "cartesian_frame_id",
    "broadcast_utm_transform",
    "broadcast_utm_transform_as_parent_frame",
    "broadcast_cartesian_transform",
    "broadcast_cartesian_transform_as_parent_frame",
)
# A datum says where `map` is, but `initial` also says that the robot starts there.
_DATUM_SIGMA_M = 1000.0  # a site's size, and a height above the ellipsoid
_OF_HEADING = {
    "yaw_offset": "heading.offset",
    "magnetic_declination_radians": "heading.declination",
}
_TURNED_RAD = 1e-4  # a centimetre at 100 m


def carry_navsat(node: OldNode, fixes_fused: bool, migration: Migration) -> None:
    if not fixes_fused:
        text = "No filter fused its odometry/gps. To use the fixes, add gnss_topic:= with theirs."
        node.remark("", Fate.CHECK, text)
    _carry_datum(node, migration)
    if "heading_topic" in migration.arguments and not node.get("use_odometry_yaw", False):
        for key, name in _OF_HEADING.items():  # both were added to a yaw, which runs anticlockwise
            if angle_deg := math.remainder(-math.degrees(node.get(key, 0.0)), 360.0):
                migration.carry(node, key, {name: round(angle_deg, 4)})
    if "publish_filtered_gps" in node.values:
        enabled = {"publish.fix.enabled": node.get("publish_filtered_gps", True)}
        migration.carry(node, "publish_filtered_gps", enabled, "gps/filtered is ins/fix here.")
    if node.get("zero_altitude", False) and not migration.parameters.get("publish.planar"):
        text = "The fixes' height is used. publish.planar hides it, with roll and pitch."
        node.settle("zero_altitude", Fate.CHECK, text)
    elif node.get("zero_altitude", False):
        migration.carry(node, "zero_altitude", {"publish.planar": True})


def _carry_datum(node: OldNode, migration: Migration) -> None:
    if not node.get("wait_for_datum", False):
        text = "Without wait_for_datum no datum is read. The first good fix sets the origin."
        node.settle("wait_for_datum", Fate.UNNEEDED, text)
        node.settle("datum", Fate.UNNEEDED, text)
        return
    datum = node.numbers("datum", 3)
    if datum and not (abs(datum[0]) <= 90 and -180 <= datum[1] <= 360):
        node.refuse("datum", "a latitude and a longitude in degrees, and a yaw")
        datum = None
    if not datum:
        text = (
            "ins_node does not wait: the first good fix sets the origin. Call its service datum, "
            "or set initial.latitude and initial.longitude."
        )
        node.settle("wait_for_datum", Fate.CHECK, text)
        return
    parameters = {
        "initial.latitude": datum[0],
        "initial.longitude": datum[1],
        "initial.position_sigma": _DATUM_SIGMA_M,
    }
    for key in ("wait_for_datum", "datum"):
        migration.carry(node, key, parameters, "That sigma lets the robot start away from it.")
    # The datum's yaw passes for an IMU's, so both corrections are added to it.
    yaw_rad = datum[2] + node.get("yaw_offset", 0.0) + node.get("magnetic_declination_radians", 0.0)
    if abs(yaw_rad := math.remainder(yaw_rad, math.tau)) > _TURNED_RAD:
        text = (
            f"With yaw_offset and the declination, it turned map's x {math.degrees(yaw_rad):.2f} "
            "deg anticlockwise from east. Here x is east, so call the service datum with that yaw, "
            "or turn saved maps and waypoints to match."
        )
        node.settle("datum", Fate.CHECK, text)
