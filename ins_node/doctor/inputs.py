"""Which of a robot's topics should feed each input."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence

from ins_node.aids import registry
from ins_node.aids.control_status import ORDER
from ins_node.config.launch_line import TOPIC_ARGUMENTS
from ins_node.doctor import drivers, senses
from ins_node.doctor.advice import NOTE, OK, PROBLEM, Advice
from ins_node.doctor.heard import Topic
from ins_node.formats.bag.topics import COMES_WITH, PATTERNS, likely
from ins_node.intake import messages

WEIGHTLESS = 0.5  # in m/s^2 or in g: less is no reading of gravity
_ESTIMATES = ("filtered", "odometry/gps", "ground_truth", "visual", "slam")
_ORDERS = {
    e.source.input.key for e in registry.entries() if e.source.input and e.source.kind == ORDER
}
_BY_NAME = {key for key, given in registry.inputs().items() if given.by_name}
_NAMES = {"/" + TOPIC_ARGUMENTS[key][1] for key in _BY_NAME}


def force(imu: Topic) -> float:
    return statistics.median(math.hypot(*sample.accel[0]) for sample in imu.samples)


def _rank(key: str, topic: Topic) -> tuple[bool, ...]:
    return (
        key != "imu" or force(topic) > WEIGHTLESS,
        topic.name.endswith("/" + TOPIC_ARGUMENTS[key][1]),
        topic.message_type == next(iter(PATTERNS[key])),
        "raw" in topic.name or "wheel" in topic.name,
    )


def choose(topics: Sequence[Topic], advice: Advice) -> dict[str, Topic]:
    chosen: dict[str, Topic] = {}
    for key, (argument, own_name) in TOPIC_ARGUMENTS.items():
        fitting = []
        for topic in topics:
            if topic.message_type not in PATTERNS[key]:
                named = topic.name.endswith("/" + own_name)
                if named and (key not in _BY_NAME or topic.name == "/" + own_name):
                    wrong = messages.wrong_type(topic.name, topic.message_type, PATTERNS[key])
                    advice.say(PROBLEM, wrong)
            elif key in _ORDERS or not likely(key, topic.message_type, [topic.name]):
                continue
            elif not topic.installed:
                advice.say(NOTE, messages.not_installed(topic.name, topic.message_type))
            elif key not in _BY_NAME and (topic.name in _NAMES or senses.clearly(topic)):
                continue  # `senses` speaks of it
            elif key != "imu" and (refusal := drivers.reader_of(key, topic).refusal):
                advice.say(NOTE, refusal)
            elif any(word in topic.name.lower() for word in _ESTIMATES):
                advice.say(NOTE, f"{topic.name} looks like an estimate, not a sensor: left out.")
            elif topic.messages:
                fitting.append(topic)
            else:
                advice.say(NOTE, f"{topic.name} has a publisher, but nothing came on it.")
        receiver = chosen.get(COMES_WITH.get(key, ""))
        if not fitting and receiver and receiver.message_type in PATTERNS[key]:
            fitting.append(receiver)
        if fitting:
            chosen[key] = best = max(fitting, key=lambda topic: _rank(key, topic))
            advice.say(OK, f"{argument} is {best.described()}.")
            drivers.check_driver(key, best, advice)
            if others := [topic.name for topic in fitting if topic is not best]:
                advice.say(NOTE, f"Check that choice: {', '.join(others)} would fit too.")
            if best.name != "/" + own_name:
                advice.arguments[argument] = best.name
    return chosen
