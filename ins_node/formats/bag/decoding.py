"""Serialized messages as values. For the standard types, the bag's definitions are not used."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ins_node.formats.bag.compression import ZSTD_MAGIC, DamagedError, decompress, require
from ins_node.formats.bag.storage import Channel, Message
from ins_node.formats.messages import imu
from ins_node.intake.messages import frame_name
from ins_node.measurements import ImuBlock

ENCODINGS = ("cdr", "ros1")
TF_TYPE = "tf2_msgs/msg/TFMessage"
_GREW = "sensor_msgs/msg/Range"  # it has had a variance since Iron
_FEW = 64  # messages: fewer are quicker to decode one by one

ImuKind = tuple[bytes, bool]  # the frame id, and whether the data are marked as absent


class ImuRun(NamedTuple):
    """Samples of one kind, from consecutive messages of one channel."""

    kind: ImuKind
    places: Sequence[int]  # of those messages, among all that were read with them
    receive_ns: list[int]
    stamp_ns: list[int]
    doubles: memoryview  # joined, and little-endian

    def doubles_of(self, start: int, stop: int) -> memoryview:
        return self.doubles[start * imu.BYTES : stop * imu.BYTES]


def new_typestore(encoding: str, definitions: Iterable[tuple[str, str]]) -> Any:
    """The standard types, and those of these others that are not among them."""
    typesys = require("rosbags.typesys")
    stores = typesys.Stores
    store = typesys.get_typestore(stores.ROS1_NOETIC if encoding == "ros1" else stores.ROS2_HUMBLE)
    for name, fields in definitions:
        if name not in store.types:
            store.register(typesys.get_types_from_msg(fields, name))
    return store


@functools.cache
def _typestore(encoding: str) -> Any:
    return new_typestore(encoding, [(TF_TYPE, "geometry_msgs/TransformStamped[] transforms")])


def is_standard(channel: Channel) -> bool:
    return channel.message_type in _typestore(channel.encoding).types


@functools.cache
def _newer_typestore() -> Any:
    typesys = require("rosbags.typesys")
    return typesys.get_typestore(typesys.Stores.ROS2_JAZZY)


def decode(channel: Channel, payload: bytes) -> Any:
    if channel.message_type == _GREW and channel.encoding == "cdr":
        with suppress(DamagedError):
            return decode_by(_newer_typestore(), channel, payload)
    return decode_by(_typestore(channel.encoding), channel, payload)


def decode_by(store: Any, channel: Channel, payload: bytes) -> Any:
    deserialize = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr
    payload = unpacked(channel, payload)
    try:
        return deserialize(payload, channel.message_type)
    except Exception as error:  # generated code, which fails in many ways on bad bytes
        raise DamagedError from error


def _unpack_imu(channel: Channel, payload: bytes) -> tuple[int, ImuKind, bytes]:
    """The stamp, what must be alike within a block, and the doubles, little-endian."""
    is_cdr = channel.encoding == "cdr"
    if is_cdr and not payload.startswith(imu.LITTLE_ENDIAN_CDR):
        message = decode(channel, payload)  # compressed, or big-endian
        store = _typestore("cdr")
        payload = bytes(store.serialize_cdr(message, channel.message_type, little_endian=True))
    if (parts := imu.split(payload, is_cdr)) is None:
        raise DamagedError
    stamp_ns, frame_id, absent, doubles = parts
    return stamp_ns, (frame_id.lstrip(b"/"), absent), doubles


def imu_runs(messages: Sequence[Message], places: Sequence[int]) -> Iterator[ImuRun]:
    """The samples in those of the messages. One that cannot be decoded is left out."""
    if run := _alike([messages[place] for place in places], places):
        yield run
    elif len(places) > _FEW:
        yield from imu_runs(messages, places[: len(places) // 2])
        yield from imu_runs(messages, places[len(places) // 2 :])
    else:
        for place in places:
            receive_ns, channel, payload = messages[place]
            with suppress(DamagedError, ValueError):
                stamp_ns, kind, doubles = _unpack_imu(channel, payload)
                yield ImuRun(kind, [place], [receive_ns], [stamp_ns], memoryview(doubles))


def converted_runs(
    messages: Sequence[Message],
    places: Sequence[int],
    sample_of: Callable[[Channel, bytes], tuple[int, Sequence[float]] | None],
) -> Iterator[ImuRun]:
    """The same for another type than Imu. `sample_of` gives a stamp, the gyro and the accel."""
    samples = {}
    for place in places:
        with suppress(DamagedError):
            if sample := sample_of(*messages[place][1:]):
                samples[place] = sample
    if samples:
        stamp_ns, readings = zip(*samples.values())
        gyro, accel = np.hsplit(np.array(readings), 2)
        doubles = imu.pack_doubles(gyro, accel).astype("<f8").tobytes()
        receive_ns = [messages[place][0] for place in samples]
        yield ImuRun((b"", False), list(samples), receive_ns, list(stamp_ns), memoryview(doubles))


def _alike(messages: Sequence[Message], places: Sequence[int]) -> ImuRun | None:
    """All at once, if they differ in nothing but their stamps and readings."""
    if len(messages) < _FEW:
        return None
    receive_ns, channels, payloads = zip(*messages)
    if channels.count(channels[0]) < len(channels):
        return None
    if (parts := imu.split_alike(payloads, channels[0].encoding == "cdr")) is None:
        return None
    stamp_ns, frame_id, absent, doubles = parts
    kind = frame_id.lstrip(b"/"), absent
    return ImuRun(kind, places, list(receive_ns), stamp_ns.tolist(), doubles.reshape(-1).data)


def imu_block(
    stamp_ns: Sequence[int], receive_ns: Sequence[int], doubles: bytes, kind: ImuKind
) -> ImuBlock:
    gyro, accel = imu.unpack_doubles(doubles)
    return ImuBlock(
        np.array(stamp_ns, np.int64),
        gyro,
        accel,
        frame_name(kind[0].decode(errors="replace")),
        np.array(receive_ns, np.int64),
        kind[1],
        imu.unpack_orientation(doubles),
    )


def unpacked(channel: Channel, payload: bytes) -> bytes:
    """rosbag2 can compress each message by itself."""
    is_packed = channel.encoding == "cdr" and payload.startswith(ZSTD_MAGIC)
    return decompress(payload, "zstd") if is_packed else payload
