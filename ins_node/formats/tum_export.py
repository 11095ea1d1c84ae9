"""The TUM trajectory format, which evo reads: base_link in map, east-north-up."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.formats.number_rows import NumberRows
from ins_node.navigator.output.odom import map_pose

_TEXT, _COLUMNS = NumberRows(["%.6f"] * 3 + ["%.12f"] * 4, " "), np.arange(7)


class TumExport:
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._name, self._warn = path.name, warn
        self._file = path.open("wb")
        self._file.write(b"# timestamp tx ty tz qx qy qz qw\n")
        self._pass_number: int | None = None
        self._stepped_back = False

    def add(self, rows: Array) -> None:
        for part in np.split(rows, np.flatnonzero(np.diff(rows["pass_number"])) + 1):
            if self._pass_number not in (None, part["pass_number"][0]):
                self._file.write(b"# time steps back\n")
                self._stepped_back = True
            self._pass_number = int(part["pass_number"][0])
            fields: list[Any] = [
                part[name].T for name in ("position_e", "q_eb", "origin_e", "q_e_origin")
            ]
            position, (w, x, y, z) = map_pose(*fields)
            poses = np.column_stack([*position, x, y, z, w])
            self._file.write(_TEXT.text(part["stamp_ns"], poses, _COLUMNS))

    def close(self) -> None:
        self._file.close()
        if self._stepped_back:
            self._warn(
                f"Time steps back in {self._name}. Cut it at its comment lines before using evo."
            )
