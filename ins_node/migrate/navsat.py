"""navsat_transform_node's keys that bear on our parameters."""

from __future__ import annotations

import math

from ins_node.config.launch_line import TOPIC_ARGUMENTS
from ins_node.migrate.inputs import KINDS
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
_OF_HEADING = {"yaw_offset": "offset", "magnetic_declination_radians": "declination"}
_TURNED_RAD = 1e-4  # a centimetre at 100 m


def carry_navsat(node: OldNode, fixes_fused: bool, migration: Migration) -> None:
    if not fixes_fused:
        text = "No filter fused its odometry/gps. To use the fixes, add gnss_topic:= with theirs."
        node.remark("", Fate.CHECK, text)
    datum_yaw_rad = _carry_datum(node, migration)
    _carry_corrections(node, datum_yaw_rad, migration)
    _carry_services(node, migration)
    if "publish_filtered_gps" in node.values:
        enabled = {"publish.fix.enabled": node.get("publish_filtered_gps", True)}
        migration.carry(node, "publish_filtered_gps", enabled, "gps/filtered is ins/fix here.")
    if node.get("zero_altitude", False) and not migration.parameters.get("publish.planar"):
        text = "The fixes' height is used. publish.planar hides it, with roll and pitch."
        node.settle("zero_altitude", Fate.CHECK, text)
    elif node.get("zero_altitude", False):
        migration.carry(node, "zero_altitude", {"publish.planar": True})


def _carry_datum(node: OldNode, migration: Migration) -> float | None:
    """Returns its yaw in radians, if there is a datum."""
    if not node.get("wait_for_datum", False):
        text = "Without wait_for_datum no datum is read. The first good fix sets the origin."
        node.settle("wait_for_datum", Fate.UNNEEDED, text)
        node.settle("datum", Fate.UNNEEDED, text)
        return None
    datum = node.numbers("datum", 3)
    if datum and not (abs(datum[0]) <= 90 and -180 <= datum[1] <= 360):
        node.refuse("datum", "a latitude and a longitude in degrees, and a yaw")
        datum = None
    if not datum:
        text = (
            "ins_node does not wait: the first good fix sets the origin. Call its service datum, "
            "or set datum.latitude and datum.longitude."
        )
        node.settle("wait_for_datum", Fate.CHECK, text)
        return None
    parameters = {"datum.latitude": datum[0], "datum.longitude": datum[1]}
    for key in ("wait_for_datum", "datum"):
        migration.carry(node, key, parameters)
    return datum[2]


def _carry_corrections(node: OldNode, datum_yaw_rad: float | None, migration: Migration) -> None:
    """The node added both to a yaw: the datum's, the filter's under use_odometry_yaw, or the IMU's.

    The filter took its headings for yaws in map as they came. So the sum is both the error of
    those headings and the angle from east to map's x.
    """
    angles_rad = {key: node.get(key, 0.0) for key in _OF_HEADING}
    angles_rad["yaw_offset"] += datum_yaw_rad or 0.0
    inputs = [
        key for key in KINDS["heading"].keys if TOPIC_ARGUMENTS[key][0] in migration.arguments
    ]
    for key, angle_rad in angles_rad.items() if inputs else ():
        # A yaw runs anticlockwise, and a heading clockwise.
        if angle_deg := round(math.remainder(-math.degrees(angle_rad), 360.0), 4):
            parameters = {f"{each}.{_OF_HEADING[key]}": angle_deg for each in inputs}
            migration.carry(node, key, parameters)
            if key == "yaw_offset" and datum_yaw_rad:
                remark = "That includes the datum's yaw, since the filter's yaws were in map."
                migration.carry(node, "datum", parameters, remark)
        else:
            node.settle(key, Fate.UNNEEDED, "The headings need no correction for it.")
    if inputs:
        node.settle("use_odometry_yaw", Fate.UNNEEDED, "One filter takes headings and fixes.")
    turn_rad = math.remainder(sum(angles_rad.values()), math.tau)
    # Otherwise the filter's yaw had nothing to do with the IMU's, and map lay as the robot started.
    is_fixed = datum_yaw_rad is not None or inputs or node.get("use_odometry_yaw", False)
    if is_fixed and abs(turn_rad) > _TURNED_RAD:
        text = (
            f"map's x pointed {math.degrees(turn_rad):.2f} deg anticlockwise from east, by "
            "yaw_offset, the declination and any datum's yaw. Here x is east, so call the service "
            "datum with that yaw, or turn saved maps and waypoints to match."
        )
        turning = [key for key, angle_rad in angles_rad.items() if angle_rad]
        for key in turning if datum_yaw_rad is None else ["datum"]:
            node.settle(key, Fate.CHECK, text)


def _carry_services(node: OldNode, migration: Migration) -> None:
    if migration.parameters["publish.tf.mode"] == "odom_to_base":
        text = "ins_node does not own map here, so it does not offer fromLL, toLL and datum."
        node.remark("", Fate.CHECK, text)
    elif "datum.latitude" not in migration.parameters:
        text = (
            "fromLL and toLL appear only once the node has aligned and has a fix, or has been "
            "given a datum. Send GPS waypoints after that: Nav2 waits for fromLL on Jazzy and "
            "Kilted, but on Lyrical it aborts the goal after about 10 s. Humble's never calls it."
        )
        node.remark("", Fate.CHECK, text)
