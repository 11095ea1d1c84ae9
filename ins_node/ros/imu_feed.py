"""Hands IMU messages to the navigator, by the quickest way that each allows."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from ins_node._types import Array
from ins_node.aids.drivers.reader import Reader, message_types
from ins_node.formats.messages import imu as imu_layout
from ins_node.formats.recording.stretch import on_imu_clock
from ins_node.intake import messages
from ins_node.measurements import ImuBlock
from ins_node.navigator.core import Navigator
from ins_node.ros.message_types import message_class


class ImuFeed:
    def __init__(self, node: Any, navigator: Navigator, publish: Callable[[Array], None]) -> None:
        self._clock, self._navigator, self._publish = node.get_clock(), navigator, publish
        config = navigator.config
        self._readings_suffice = (
            config.imu.stamp_source == "header" and not config.imu.gravity_removed
        )
        # A given attitude is base_link's, so the first sample must wait for the mounting.
        awaits_tf = config.alignment.method == "given" and config.imu.mount_rpy is None
        self._held: list[ImuBlock] | None = [] if awaits_tf else None
        self._held_since = 0.0
        self.latest_ns: int | None = None  # the latest sample's time, against which aids arrive
        self._header_ns: int | None = None  # its stamp, where the times are counted from a rate
        self.frame = ""
        topic = node.resolve_topic_name(messages.IMU_TOPIC)
        self._readers = {k: Reader("imu", topic, k, config) for k in message_types("imu")[1:]}
        self.callbacks: dict[str, Callable[[list[Any]], None]] = {messages.IMU_TYPE: self.add}
        self.callbacks |= {kind: partial(self._add_converted, kind) for kind in self._readers}

    @property
    def now_ns(self) -> int | None:
        return self._header_ns if self.latest_ns is None else self.latest_ns

    @property
    def refusal(self) -> str | None:
        return next(filter(None, (reader.refusal for reader in self._readers.values())), None)

    def _add_one(self, message: Any) -> None:
        if isinstance(message, bytes):
            if sample := self._unpacked(message):
                self.latest_ns, _, self.frame = sample
                return self._publish(self._navigator.add_sample(*sample))
            message = deserialize_message(message, Imu)
        receive_ns = self._clock.now().nanoseconds
        self._add_block(messages.imu(message, receive_ns), receive_ns)

    def _add_block(self, block: ImuBlock, receive_ns: int) -> None:
        self._header_ns = int(block.stamp_ns[0])
        times_ns = self._header_ns, receive_ns
        self.latest_ns = on_imu_clock(times_ns, self._navigator.config.imu.stamp_source)
        self.frame = block.frame_id
        if self._held is None:
            self._publish(self._navigator.add(block))
        else:
            self._held_since = self._held_since or time.monotonic()
            self._held.append(block)
            self.release_held(math.inf)

    def add(self, several: Sequence[Any]) -> None:
        """As one block, where they are all ordinary and in one frame."""
        if len(several) == 1:
            return self._add_one(several[0])
        samples = [s for m in several if isinstance(m, bytes) and (s := self._unpacked(m))]
        if len(samples) < len(several) or len({frame for *_, frame in samples}) > 1:
            for message in several:
                self._add_one(message)
        else:
            self._add_together(samples)

    def _add_converted(self, message_type: str, several: Sequence[Any]) -> None:
        kind, reader = message_class(message_type), self._readers[message_type]
        decoded = (deserialize_message(m, kind) if isinstance(m, bytes) else m for m in several)
        samples = [(one[0], one[1], "") for message in decoded if (one := reader.read(message))]
        if samples and self._held is None and self._readings_suffice:
            return self._add_together(samples)
        for stamp_ns, readings, _ in samples:
            receive_ns = self._clock.now().nanoseconds
            self._add_block(messages.imu_sample(stamp_ns, readings, receive_ns), receive_ns)

    def _add_together(self, samples: Sequence[tuple[int, Sequence[float], str]]) -> None:
        self.latest_ns, _, self.frame = samples[-1]
        if len(samples) == 1:
            return self._publish(self._navigator.add_sample(*samples[0]))
        stamps_ns, readings = (np.array([sample[i] for sample in samples]) for i in range(2))
        block = ImuBlock(stamps_ns, readings[:, :3], readings[:, 3:], self.frame)
        self._publish(self._navigator.add(block))

    def release_held(self, patience_s: float) -> None:
        if not self._held:
            return
        base_link = self._navigator.config.frames.base_link
        mounting = self._navigator.frames.lookup(base_link, self._held[0].frame_id)
        if mounting is not None or time.monotonic() > self._held_since + patience_s:
            held, self._held = self._held, None
            for block in held:
                self._publish(self._navigator.add(block))

    def _unpacked(self, message: bytes) -> tuple[int, Sequence[float], str] | None:
        quick = self._held is None and self._readings_suffice
        return imu_layout.unpack(message) if quick else None
