"""A small job for each optional package, of the kind that we give it. An import proves less."""

from __future__ import annotations

import importlib
import io
import math
import struct
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any


def _expect(found: Any, expected: Any) -> None:
    if found != expected:
        raise ValueError(f"it gave {found!r:.80} in place of {expected!r}")


def _hypotenuse(sides: Any) -> float:
    return math.sqrt(sides["a"] ** 2 + sides["b"] ** 2)


def _solve(triangles: Any) -> float:
    return _hypotenuse(triangles[0]["sides"])


def _numba() -> None:
    """An entry that calls a kernel on nested records, compiled and then loaded from the cache."""
    importlib.import_module("numba")
    import numpy as np

    from ins_node._compiled import entry, kernel

    warnings.filterwarnings("error", "numba .* failed")  # or it would go on as plain Python
    kernel(_hypotenuse)
    triangles = np.array([((3.0, 4.0),)], [("sides", [("a", float), ("b", float)])])
    for _ in range(2):
        _expect(entry(_solve)(triangles), 5.0)


def _rosbags() -> None:
    from rosbags.rosbag2 import Reader, StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    types, kind = get_typestore(Stores.ROS2_HUMBLE), "std_msgs/msg/String"
    data = bytes(types.serialize_cdr(types.types[kind]("text"), kind))
    with tempfile.TemporaryDirectory() as scratch:
        with Writer(Path(scratch, "bag"), version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            writer.write(writer.add_connection("/topic", kind, typestore=types), 1, data)
        with Reader(Path(scratch, "bag")) as reader:
            _expect([bytes(each) for _, _, each in reader.messages()], [data])


def _allantools() -> None:
    import numpy as np
    from allantools import oadev
    from scipy.optimize import nnls

    deviation = oadev(np.tile([1.0, -1.0], 50), rate=1.0, data_type="freq", taus=[1.0])[1]
    _expect(round(nnls(np.ones((1, 1)), deviation)[0][0] ** 2, 6), 2.0)


def _pyarrow() -> None:
    import numpy as np
    import pyarrow.parquet

    file = pyarrow.BufferOutputStream()  # its threads can abort the exit, over a file of Python's
    column = pyarrow.Array.from_buffers(pyarrow.float64(), 2, [None, pyarrow.py_buffer(np.ones(2))])
    pyarrow.parquet.write_table(pyarrow.Table.from_arrays([column], ["x"]), file)
    table = pyarrow.parquet.ParquetFile(file.getvalue()).read(use_threads=False)
    _expect(table.to_pydict(), {"x": [1.0, 1.0]})


def _pyulog() -> None:
    from pyulog import ULog

    records = {
        b"F": b"topic:uint64_t timestamp;",
        b"A": struct.pack("<BH", 0, 0) + b"topic",
        b"D": struct.pack("<HQ", 0, 7),
    }
    log = b"ULog\x01\x12\x35\x01" + bytes(8)
    log += b"".join(struct.pack("<Hc", len(body), kind) + body for kind, body in records.items())
    _expect(ULog(io.BytesIO(log), ["topic"]).data_list[0].data["timestamp"].tolist(), [7])


def _pynmea2() -> None:
    import pynmea2

    _expect(pynmea2.parse("$GPGGA,120000,4730.0,N,00800.0,E,1,08,1.0,400,M,48,M,,").latitude, 47.5)


def _gpxpy() -> None:
    import gpxpy

    text = '<gpx version="1.1"><wpt lat="47.5" lon="8"/></gpx>'
    _expect(gpxpy.parse(text).waypoints[0].latitude, 47.5)


def _pygeomag() -> None:
    from pygeomag import GeoMag

    field = GeoMag(base_year=2025).calculate(glat=47.0, glon=8.0, alt=0.0, time=2025.0)
    _expect(0 < field.d < 10, True)  # the declination in Switzerland, in degrees


def _pyproj() -> None:
    import pyproj

    _expect(round(pyproj.Proj("EPSG:32632")(9.0, 0.0)[0]), 500_000)


def _transforms3d() -> None:
    from transforms3d.quaternions import quat2mat

    _expect(quat2mat([0.0, 0.0, 0.0, 1.0]).diagonal().tolist(), [-1.0, -1.0, 1.0])


_JOBS: dict[str, Callable[[], None]] = {
    job.__name__[1:]: job
    for job in (
        *(_numba, _rosbags, _allantools, _pyarrow, _pyulog),
        *(_pynmea2, _gpxpy, _pygeomag, _pyproj, _transforms3d),
    )
}


def run(package: str) -> None:
    """Ends the process with the cause on one line, if the package does not work."""
    try:
        _JOBS.get(package, lambda: importlib.import_module(package))()
    except Exception as error:  # a package built for another numpy fails in many ways
        sys.exit(" ".join(f"{type(error).__name__}: {error!s:.400}".split()))
