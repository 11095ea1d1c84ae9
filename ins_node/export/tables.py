"""CSV and TUM, which can hold any coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from ins_node._types import Array
from ins_node.export.grid import Grid, geoid_heights_m
from ins_node.export.poses import Poses, q_map_n
from ins_node.formats import trajectory_csv
from ins_node.formats.csv_text import text_cell
from ins_node.formats.number_rows import NumberRows
from ins_node.geometry import arrays

_DEGREES, _METRES, _ANGLE, _SIGMA = "%.10f", "%.5f", "%.6f", "%.6g"


@dataclass(frozen=True)
class Settings:
    """What each writer is given."""

    file: IO[bytes]
    title: str
    warn: Callable[[str], None]
    grid: Grid | None
    above_geoid: bool
    has_heave: bool
    as_points: bool  # the poses are events, and no track

    def heights_m(self, poses: Poses) -> tuple[Array, Array]:
        """As asked for, and the geoid's if they are above that."""
        geoid_m = geoid_heights_m(poses.place) if self.above_geoid else None
        geoid_m = np.zeros(len(poses.place)) if geoid_m is None else geoid_m
        return poses.place[:, 2] - geoid_m, geoid_m

    def q_grid_b(self, poses: Poses) -> Array:
        """The attitude, with its heading from grid north."""
        if self.grid is None:
            return poses.q_nb
        turn = np.outer(np.radians(self.grid.north_deg(poses.place)), (0.0, 0.0, 1.0))
        return arrays.multiply_each(arrays.exp_each(turn), poses.q_nb)


class Csv:
    """A pose that is all NaN marks a time at which there is none."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._text: NumberRows | None = None

    def add(self, poses: Poses, labels: Sequence[str]) -> None:
        groups = self._groups(poses)
        if self._text is None:
            self._text = NumberRows([form for names, form, _ in groups for _ in names], ",")
            names = ["time", *(name for names, _, _ in groups for name in names)]
            self._settings.file.write(",".join(names + ["name"] * bool(labels)).encode() + b"\n")
        table = np.column_stack([values for _, _, values in groups])
        text = bytes(self._text.text(poses.stamp_ns, table, np.arange(table.shape[1])))
        if labels:
            rows = zip(text.splitlines(), map(text_cell, labels))
            text = b"".join(b"%s,%s\n" % row for row in rows)
        self._settings.file.write(text)

    def _groups(self, poses: Poses) -> list[tuple[Sequence[str], str, Array]]:
        settings, grid = self._settings, self._settings.grid
        (heights_m, geoid_m), q_nb = settings.heights_m(poses), settings.q_grid_b(poses)
        groups: list[tuple[Sequence[str], str, Array]] = []
        if grid:
            form = _DEGREES if "latitude" in grid.columns else _METRES
            groups.append((grid.columns, form, grid.coordinates(poses.place)))
        if not (grid and "latitude" in grid.columns):
            groups.append((trajectory_csv.PLACE, _DEGREES, poses.place[:, :2]))
        groups.append(([trajectory_csv.ALTITUDE], _METRES, heights_m))
        if settings.above_geoid:
            groups.append((["geoid_height"], _METRES, geoid_m))
        groups += [
            (trajectory_csv.ANGLES, _ANGLE, arrays.angles_each(q_nb)),
            (trajectory_csv.QUATERNION, "%.10f", arrays.ros_quaternions(q_nb)),
            (trajectory_csv.VELOCITY, _METRES, poses.velocity_n),
            (trajectory_csv.POSITION, _METRES, poses.in_map_ned),
            (trajectory_csv.SIGMA_POSITION, _SIGMA, poses.sigma_ned_m),
            (trajectory_csv.SIGMA_ANGLES, _ANGLE, poses.sigma_angles_deg),
        ]
        return groups + [(trajectory_csv.HEAVE, _METRES, poses.heave_m)] * settings.has_heave

    def close(self) -> None:
        pass


class Tum:
    """In map, or in a projected grid, with every axis in metres."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._text = settings, NumberRows([_METRES] * 3 + ["%.10f"] * 4, " ")
        settings.file.write(b"# timestamp tx ty tz qx qy qz qw\n")

    def add(self, poses: Poses, labels: Sequence[str]) -> None:
        settings = self._settings
        if grid := settings.grid:
            level_m = grid.coordinates(poses.place) * grid.metres_per_unit
            position, q = np.c_[level_m, settings.heights_m(poses)[0]], settings.q_grid_b(poses)
        else:
            position = poses.in_map_ned[:, [1, 0, 2]] * (1.0, 1.0, -1.0)
            q = arrays.multiply_each(q_map_n(poses), poses.q_nb)
        table = np.c_[position, arrays.ros_quaternions(q)[:, [1, 2, 3, 0]]]
        settings.file.write(self._text.text(poses.stamp_ns, table, np.arange(7)))

    def close(self) -> None:
        pass
