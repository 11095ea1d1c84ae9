"""Reads one topic for one input, by the conventions of the driver that publishes it."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from typing import Any

from ins_node.aids import registry
from ins_node.aids.drivers.signs import Heard, Sign
from ins_node.aids.drivers.table import AUTO, DRIVERS, STANDARD, Driver
from ins_node.intake.messages import IMU_TYPE

_FINAL = Sign.YES, Sign.NO


def kind_of(key: str) -> str:
    """Further inputs of a kind are numbered."""
    return re.sub(r"_\d+$", "", key)


@cache
def group_of(key: str) -> str:
    """The group of an input's parameters."""
    return next((e.module.name for e, given in registry.fed().values() if given.key == key), key)


def standard_types(key: str) -> list[str]:
    return [IMU_TYPE] if key == "imu" else list(registry.inputs()[key].readers)


def message_types(key: str) -> list[str]:
    """All that an input takes, the usual one first."""
    own = (each for driver in DRIVERS if driver.input == kind_of(key) for each in driver.types)
    return list(dict.fromkeys([*standard_types(key), *own]))


def choice_of(key: str, config: Any) -> str:
    """The `driver` in force. Whoever has set heading.convention has said how to read a yaw."""
    own = getattr(config, group_of(key), None)
    choice: str = getattr(own, "driver", AUTO)
    return STANDARD if choice == AUTO and getattr(own, "convention", "enu") != "enu" else choice


def how_to_name(key: str) -> str:
    argument = registry.inputs()[key].launch_argument or f"{key}_topic"
    return f"--{key.replace('_', '-')}-topic, or {argument} in a launch line"


class Reader:
    """It weighs each message until the driver is certain. `config` is the node's Config."""

    def __init__(self, key: str, topic: str, message_type: str, config: Any) -> None:
        self.key, self.topic, self._type, self._kind = key, topic, message_type, kind_of(key)
        self.parameter = f"{group_of(key)}.driver"
        self._given = registry.inputs().get(key)
        self._own: Any = getattr(config, group_of(key), None)
        self._window_ns = config.aiding.window * 1e9
        self._standard = self._given.readers.get(message_type) if self._given else None
        self._is_standard = message_type in standard_types(key)
        self._heard, self._is_first, self.lacks_fields = Heard(topic), True, False
        self._signs = self._before_any_message(choice_of(key, config))
        self.driver: Driver | None = None  # None is as ROS defines it
        self.doubted: Driver | None = None
        self.was_doubted = self.is_settled = False
        self._decide()

    def _before_any_message(self, choice: str) -> dict[Driver, Sign]:
        drivers = [
            d
            for d in DRIVERS
            if self._type in d.types and self._kind in (d.input, *d.unfit_for, *d.wrong_for)
        ]
        if chosen := [d for d in drivers if d.name == choice and d.input == self._kind]:
            return {chosen[0]: Sign.YES}
        by_type = [d for d in drivers if d.sign is None]
        if choice == STANDARD and (self._is_standard or by_type):
            drivers = by_type
        named = [d for d in drivers if d.topic and re.search(d.topic, self.topic.lower())]
        return {d: Sign.YES if d in by_type + named else Sign.NONE for d in drivers}

    def _decide(self) -> None:
        found = (d for d, sign in self._signs.items() if sign in (Sign.YES, Sign.MAYBE))
        first = next(found, None)
        if first is None and not self._is_standard:  # there is no other way to read the type
            self.driver, self.doubted = None, next(iter(self._signs))
        elif first and self._signs[first] is Sign.MAYBE:
            self.driver, self.doubted = None, first
        else:
            self.driver, self.doubted = first, None
        foremost = next((sign for sign in self._signs.values() if sign is not Sign.NO), Sign.NO)
        self.is_settled = foremost in _FINAL

    def hear(self, message: Any) -> None:
        if not self.is_settled:
            self._heard.add(message)
            for driver, sign in self._signs.items():
                new = driver.sign(self._heard) if driver.sign and sign not in _FINAL else sign
                self._signs[driver] = sign if new is Sign.NONE else new
            self._decide()
            self.was_doubted = self.was_doubted or self.doubted is not None

    def rewind(self) -> None:
        """To read the topic from its start, as all that has been heard of it suggests."""
        self.is_settled = self._is_first = True

    @property
    def is_latched(self) -> bool:
        return self.driver is not None and self.driver.latched

    @property
    def awaits_latched(self) -> bool:
        """Whether the next message may be an old one, which only the IMU's time can show."""
        return self.is_latched and self._is_first

    @property
    def is_stamped(self) -> bool:
        return self.driver is None or self.driver.stamped

    @property
    def belongs_to(self) -> str | None:
        """The input that it should feed instead."""
        driver = self.driver
        return driver.input if driver and driver.input != self._kind else None

    @property
    def may_belong_to(self) -> str | None:
        return self.doubted.input if self.doubted else self.belongs_to

    @property
    def setting(self) -> dict[str, str]:
        """The parameter with which it is read like this from the start, under any name."""
        driver = self.driver
        if driver and driver.sign and not self.belongs_to and driver.read:
            return {self.parameter: driver.name}
        return {self.parameter: STANDARD} if self.was_doubted and not self.refusal else {}

    @property
    def refusal(self) -> str | None:
        """Why the topic is not used, as of its latest message."""
        start, driver = f"{self.topic} is not used", self.doubted or self.driver
        if driver is None:
            return None
        if self.lacks_fields:
            return (
                f"{start}: its messages fit no known release of {self._type}. In a bag they need "
                "their definition, which MCAP keeps and Humble's sqlite3 does not."
            )
        group = group_of(self.key if driver.input == self._kind else driver.input)
        theirs = f"{group}.driver to {driver.name}"
        if self.doubted and not self._is_standard:
            unclear = "its type does not say what it holds"
            return f"{start}: {unclear}. If it comes from {driver.words}, set {theirs}."
        if self.doubted:
            cure = f"set {theirs}"
            if driver.input != self._kind:
                cure += f" and name it with {how_to_name(driver.input)}"
            return (
                f"{start}: it may come from {driver.words}. If so, {cure}. If not, set "
                f"{self.parameter} to {STANDARD}."
            )
        if self._kind in driver.wrong_for:
            return (
                f"{start} for {self.key}: it comes from {driver.words}. Name it with "
                f"{how_to_name(driver.input)}. If it does not, set {self.parameter} to {STANDARD}."
            )
        return None

    @property
    def note(self) -> str | None:
        """What has been recognised in a topic that is used."""
        if self.driver is None or self.refusal:
            return None
        note = f"{self.topic} comes from {self.driver.words}."
        if self.belongs_to:
            return f"{note} It would serve better with {how_to_name(self.belongs_to)}."
        if self.setting and self._is_standard and self._own.driver == AUTO:
            return f"{note} If it does not, set {self.parameter} to {STANDARD}."
        return note

    def read(self, message: Any, now_ns: int | None = None) -> Any:
        """A measurement, or None. `now_ns` is its time of arrival on the IMU's clock.

        For the IMU's types other than sensor_msgs/Imu, it is a stamp and six readings.
        """
        self.hear(message)
        driver, is_first = self.driver, self._is_first
        if self.doubted or (driver and self._kind in driver.wrong_for):
            return None
        self._is_first = False
        if driver is None or self.belongs_to:
            return self._as_standard(message)
        try:
            read = driver.read(message) if driver.read else self._as_standard(message)
        except (AttributeError, TypeError, ValueError, OverflowError):  # of another definition
            self.lacks_fields = True
            return None
        if read is None or self._given is None:
            return read
        if not driver.stamped:
            read = None if now_ns is None else replace(read, stamp_ns=now_ns)
        elif driver.latched and is_first and now_ns is not None and self._given.held:
            due_ns = now_ns + round(self._own.delay * 1e9)
            if due_ns - read.stamp_ns > self._window_ns:
                read = replace(self._given.held(read) or read, stamp_ns=due_ns)
        return replace(read, number=number) if read and (number := self._given.number) > 1 else read

    def _as_standard(self, message: Any) -> Any:
        assert self._standard is not None
        return self._standard(message)
