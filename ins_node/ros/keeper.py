"""Keeps the memory file up to date from a thread of its own, and writes no more than it must."""

from __future__ import annotations

import dataclasses
import math
from concurrent.futures import Future, ThreadPoolExecutor

from ins_node.formats.memory_file import MemoryFile
from ins_node.formats.messages.earth_map import EarthMap
from ins_node.formats.messages.outputs import Outputs
from ins_node.geometry import wgs84
from ins_node.navigator.live import LiveNavigator
from ins_node.navigator.memory.saved import Saved, in_degrees, in_radians, is_outdated


class Keeper:
    def __init__(self, name: str, navigator: LiveNavigator, outputs: Outputs) -> None:
        """It reads the file, and gives the navigator and the outputs what that holds."""
        self._navigator, self._outputs = navigator, outputs
        self._file = MemoryFile(name, navigator.notices)
        self._thread = ThreadPoolExecutor(1, "memory")
        self._writing: Future[str | None] | None = None
        self._written: Saved | None = None
        self.resumed = saved = navigator.resume(self._file.read())
        self.trouble = self._file.refusal
        if saved and saved.map.georeferenced:
            outputs.own_map = outputs.own_map or EarthMap.at(in_radians(saved.map.origin))
        if saved and (datum := saved.service_datum):
            outputs.set_datum(EarthMap.at(in_radians(datum[:3]), math.radians(datum[3])), 0)

    def _saved(self) -> Saved | None:
        saved, datum = self._navigator.saved(), self._outputs.datum
        if not (saved and datum):
            return saved
        place = in_degrees(wgs84.to_geodetic(datum.origin_e))
        return dataclasses.replace(saved, service_datum=(*place, math.degrees(datum.yaw_rad)))

    def poll(self, imu_silent: bool) -> None:
        """It never waits: while the disk is busy, later states take the place of earlier ones."""
        if self._writing and not self._writing.done():
            return
        if self._writing:
            self.trouble, self._writing = self._writing.result(), None
        period_s = 0.0 if imu_silent else self._navigator.config.memory.period
        if (saved := self._saved()) is None:
            return
        # After a failure the file holds nothing of what was tried, even if the vehicle is parked.
        if is_outdated(self._written, saved, period_s, self.trouble is not None):
            self._writing, self._written = self._thread.submit(self._file.write, saved), saved

    def close(self) -> str | None:
        """Returns why the last state could not be written."""
        self._thread.shutdown()
        return self._file.write(saved) if (saved := self._saved()) else None
