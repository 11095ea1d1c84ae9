"""Bags of the streams in `publishing`, by the definitions in tools/interfaces."""

import functools
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import publishing
import pytest

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

FILES = sorted(Path(__file__).parents[1].glob("tools/interfaces/*_msgs/msg/*.msg"))
DEFINITIONS = {f"{file.parts[-3]}/msg/{file.stem}": file.read_text() for file in FILES}
LATENCY_NS = 3_600_002_000_000  # the recorder's clock is an hour ahead


@functools.cache
def typestore(is_ros1, changed=()):
    stores = typesys.Stores
    store = typesys.get_typestore(stores.ROS1_NOETIC if is_ros1 else stores.ROS2_HUMBLE)
    for name, text in (DEFINITIONS | dict(changed)).items():
        name = name.replace("gps_msgs", "gps_common") if is_ros1 else name
        if name not in store.types:
            store.register(typesys.get_types_from_msg(text, name))
    return store


def blank(store, name):
    def value(kind, detail):
        if kind.name == "NAME":
            return blank(store, detail)
        if kind.name == "BASE":
            return "" if detail[0] == "string" else 0
        (inner, of), length = detail
        if inner.name == "NAME":
            return [blank(store, of) for _ in range(length)]
        return np.zeros(length, of[0])

    return store.types[name](**{key: value(*spec) for key, spec in store.fielddefs[name][1]})


def write(path, streams, form="mcap", definitions=None):
    """`form` is mcap, sqlite3, ros1, or humble: sqlite3 with no definitions."""
    store = typestore(form == "ros1", tuple((definitions or {}).items()))
    if form == "ros1":
        writer, serialize = rosbag1.Writer(path := path.with_suffix(".bag")), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin["MCAP" if form == "mcap" else "SQLITE3"]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        serialize = store.serialize_cdr
    entries = []
    with writer:
        for topic, kind, fill, rows, each in streams:
            connection = writer.add_connection(topic, kind, typestore=store)
            for row in rows:
                fill(message := blank(store, kind), row)
                at_ns = int(publishing.TRIP.imu.stamp_ns[row * each])
                entries.append(
                    (connection, at_ns + LATENCY_NS + (each > 1), serialize(message, kind))
                )
        for entry in sorted(entries, key=lambda entry: entry[1]):
            writer.write(*entry)
    if form == "humble":
        with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
            database.execute("DROP TABLE message_definitions")
    return path
