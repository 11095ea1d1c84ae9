"""The parameters with which the navigator runs a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ins_node.config.parameters import Config
from ins_node.inertial.north import HIGHEST_LATITUDE_DEG
from ins_node.simulator import senses
from ins_node.simulator.run import Simulator
from ins_node.simulator.scenarios import SCENARIOS
from ins_node.simulator.truth import Truth

# These describe a user's robot, and are untrue of the simulated one.
_HARDWARE = (
    "initial.",
    "frames.",
    "imu.mount_",
    "imu.accel_unit",
    "imu.gyro_unit",
    "imu.stamp_source",
    "imu.rate",
    "gnss.lever_arm",
    "magnetometer.hard_iron",
    "magnetometer.soft_iron",
    "magnetometer.declination",
)
_OF_A_SENSE = ("frame_id", "lever_arm", "mount_rpy", "offset", "declination", "scale", "delay")
_AT_BASE_LINK = (0.0, 0.0, 0.0)
_SHORTEST_ALIGNMENT_S = 1.0  # the least rest with which the navigator's levelling finishes early


def replay_parameters(
    simulator: Simulator, start: Truth, still_s: float, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The user's parameters, with what the navigator must be told about this run.

    The heading is left for it to find, where it has the means.
    """
    keys = [key for key, rate_hz in simulator.aid_rates_hz.items() if rate_hz != 0]
    hardware = _HARDWARE + tuple(
        f"{k}.{name}" for k in keys for name in (*_OF_A_SENSE, "convention")
    )
    parameters = {name: value for name, value in given.items() if not name.startswith(hardware)}
    kinds = {senses.kind_of(key) for key in keys}
    parameters |= {f"{key}.frame": "map" for key in keys if senses.kind_of(key) == "poses"}
    if "mag" in kinds:
        parameters["magnetometer.enabled"] = True
        if not senses.field_at(start):
            parameters["magnetometer.declination"] = 0.0
    # Rounding, to 11 or 12 decimals here and below, only takes the floats' noise out of the file.
    parameters |= {
        "initial.latitude": round(float(start.latitude_deg[0]), 12),
        "initial.longitude": round(float(start.longitude_deg[0]), 12),
        "initial.altitude": float(start.altitude_m[0]),
        "imu.sampling": simulator.sampling,
        "imu.mount_rpy": _AT_BASE_LINK,
        "imu.mount_xyz": _AT_BASE_LINK,
        "gnss.lever_arm": _AT_BASE_LINK,
    }
    scenario = SCENARIOS[simulator.scenario]
    vehicle = "marine" if scenario.afloat else "wheeled" if scenario.on_wheels else "free"
    parameters.setdefault("vehicle", vehicle)
    if scenario.pivots:
        parameters.setdefault("alignment.method", "gyrocompass")
    if is_for_north := scenario.afloat or scenario.pivots:
        parameters.setdefault("alignment.publish_early", True)
    elif still_s < _SHORTEST_ALIGNMENT_S:
        parameters["alignment.method"] = "given"
    elif still_s < Config.from_parameters(parameters).alignment_duration_s:
        parameters["alignment.duration"] = still_s
    config = Config.from_parameters(parameters)
    state_given = config.alignment.method == "given"
    if state_given:
        parameters["initial.roll"] = round(float(start.roll_deg[0]), 11) + 0.0
        parameters["initial.pitch"] = round(float(start.pitch_deg[0]), 11) + 0.0
        parameters["initial.velocity"] = (start.velocity_ned_mps[0].round(12) + 0.0).tolist()
    has_fixes = simulator.gnss_rate_hz > 0 and config.aiding.enabled and config.gnss.enabled
    has_means = has_fixes or (is_for_north and config.seeks_north)
    has_means = has_means or (config.aiding.enabled and bool(kinds & {"poses", "heading", "mag"}))
    if state_given or not has_means or abs(start.latitude_deg[0]) > HIGHEST_LATITUDE_DEG:
        parameters["initial.heading"] = round(float(start.heading_deg[0]), 11) % 360
    return parameters
