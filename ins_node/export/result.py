"""What an export needs of a replay besides its track: the parameters, and the recording's TF."""

from __future__ import annotations

import itertools
import json
from pathlib import Path
from typing import Any

from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats import trajectory_csv
from ins_node.formats.bag import is_bag
from ins_node.formats.recording.reader import open_recording
from ins_node.intake.frames import Pose, StaticFrames
from ins_node.intake.messages import frame_name
from ins_node.measurements import StaticTransform

_USED = ("imu.grade", "aiding.position_limit", "frames.base_link")


class Result:
    """A folder from `ins replay`, or its trajectory.csv, which may have been moved elsewhere."""

    def __init__(self, path: Path) -> None:
        self.track = path / trajectory_csv.FILE_NAME if path.is_dir() else path
        if not self.track.is_file():
            raise InsError(f"{path} is neither a trajectory.csv nor a folder from `ins replay`.")
        self.summary_path = self.track.with_name("summary.json")
        self._summary: dict[str, Any] = {}
        self.config = Config()
        if self.summary_path.is_file():
            try:
                self._summary = json.loads(self.summary_path.read_bytes())
                given = self._summary["parameters"]
                self.config = Config.from_parameters({n: given[n] for n in _USED if n in given})
                self._recording = Path(self._summary["inputs"][0])
            except (ValueError, LookupError, TypeError):
                raise InsError(
                    f"{self.summary_path} is damaged. Replay again, or move it."
                ) from None

    @property
    def position_limit_m(self) -> float:
        """The level sigma beyond which the position counted as lost."""
        return self.config.position_limits_m[1]

    def frame(self, name: str, bag: Path | None) -> Pose:
        """In base_link, by the static TF of a bag: by default, the one that was replayed."""
        base_link = self.config.frames.base_link
        if frame_name(name) == base_link:
            return Pose()
        topics = {} if bag else {"imu": self._summary.get("topics", {}).get("imu", "")}
        bag = bag or (self._recording if self._summary else None)
        if bag is None or not bag.exists() or not is_bag(bag):
            raise InsError(
                f"--frame needs the bag with the TF, and {bag or 'the recording'} is no bag that "
                "can be found from here. Name it with --tf, or give --lever-arm and --mount-rpy."
            )
        frames, recording = StaticFrames(), open_recording(bag, topics=topics, aids=())
        measurements = (each for each, _ in recording.with_arrivals(self.config))
        edges = list(itertools.takewhile(lambda m: isinstance(m, StaticTransform), measurements))
        for edge in (each for each in edges if isinstance(each, StaticTransform)):
            frames.add(edge)
        if (pose := frames.lookup(base_link, frame_name(name))) is None:
            names = {getattr(edge, end) for edge in edges for end in ("parent", "child")}
            joined = sorted(each for each in names if frames.lookup(base_link, each))
            raise InsError(
                f"The static TF of {bag} does not join {name!r:.80} to {base_link}. It joins "
                f"{', '.join(joined) or 'nothing':.400}."
            )
        return pose
