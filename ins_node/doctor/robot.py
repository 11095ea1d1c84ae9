"""From a few seconds of a robot to its set-up, which is then tried on those same seconds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ins_node._compiled import run_plain
from ins_node.aids import registry
from ins_node.config.launch_line import MEMORY_ADVICE, TOPIC_ARGUMENTS, usual_memory_file
from ins_node.config.parameters import Config, wanted_inputs
from ins_node.doctor import drivers, inputs, senses, sensors, tree
from ins_node.doctor.advice import NOTE, PROBLEM, Advice
from ins_node.doctor.heard import Topic
from ins_node.formats.recording.stretch import on_imu_clock
from ins_node.measurements import ImuBlock, StaticTransform
from ins_node.navigator.aid_queue import measured_place
from ins_node.navigator.core import Navigator
from ins_node.navigator.memory.saved import in_degrees

_USUAL = ("no_heading", "position_lost", "base_has_parent", "_frame")  # or judged above


def check_robot(topics: Sequence[Topic], advice: Advice) -> None:
    chosen = inputs.choose(topics, advice)
    if "imu" not in chosen:
        names = ", ".join(topic.name for topic in topics)
        advice.say(
            PROBLEM, f"No sensor_msgs/Imu came. Is its driver running? There is: {names:.600}."
        )
        return
    imu, earlier_problems = chosen["imu"], advice.problems
    sensors.check_units(imu, advice)
    sensors.check_stamps(chosen, any(topic.name == "/clock" for topic in topics), advice)
    tf = tree.robots_tf(topics, imu, advice)
    if "namespace" in advice.arguments:  # where a default name no longer reaches a global topic
        advice.arguments |= {TOPIC_ARGUMENTS[key][0]: topic.name for key, topic in chosen.items()}
    frame = imu.samples[-1].frame_id
    tree.check_tree(tf, frame, advice)
    if "speed" in chosen:
        advice.parameters["vehicle"] = "wheeled"
        advice.say(NOTE, "vehicle is wheeled, as there is odometry. For mecanum wheels, set free.")
    navigator = _navigator(Config.from_parameters(advice.parameters), tree.edges_of(tf))
    config = navigator.config
    sensors.check_mounting(imu, navigator.frames.lookup(config.frames.base_link, frame), advice)
    for key in sorted(chosen.keys() - {"imu"} - wanted_inputs(config)):
        switch = registry.inputs()[key].switch or f"{key}.frame, since another node owns map"
        advice.say(NOTE, f"{chosen[key].name} is used only with {switch}.")
    senses.check_senses(topics, chosen, navigator.frames, config.frames.base_link, advice)
    if advice.problems == earlier_problems:
        _try_out(navigator, chosen, advice)
    _suggest_datum(chosen, config, advice)
    if file := usual_memory_file(advice.arguments):
        advice.parameters["memory.file"] = file
        advice.say(NOTE, MEMORY_ADVICE)


def _suggest_datum(chosen: Mapping[str, Topic], config: Config, advice: Advice) -> None:
    """Not beside poses, whose map has an origin of its own."""
    if "gnss" not in chosen or "poses" in chosen or not config.publish.owns_map:
        return
    fixes = (measured_place(fix) for _, fix in drivers.measurements("gnss", chosen["gnss"], 0))
    if place := next(filter(None, fixes), None):
        latitude_deg, longitude_deg, height_m = in_degrees(place)
        advice.parameters["datum.latitude"] = round(latitude_deg, 7)
        advice.parameters["datum.longitude"] = round(longitude_deg, 7)
        advice.parameters["datum.altitude"] = round(0.0 if math.isnan(height_m) else height_m, 2)
        advice.say(
            NOTE,
            "The datum, which is the origin of map, is where the robot stands now. If you have "
            "goals stored in map already, keep the datum that they were made with.",
        )


def _navigator(config: Config, edges: Sequence[StaticTransform]) -> Navigator:
    navigator = Navigator(config)
    for edge in edges:
        navigator.add(edge)
    return navigator


def _try_out(navigator: Navigator, chosen: Mapping[str, Topic], advice: Advice) -> None:
    """Whatever else the node itself would say."""
    imu, stamp_source = chosen["imu"], navigator.config.imu.stamp_source
    behind_ns = 0 if stamp_source == "receive" else round(imu.age_s * 1e9)
    heard = [(at_ns, sample) for (at_ns, _), sample in zip(imu.messages, imu.samples)]
    for key, topic in chosen.items():
        heard += drivers.measurements(key, topic, behind_ns) if key != "imu" else []
    imu_ns = None
    run_plain(True)  # seconds of data are not worth a minute of compiling
    try:
        for at_ns, measurement in sorted(heard, key=lambda each: each[0]):
            if isinstance(measurement, ImuBlock):
                imu_ns = on_imu_clock((int(measurement.stamp_ns[0]), at_ns), stamp_source)
            navigator.add(measurement, arrival_ns=imu_ns)
        fault, notices = navigator.status.fault, navigator.notices
    finally:
        run_plain(False)
    if fault:
        advice.say(PROBLEM, fault)
    for cause, notice in notices.items():
        if not cause.endswith(_USUAL) and notice.message != fault:
            advice.say(NOTE, notice.message)
