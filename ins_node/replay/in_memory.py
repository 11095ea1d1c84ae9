"""`ins_node.navigate`: a replay from Python, with tables in and a table out."""

from __future__ import annotations

import csv
import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.config import schema
from ins_node.config.parameter_file import ParameterFile
from ins_node.config.parameters import Config, beyond_defaults, wanted_inputs
from ins_node.config.presets import config_file
from ins_node.errors import InsError
from ins_node.formats import imu_csv, trajectory_csv
from ins_node.formats.recording.reader import open_recording
from ins_node.geometry import arrays
from ins_node.replay import writers
from ins_node.replay.run import run_through, with_units

if TYPE_CHECKING:
    from ins_node.analysis.report.recorder import Recorder

_ROWS_AT_ONCE = 16384  # as text
_OF_A_FIX = ("altitude", "sigma_east", "sigma_north", "sigma_up")  # optional, but in a known order


class Result:
    """What `navigate` returns. docs/api.md describes it."""

    def __init__(self, trajectory: Array, summary: dict[str, Any], recorder: Recorder) -> None:
        self.trajectory, self.summary, self._recorder = trajectory, summary, recorder

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    def write_report(self, path: str | os.PathLike[str]) -> None:
        from ins_node.analysis.report.page import write_report

        write_report(Path(path), self.summary, self._recorder)

    def __repr__(self) -> str:
        counts = f"{len(self.trajectory)} rows, {len(self.warnings)} warnings"
        return f"<Result: {counts}. {self.summary['verdict']['message']}>"


class _Flat:
    """Gathers solutions under the columns of trajectory.csv, and the quaternion's."""

    def __init__(self, config: Config) -> None:
        afloat = config.vehicle == "marine"
        self._fields = trajectory_csv.FIELDS | (trajectory_csv.HEAVE_FIELDS if afloat else {})
        own = (name for names in self._fields.values() for name in names)
        self._dtype = np.dtype([(n, float) for n in ("time", *own, *trajectory_csv.QUATERNION)])
        self._blocks: list[Array] = []

    def add(self, rows: Array) -> None:
        seconds, rest_ns = np.divmod(rows["stamp_ns"], 1_000_000_000)
        q = arrays.ros_quaternions(arrays.q_nb_each(rows["roll_pitch_heading_deg"]))
        own = (rows[field] for field in self._fields)
        self._blocks.append(np.column_stack([seconds + rest_ns / 1e9, *own, q]))

    def close(self) -> None:
        pass

    def table(self) -> Array:
        return np.ascontiguousarray(np.concatenate(self._blocks)).view(self._dtype)[:, 0]


def _columns_of(table: Any, key: str, usual: Sequence[str]) -> dict[Any, Array]:
    """By title. `usual` are the titles of an array that has none."""
    if getattr(getattr(table, "index", None), "name", None) == "time":
        table = table.reset_index(drop="time" in table)
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return {name: table[name] for name in names}
    if hasattr(table, "items"):
        return {title: np.asarray(values) for title, values in table.items()}
    if np.ndim(table) != 2 or np.shape(table)[1] > len(usual):
        raise InsError(
            f"{key} must be a path, a table with named columns, or an array whose columns are, "
            f"in this order, {', '.join(usual)}."
        )
    return dict(zip(usual, np.transpose(table)))


def _as_file(given: Any, key: str, usual: Sequence[str], folder: Path) -> Path:
    """A table goes through the commands' own reader, for the same aliases, units and messages."""
    if isinstance(given, str | os.PathLike):
        return Path(given)
    try:
        columns = _columns_of(given, key, usual)
        (count,) = {len(values) for values in columns.values()}
    except InsError:
        raise
    except (TypeError, ValueError):
        raise InsError(f"{key} must have columns, and all of one length.") from None
    values = [np.datetime_as_string(v) if v.dtype.kind == "M" else v for v in columns.values()]
    with (folder / key).open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for at in range(0, count, _ROWS_AT_ONCE):
            writer.writerows(zip(*(each[at : at + _ROWS_AT_ONCE].tolist() for each in values)))
    return folder / key


def _parameters(given: Any, warnings: list[str]) -> dict[str, Any]:
    if isinstance(given, str | os.PathLike):
        return ParameterFile(config_file(os.fspath(given))).values(warnings.append)
    if isinstance(given, Config):
        return beyond_defaults(given)
    return schema.flatten(given or {})


def navigate(
    imu: Any,
    *,
    smooth: bool = False,
    parameters: Mapping[str, Any] | Config | str | os.PathLike[str] | None = None,
    rate_hz: float | None = None,
    topics: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    **aids: Any,
) -> Result:
    """Do what `ins replay` does. `imu` and each aid, such as `gnss`, is a path or a table.

    Raises InsError where the command would refuse. docs/api.md has the details.
    """
    usual = {
        key: ("time", *each.table.required, *(n for n in _OF_A_FIX if n in each.table.optional))
        for key, each in registry.inputs().items()
        if each.table
    }
    for key in aids.keys() - usual.keys():
        raise InsError(f"There is no table {key!r}. They are {', '.join(usual)}.")
    if rate_hz is not None and not rate_hz > 0:
        raise InsError("rate_hz must be above 0.")
    given = {key: table for key, table in aids.items() if table is not None}
    named = [*given, *(key for key, topic in (topics or {}).items() if topic != "none")]
    warnings: list[str] = []
    values = _parameters(parameters, warnings) | registry.switches(named)
    config = Config.from_parameters(values)
    with tempfile.TemporaryDirectory(prefix="ins-") as scratch:
        folder, prefix = Path(scratch), scratch + os.sep  # messages name a table by its keyword
        try:
            recording = open_recording(
                _as_file(imu, "imu", imu_csv.RATE_COLUMNS, folder),
                topics=topics,
                aids=wanted_inputs(config),
                columns=columns,
                config=config,
                **{key: _as_file(table, key, usual[key], folder) for key, table in given.items()},
            )
            config = Config.from_parameters(with_units(values, recording))
            flat = _Flat(config)
            files = [writers.Thinned(flat, rate_hz) if rate_hz else flat]
            summary, recorder = run_through(recording, config, files, folder, smooth=smooth)
        except InsError as error:
            raise InsError(str(error).replace(prefix, "")) from None
    summary["warnings"] += warnings
    summary = json.loads(json.dumps(summary).replace(json.dumps(prefix)[1:-1], ""))
    assert recorder
    return Result(flat.table(), summary, recorder)
