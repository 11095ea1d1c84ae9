"""The life cycle: waiting, aligning, navigating, and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ins_node._compiled import new_record
from ins_node._types import Array, Record
from ins_node.aids import common
from ins_node.config.parameters import Config
from ins_node.inertial.mechanization import POLE_MESSAGE
from ins_node.intake import timing
from ins_node.intake.frames import StaticFrames
from ins_node.intake.imu import ImuIntake
from ins_node.intake.messages import frame_name
from ins_node.intake.mounting import imu_mounting
from ins_node.intake.notices import Notices
from ins_node.intake.values import Screen
from ins_node.measurements import ImuBlock, Measurement, StaticTransform
from ins_node.navigator import loop, status
from ins_node.navigator.aid_queue import AidQueue
from ins_node.navigator.engine import NO_REWIND_NS, Engine
from ins_node.navigator.output.solution import OUTPUT, join
from ins_node.navigator.startup import known
from ins_node.navigator.startup.stage import Started, Startup
from ins_node.navigator.status import AlignmentResult, Status

_LOST = (
    "The position became more uncertain than aiding.position_limit, and counts as lost until GNSS "
    "or initialpose gives it again. Roll and pitch remain usable."
)
_MAX_ALIGNMENTS = 1000
_TAIL_SAMPLES = 8
_NO_SAMPLES = np.zeros(0)
_LONG_GAP = "The IMU was silent for longer than imu.max_gap, so it aligns again."
_DIVERGED = (
    "The solution ran beyond 20 km/s or 1000 km of height, so it aligns again. Pure inertial "
    "height is unstable: see hold_altitude and aiding.enabled."
)


class Navigator:
    """Takes stamped measurements and gives solutions. It knows nothing of ROS or of clocks.

    The result does not depend on how the IMU samples are cut into blocks. No content of a
    measurement makes it raise: see `status` and `notices`.
    """

    def __init__(self, config: Config | None = None) -> None:
        self.config = config = config or Config()
        self.notices = Notices()
        self.alignments: list[AlignmentResult] = []
        self.frames = StaticFrames()
        imu = config.imu
        self._intake = ImuIntake(
            Screen(imu.gyro_unit, imu.accel_unit, imu.gyro_range, imu.accel_range),
            self.notices,
            stamp_source=imu.stamp_source,
            rate_hz=imu.rate,
            max_gap_s=imu.max_gap,
            ignore_covariance=imu.ignore_covariance,
        )
        self._aids = AidQueue(config, self.frames, self.notices)
        self._imu_frame = ""
        self._mounting = imu_mounting(config, self.frames, "")
        self._used = self._pass_number = 0
        self._earlier_counts = np.zeros((len(common.AIDS), len(common.OUTCOMES)), int)
        self._stage: Startup | Engine | None = None  # None has stopped at a pole
        self._start_afresh()

    def add(self, measurement: Measurement) -> Array:
        """Returns the solutions that this completes: none, unless it is an ImuBlock."""
        if isinstance(measurement, ImuBlock):
            self._see_frame(measurement.frame_id)
            return self._take(self._intake.add(measurement))
        if not isinstance(measurement, StaticTransform):
            self._aids.add(measurement)
        elif self.frames.add(measurement):
            self._update_mounting()
            if frame_name(measurement.child) == self.config.frames.base_link:
                self.note_other_parent(frame_name(measurement.parent))
        else:
            self.notices.add("bad_transform", "Static transforms that are no pose were ignored.")
        return join([])

    def add_sample(
        self, stamp_ns: int, gyro_and_accel: Sequence[float], frame_id: str = ""
    ) -> Array:
        """The same as adding an ImuBlock of one sample, and quicker."""
        self._see_frame(frame_id)
        return self._take(self._intake.add_sample(stamp_ns, gyro_and_accel))

    def flush(self) -> Array:
        """At the end of the data: the solutions for the few samples still held back."""
        return self._take(self._intake.flush())

    def note_other_parent(self, parent: str) -> None:
        """Someone else gives base_link a parent in TF, where it can have only one."""
        tf, frames = self.config.publish.tf, self.config.frames
        if tf.enabled and tf.mode == "full":
            self.notices.add(
                "base_has_parent",
                f"In TF, {frames.base_link} already has the parent {parent}, which clashes with "
                f"the node's own. If another node publishes {frames.odom}, set publish.tf.mode to "
                "map_to_odom; if not, set frames.base_link to the root of the robot's frames.",
            )

    def realign(self) -> None:
        """Align again from the next sample. `map` stays, and so does the position if known."""
        self._align_again()

    @property
    def alignment(self) -> AlignmentResult | None:
        """The latest of `alignments`."""
        return self.alignments[-1] if self.alignments else None

    @property
    def status(self) -> Status:
        stage, latest = self._stage, None
        fault, state, progress, estimates = self._intake.fault, "navigating", 1.0, {}
        reports = np.zeros(len(common.AIDS), common.REPORT)
        if isinstance(stage, Engine):
            reports, estimates = stage.leader["context"]["reports"], status.estimates(stage.leader)
            latest = stage.latest
        elif isinstance(stage, Startup):
            state, progress = "aligning" if stage.begun else "waiting", stage.aligner.progress
            fault = fault or stage.aligner.fault
        else:
            fault, progress = POLE_MESSAGE, 0.0
        counts, aids = self._earlier_counts + reports["counts"], self._aids
        return Status(
            state="refused" if fault else state,
            fault=fault,
            alignment_progress=progress,
            heading_source="none" if latest is None else _heading_source(latest),
            position_known=latest is not None and bool(latest["position_known"]),
            at_rest=latest is not None and bool(latest["at_rest"]),
            input_rate_hz=self._intake.timing.rate_hz,
            mounting_source=self._mounting.source,
            samples_read=self._intake.read,
            samples_used=self._used,
            samples_dropped=self._intake.read - self._used - self._intake.timing.waiting,
            aids={
                name: status.aid_report(reports[i], counts[i], aids.received[i], aids.ignored[i])
                for i, name in enumerate(common.AIDS)
                if aids.received[i] or counts[i].any()
            },
            estimates=estimates,
        )

    def _enter(self, stage: Startup | Engine | None) -> None:
        if isinstance(self._stage, Engine):
            self._earlier_counts += self._stage.leader["context"]["reports"]["counts"]
        self._stage = stage

    def _start_afresh(self) -> None:
        self._enter(Startup(self.config, known.from_parameters(self.config), self.notices, False))
        self._now_ns: int | None = None
        self._output = new_record(OUTPUT, pass_number=self._pass_number)

    def _align_again(self, *, gap: bool = False, diverged: bool = False) -> None:
        stage = self._stage
        if isinstance(stage, Engine):
            position_known = bool(stage.latest["position_known"]) and not diverged
            if not position_known:
                self.notices.add(
                    "back_to_origin", "The position was lost, so it starts again from the origin."
                )
            before = known.from_solution(stage.latest, stage.leader["context"], position_known)
            before = known.Known(before.place, None) if diverged else before
            startup = Startup(self.config, before, self.notices, True)
        elif isinstance(stage, Startup):
            startup = Startup(self.config, stage.known, self.notices, stage.repeated)
        else:
            return self._start_afresh()
        startup.gap_from_ns = self._now_ns if gap else None
        self._enter(startup)

    def _see_frame(self, frame_id: str) -> None:
        if frame_id != self._imu_frame:
            self._imu_frame = frame_id
            self._update_mounting()

    def _update_mounting(self) -> None:
        old = self._mounting.imu
        self._mounting = imu_mounting(self.config, self.frames, self._imu_frame)
        if not isinstance(self._stage, Engine) or old == self._mounting.imu:
            return
        self._stage.set_mounting(self._mounting)
        alike = abs(float(np.dot(old.q, self._mounting.imu.q))) > math.cos(math.radians(0.5))
        if not alike and self.config.alignment.method != "given":
            self.notices.add("mounting_changed", "The IMU's mounting changed, so it aligns again.")
            self._start_afresh()

    def _take(self, runs: Iterable[tuple[Array, int]]) -> Array:
        solutions: list[Array] = []
        for samples, follows in runs:
            if len(samples):
                # Aids that arrive just before time steps back belong to the new pass.
                tail = follows == timing.STEPPED_BACK and len(samples) <= _TAIL_SAMPLES
                self._process(samples, NO_REWIND_NS if tail else self._admit(samples), solutions)
            if follows == timing.LONG_GAP:
                self.notices.add("long_gap", _LONG_GAP)
                self._align_again(gap=True)
            elif follows == timing.STEPPED_BACK:
                self.notices.add("time_stepped_back", "Time stepped back, so all starts afresh.")
                self._pass_number += 1
                self._aids.clear()
                self._start_afresh()
        return join(solutions)

    def _admit(self, samples: Array) -> int:
        """Queue the aids that have arrived. Returns the stamp to which they rewind the filter."""
        if not self._aids.arrived:
            return NO_REWIND_NS
        now_ns = int(samples["stamp_ns"][0]) if self._now_ns is None else self._now_ns
        return self._aids.admit(now_ns, isinstance(self._stage, Engine), self._mounting)

    def _process(self, samples: Array, rewind_ns: int, solutions: list[Array]) -> None:
        self._now_ns = samples["stamp_ns"].item(-1)
        if self._stage is not None:
            invented = np.count_nonzero(samples["invented"]) if len(samples) > 1 else 0
            self._used += len(samples) - int(invented)
        while len(samples) and self._stage is not None:
            if isinstance(self._stage, Engine):
                rows, samples = self._navigate(self._stage, samples, rewind_ns)
            else:
                started = self._stage.add(samples, self._aids.events, self._mounting)
                if started is None:
                    return
                rows, samples, rewind_ns = self._begin(started), started.samples[1:], NO_REWIND_NS
            solutions.append(rows)

    def _begin(self, started: Started) -> Array:
        engine = Engine(self.config, started.state, self._output)
        self._aids.start(int(started.samples["stamp_ns"][0]))
        rows = engine.run(started.samples[:1], self._aids.events, NO_REWIND_NS)
        if engine.trouble == loop.AT_POLE:
            self._stop_at_pole()
            return rows
        self._enter(engine)
        self._odom_yaw_deg = _yaw_deg(rows["q_map_odom"][0])
        self.alignments[_MAX_ALIGNMENTS - 1 :] = [started.result(rows[0])]
        return rows

    def _navigate(self, engine: Engine, samples: Array, rewind_ns: int) -> tuple[Array, Array]:
        """Returns solutions, and the samples that are left."""
        rows = engine.run(samples, self._aids.events, rewind_ns)
        self.notices.add("position_lost", _LOST, engine.losses)
        if engine.has_heading and self.alignments[-1].heading_source == "none":
            self._note_heading(rows[np.flatnonzero(rows["heading_source"])[0]])
        if engine.trouble == loop.AT_POLE:
            self._stop_at_pole()
        elif engine.trouble == loop.DIVERGED:
            self.notices.add("diverged", _DIVERGED)
            self._align_again(diverged=True)
            return rows, samples[samples["stamp_ns"] > engine.leader["estimator"]["stamp_ns"]]
        return rows, _NO_SAMPLES

    def _stop_at_pole(self) -> None:
        self.notices.add("ned_at_pole", POLE_MESSAGE)
        self._enter(None)

    def _note_heading(self, found: Record) -> None:
        self.notices.pop("no_heading", None)
        # Every correction since the start has gone into map -> odom, as a turn about up.
        change_deg = self._odom_yaw_deg - _yaw_deg(found["q_map_odom"])
        self.alignments[-1] = dataclasses.replace(
            self.alignments[-1],
            heading=(self.alignments[-1].heading + change_deg) % 360.0,
            heading_sigma=float(found["sigma_roll_pitch_heading_deg"][2]),
            heading_source=_heading_source(found),
            heading_stamp_ns=int(found["stamp_ns"]),
        )


def _heading_source(solution: Record) -> str:
    return common.HEADING_SOURCES[int(solution["heading_source"])]


def _yaw_deg(q: Array) -> float:
    return math.degrees(2.0 * math.atan2(q[3], q[0]))
