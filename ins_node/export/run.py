"""From a replay's result to one file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.export import receivers, tables
from ins_node.export.events import Events
from ins_node.export.grid import NO_GEOID, Grid
from ins_node.export.poses import Poses, joined, of_frame
from ins_node.export.result import Result
from ins_node.export.track import Track, at_rate, at_stamps
from ins_node.formats import geoid
from ins_node.formats.number_rows import seconds_text
from ins_node.formats.output_folder import staged
from ins_node.formats.table.clocks import LEAST_UNIX_NS
from ins_node.intake.frames import Pose


class _Writer(Protocol):
    def add(self, poses: Poses, labels: Sequence[str]) -> None: ...
    def close(self) -> None: ...


_WRITERS: dict[str, Callable[[tables.Settings], _Writer]] = {
    ".csv": tables.Csv,
    ".tum": tables.Tum,
    ".kml": receivers.Kml,
    ".gpx": receivers.Gpx,
    ".nmea": receivers.Nmea,
    ".sbet": receivers.Sbet,
}


@dataclass(frozen=True)
class Request:
    to: Path
    frame: Pose  # in base_link
    frame_name: str = ""
    events: Events | None = None
    rate_hz: float | None = None
    crs: str | None = None
    above_geoid: bool = False
    allow_missing: bool = False
    pass_number: int | None = None
    overwrite: bool = False
    other_inputs: Sequence[Path | None] = ()


def _checked_grid(request: Request, ending: str, warn: Callable[[str], None]) -> Grid | None:
    if ending not in _WRITERS:
        raise InsError(f"--to must end in one of {', '.join(_WRITERS)}, not {request.to.name!r}.")
    if request.crs and ending not in (".csv", ".tum"):
        raise InsError(f"--crs is for .csv and .tum. A {ending} file always holds WGS 84.")
    grid = Grid(request.crs, warn) if request.crs else None
    if ending == ".tum" and grid and not grid.is_projected:
        raise InsError("A .tum file needs a projected --crs, or none.")
    if request.above_geoid and (ending == ".sbet" or (ending == ".tum" and not grid)):
        kind = "above the ellipsoid" if ending == ".sbet" else "in map, unless it has a --crs"
        raise InsError(f"The heights of a {ending} file are {kind}. Leave out --height.")
    if request.above_geoid and geoid.find() is None:
        raise InsError(f"--height geoid cannot be had, since {NO_GEOID}.")
    return grid


def _at_events(
    found: list[Poses], events: Events, track: Track, request: Request, warn: Callable[[str], None]
) -> tuple[Poses, Array]:
    """In the events' order, with NaN for those that have no pose; and which do have one."""
    assert track.span_ns
    span = "from {} to {}".format(*map(seconds_text, track.span_ns))
    if not found:
        raise InsError(f"None of the times lies in the track, which runs {span}. Check the clock.")
    poses = joined(*found)
    at = np.searchsorted(poses.stamp_ns, events.stamp_ns).clip(max=len(poses.stamp_ns) - 1)
    poses, present = poses.at(at), poses.stamp_ns[at] == events.stamp_ns
    if not present.all():
        text = (
            f"{np.count_nonzero(~present)} of the {len(present)} times lie in a gap or outside the "
            f"track, which runs {span}. The first is "
            f"{seconds_text(int(events.stamp_ns[~present][0]))}."
        )
        if not request.allow_missing:
            raise InsError(f"{text} With --allow-missing, the others are written.")
        warn(f"{text} They have no pose.")
        for values in poses[1:]:
            values[~present] = np.nan
    return poses._replace(stamp_ns=events.stamp_ns), present


def _blocks(
    track: Track, request: Request, warn: Callable[[str], None]
) -> Iterator[tuple[Poses, Array, Sequence[str]]]:
    """Poses, whether each is present, and their labels if they have any."""
    if (events := request.events) is None:
        for base in track.poses(at_rate(request.rate_hz) if request.rate_hz else None):
            yield of_frame(base, request.frame), np.ones(len(base.stamp_ns), bool), ()
        return
    found = [of_frame(base, request.frame) for base in track.poses(at_stamps(events.stamp_ns))]
    yield *_at_events(found, events, track, request, warn), events.labels or ()


def export(
    result: Result,
    request: Request,
    warn: Callable[[str], None],
    progress: Callable[[float], None] = lambda fraction: None,
) -> int:
    """Returns the number of poses. Raises InsError, and then leaves no file."""
    to, ending = request.to, request.to.suffix.lower()
    grid = _checked_grid(request, ending, warn)
    if to.is_dir() or (to.exists() and not request.overwrite):
        raise InsError(
            f"{to} exists. Choose another --to" + ", or pass --overwrite" * to.is_file() + "."
        )
    track, count = Track(result.track, request.pass_number, warn), 0
    dated = ending not in (".csv", ".tum")
    title = " ".join(filter(None, [result.track.resolve().parent.name, request.frame_name]))
    inputs = result.track, *request.other_inputs
    with (
        staged(to.parent, [to.name], request.overwrite, inputs) as scratch,
        (scratch / to.name).open("wb") as file,
    ):
        as_points = request.events is not None
        writer = _WRITERS[ending](
            tables.Settings(
                file, title, warn, grid, request.above_geoid, track.has_heave, as_points
            )
        )
        for poses, usable, labels in _blocks(track, request, warn):
            if dated or grid or request.above_geoid:
                usable = _placed(poses, usable, result.position_limit_m, warn)
            if dated and poses.stamp_ns[0] < LEAST_UNIX_NS:
                warn("The stamps are no Unix times, so the dates and times in the file are false.")
            if (usable & ~poses.has_north).any():
                warn("Some headings are arbitrary, since north was not known then. See --smooth.")
            count += int(np.count_nonzero(usable))
            if ending != ".csv":  # only that can mark a row
                poses, labels = poses.at(usable), [t for t, use in zip(labels, usable) if use]
            if len(poses.stamp_ns):
                writer.add(poses, labels)
            progress(track.fraction_done)
        if not count:
            cure = "Replay with fixes, or with initial.latitude and initial.longitude."
            raise InsError(
                f"The track has no pose with a place on the Earth at those times. {cure}"
                if track.span_ns and (dated or grid or request.above_geoid)
                else "The track is shorter than one period of --rate."
            )
        writer.close()
    return count


def _placed(poses: Poses, present: Array, limit_m: float, warn: Callable[[str], None]) -> Array:
    placed = poses.on_earth & (np.hypot(*poses.sigma_ned_m[:, :2].T) <= limit_m)
    if (present & ~placed).any():
        warn("At some times the place on the Earth was unknown or lost. Only .csv keeps those.")
    return np.asarray(placed)
