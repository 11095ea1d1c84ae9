"""The trajectory as Parquet: the columns of trajectory.csv unrounded, and a few more."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet

from ins_node._types import Array
from ins_node.formats.trajectory_csv import FIELDS, HEAVE_FIELDS, VELOCITY

_FLOATS = {
    **FIELDS,
    "sigma_velocity_ned_mps": tuple(f"sigma_{name}" for name in VELOCITY),
    "gyro_bias_rad_per_s": tuple(f"gyro_bias_{axis}" for axis in "xyz"),
    "accel_bias_mps2": tuple(f"accel_bias_{axis}" for axis in "xyz"),
}
_OTHERS = (
    ("stamp_ns", pyarrow.int64()),
    ("pass", pyarrow.int32()),
    ("position_known", pyarrow.bool_()),
)
_GROUP_ROWS = 32_768  # 8 MB: it bounds memory, and ten hours still have only hundreds of groups


class ParquetExport:
    def __init__(self, path: Path, with_heave: bool = False) -> None:
        self._fields = _FLOATS | (HEAVE_FIELDS if with_heave else {})
        floats = "time", *(name for names in self._fields.values() for name in names)
        self._schema = pyarrow.schema([*((name, pyarrow.float64()) for name in floats), *_OTHERS])
        self._file = path.open("wb")
        # Measured floats seldom repeat, so a dictionary of them would only cost time.
        self._writer = pyarrow.parquet.ParquetWriter(self._file, self._schema, use_dictionary=False)
        self._waiting: list[list[Array]] = []
        self._count = 0

    def add(self, rows: Array) -> None:
        floats = np.column_stack([rows["stamp_ns"] / 1e9, *(rows[field] for field in self._fields)])
        others = rows["stamp_ns"].copy(), rows["pass_number"] + 1, rows["position_known"].copy()
        self._waiting.append([*floats.T, *others])
        self._count += len(rows)
        if self._count >= _GROUP_ROWS:
            self._write()

    def close(self) -> None:
        with self._file, self._writer:
            if self._waiting:
                self._write()

    def _write(self) -> None:
        waiting, self._waiting, self._count = self._waiting, [], 0
        columns = (np.concatenate(parts) for parts in zip(*waiting))
        arrays = [_with_nulls(column, kind) for column, kind in zip(columns, self._schema.types)]
        self._writer.write_table(pyarrow.Table.from_arrays(arrays, schema=self._schema))


def _with_nulls(column: Array, kind: pyarrow.DataType) -> pyarrow.Array:
    """NaN becomes null. From buffers, since `pyarrow.array` imports pandas where there is one."""
    valid = np.packbits(column == column, bitorder="little")
    data = np.packbits(column, bitorder="little") if column.dtype == bool else column
    buffers = [pyarrow.py_buffer(valid), pyarrow.py_buffer(data)]
    return pyarrow.Array.from_buffers(kind, len(column), buffers)
