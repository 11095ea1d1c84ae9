"""The keys that have no counterpart here: why, and what to do where one was in use."""

from __future__ import annotations

import re
from typing import NamedTuple

from ins_node.migrate.ledger import Fate, OldNode


class Rule(NamedTuple):
    keys: str  # a pattern
    reason: str
    if_set: str = ""  # what to check instead, where the value is not false, zero or empty


_SOURCE = r"(odom|imu|pose|twist)\d+_"
_OF_BOTH = (
    Rule("transform_timeout", "Mountings are taken from TF as they arrive."),
    Rule(r"qos_overrides\..*", "Subscriptions suit any publisher; see imu.reliability."),
    Rule("start_type_description_service", "It is ROS's own, and its default serves."),
    Rule(
        "tf_prefix",
        "It is empty.",
        "If the frames bear this prefix in TF, as they did in ROS 1, add it to those under frames.",
    ),
)
FILTER_RULES = (
    *_OF_BOTH,
    Rule(
        _SOURCE + "(config|differential|relative|pose_use_child_frame)",
        "Each input has one fixed use: the IMU's rates and forces, the wheels' twist, the fixes' "
        "position, poses as they stand and odometry by its changes.",
    ),
    Rule(_SOURCE + "(queue_size|nodelay)", "The node sets its own queues."),
    Rule(
        _SOURCE + "((pose|twist|linear_acceleration)_)?rejection_threshold",
        "Each aid has its own gate for outliers.",
    ),
    Rule(r"imu\d+_remove_gravitational_acceleration", "ins_node always removes gravity itself."),
    Rule(
        "(dynamic_)?process_noise_covariance|initial_estimate_covariance",
        "The noise follows from imu.grade, or from what `ins allan` measures.",
    ),
    Rule("alpha|kappa|beta", "They tune the unscented filter, and this is an error-state one."),
    Rule(
        "use_control|stamped_control|control_(config|timeout)|(ac|de)celeration_(limits|gains)",
        "The IMU measures the acceleration that cmd_vel would predict.",
    ),
    Rule("gravitational_acceleration", "Gravity comes from WGS 84."),
    Rule(
        "sensor_timeout|predict_to_current_time|permit_corrected_publication",
        "Outputs follow the IMU's samples and bear their stamps, and none is published twice.",
    ),
    Rule("smooth_lagged_data|history_length", "Late data is always fused, within aiding.window."),
    Rule("reset_on_time_jump", "The node always aligns again when time steps back."),
    Rule("print_diagnostics", "/diagnostics is on unless publish.diagnostics.enabled is false."),
    Rule("debug|debug_out_file", "To look inside, record a bag and run `ins replay` on it."),
    Rule("invert_tf", "No edge is turned round."),
    Rule(
        "transform_time_offset",
        "Transforms bear the IMU's stamps.",
        "Transforms bear the IMU's stamps. If lookups then fail, set publish.predict, which moves "
        "the pose ahead with its stamp.",
    ),
    Rule(
        "publish_acceleration",
        "It is off.",
        "accel/filtered is ins/acceleration here.",
    ),
    Rule(
        "disabled_at_startup",
        "It is off.",
        "There is no service enable. Set managed, and activate the node as a lifecycle node.",
    ),
    Rule(
        "initial_state",
        "It is all zeros, which is how the node starts.",
        "The node starts at map's origin and finds its own tilt. Publish a pose on initialpose, "
        "or set initial.heading, which is in degrees clockwise from north.",
    ),
)
NAVSAT_RULES = (
    *_OF_BOTH,
    Rule("frequency|delay", "Fixes are fused as they arrive."),
    Rule("yaw_offset|use_odometry_yaw", "The heading comes from the fixes once the robot moves."),
    Rule(
        "magnetic_declination_radians",
        "The heading comes from the fixes once the robot moves. A magnetometer's declination comes "
        "from the World Magnetic Model.",
    ),
    Rule("zero_altitude", "It is off."),
    Rule("use_local_cartesian", "map is always tangent to the Earth, with no UTM grid."),
    Rule(
        "broadcast_(utm|cartesian)_transform",
        "It is off.",
        "There is no utm or local_enu frame. Use the services fromLL and toLL, or the frame earth.",
    ),
    Rule(
        "broadcast_(utm|cartesian)_transform_as_parent_frame_?|cartesian_frame_id",
        "The frame earth is map's parent.",
    ),
)
_UNKNOWN = (
    "This is not known as a parameter of that node, so it probably had no effect. If it had, "
    "look for its like in docs/parameters.md."
)


def settle_the_rest(node: OldNode, rules: tuple[Rule, ...]) -> None:
    for key in node.open_keys():
        rule = next((rule for rule in rules if re.fullmatch(rule.keys, key)), None)
        value = node.values[key]
        if rule is None:
            node.settle(key, Fate.CHECK, _UNKNOWN)
        elif rule.if_set and any(value if isinstance(value, list) else [value]):
            node.settle(key, Fate.CHECK, rule.if_set)
        else:
            node.settle(key, Fate.UNNEEDED, rule.reason)
