"""Which driver publishes a topic, and what that asks of the set-up."""

from __future__ import annotations

from typing import Any

from ins_node.aids.drivers.reader import Reader, group_of
from ins_node.aids.drivers.table import DRIVERS
from ins_node.config.parameters import Config
from ins_node.doctor.advice import NOTE, OK, Advice
from ins_node.doctor.heard import Topic


def reader_of(key: str, topic: Topic) -> Reader:
    """Having heard it all. Where its messages leave a doubt, its node's name may settle that."""
    reader = Reader(key, topic.name, topic.message_type, Config())
    for _, message in topic.messages:
        reader.hear(message)
    if (driver := reader.doubted) and driver.input == key and driver.name in topic.nodes:
        config = Config.from_parameters({f"{group_of(key)}.driver": driver.name})
        return Reader(key, topic.name, topic.message_type, config)
    return reader


def is_latching(topic: Topic) -> bool:
    """Whether the node would ask for its last message."""
    inputs = {d.input for d in DRIVERS if d.latched and topic.message_type in d.types}
    return any(reader_of(key, topic).is_latched for key in inputs)


def measurements(key: str, topic: Topic, behind_ns: int = 0) -> list[tuple[int, Any]]:
    """Each after its wall time. The IMU's clock is `behind_ns` behind that."""
    reader = reader_of(key, topic)
    reader.rewind()
    read = ((at_ns, reader.read(message, at_ns - behind_ns)) for at_ns, message in topic.messages)
    return [(at_ns, measurement) for at_ns, measurement in read if measurement]


def check_driver(key: str, topic: Topic, advice: Advice) -> None:
    reader = reader_of(key, topic)
    advice.parameters |= reader.setting
    if said := reader.refusal or reader.note:
        advice.say(NOTE if reader.refusal else OK, said)
