"""The life cycle: waiting, aligning, navigating, and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ins_node._compiled import new_record
from ins_node._types import Array
from ins_node.aids import common
from ins_node.geometry import wgs84
from ins_node.geometry.vector import norm, vec
from ins_node.inertial.mechanization import POLE_MESSAGE
from ins_node.intake import timing
from ins_node.intake.frames import StaticFrames
from ins_node.intake.imu import ImuIntake
from ins_node.intake.messages import frame_name
from ins_node.intake.notices import Notices
from ins_node.intake.values import Screen
from ins_node.measurements import ImuBlock, Measurement, StaticTransform
from ins_node.navigator import initial, loop, status
from ins_node.navigator.aid_queue import MEMORY_NS, AidQueue
from ins_node.navigator.aligner import Aligner
from ins_node.navigator.config import Config
from ins_node.navigator.engine import NO_REWIND_NS, Engine
from ins_node.navigator.mounting import imu_mounting
from ins_node.navigator.solution import OUTPUT, SOLUTION
from ins_node.navigator.status import AlignmentResult, Status

_NOTHING = np.zeros(0, SOLUTION)
_LOST = (
    "The position became more uncertain than aiding.position_limit, and counts as lost until GNSS "
    "or initialpose gives it again. Roll and pitch remain usable."
)
_MAX_ALIGNMENTS = 1000
_UNSEEN_SPEED_MPS = 1.0  # the least that a vehicle is assumed to move during a gap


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
        self._engine: Engine | None = None
        self._start_afresh()

    def add(self, measurement: Measurement) -> Array:
        """Returns the solutions that this completes: none, unless it is an ImuBlock."""
        if isinstance(measurement, ImuBlock):
            if measurement.frame_id != self._imu_frame:
                self._imu_frame = measurement.frame_id
                self._update_mounting()
            return self._take(self._intake.add(measurement))
        if not isinstance(measurement, StaticTransform):
            self._aids.add(measurement)
        elif self.frames.add(measurement):
            self._update_mounting()
            if frame_name(measurement.child) == self.config.frames.base_link:
                self.note_other_parent(frame_name(measurement.parent))
        else:
            self.notices.add("bad_transform", "Static transforms that are no pose were ignored.")
        return _NOTHING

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
        self._align_again(keep_heading=True)

    @property
    def alignment(self) -> AlignmentResult | None:
        """The latest of `alignments`."""
        return self.alignments[-1] if self.alignments else None

    @property
    def status(self) -> Status:
        fault = self._fault or self._intake.fault or (self._aligner and self._aligner.fault)
        state = "navigating" if self._engine else "aligning" if self._aligner else "waiting"
        latest = self._latest if self._engine and len(self._latest) else None
        reports = np.zeros(len(common.AIDS), common.REPORT)
        if self._engine:
            reports = self._engine.leader["context"]["reports"]
        counts, aids = self._earlier_counts + reports["counts"], self._aids
        return Status(
            state="refused" if fault else state,
            fault=fault or None,
            alignment_progress=self._aligner.progress
            if self._aligner
            else float(bool(self._engine)),
            heading_source=common.HEADING_SOURCES[
                0 if latest is None else latest["heading_source"][0]
            ],
            position_known=latest is not None and bool(latest["position_known"][0]),
            at_rest=latest is not None and bool(latest["at_rest"][0]),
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
            estimates=status.estimates(self._engine.leader) if self._engine else {},
        )

    def _stop_engine(self) -> None:
        if self._engine:
            self._earlier_counts += self._engine.leader["context"]["reports"]["counts"]
        self._engine = None
        self._aligner: Aligner | None = None
        self._fault: str | None = None

    def _start_afresh(self) -> None:
        self._stop_engine()
        self._known = initial.from_parameters(self.config)
        self._given = self.config.alignment.method == "given"
        self._now_ns: int | None = None
        self._latest, self._lost = _NOTHING, False
        self._gap_from_ns: int | None = None
        self._output = new_record(
            OUTPUT,
            pass_number=self._pass_number,
            magnetic_sigma_rad=math.radians(self.config.magnetometer.heading_sigma),
        )

    def _align_again(self, keep_heading: bool) -> None:
        """The initial parameters described the start. What holds now is the last solution."""
        if self._engine and len(self._latest):
            last, context = self._latest[0], self._engine.leader["context"]
            origin_lla, georeferenced = vec(context["origin_lla"]), bool(context["georeferenced"])
            lla, sigma_m = wgs84.to_geodetic(vec(last["position_e"])), last["sigma_position_ned_m"]
            if not last["position_known"]:
                lla = origin_lla
                sigma_m = np.full(
                    3, 2 * max(self.config.position_limits_m) if georeferenced else 1e-3
                )
                self.notices.add(
                    "back_to_origin", "The position was lost, so it starts again from the origin."
                )
            heading = initial.Heading(
                math.radians(last["roll_pitch_heading_deg"][2]),
                math.radians(last["sigma_roll_pitch_heading_deg"][2]),
                int(last["heading_source"]),
            )
            place = initial.Place(lla, vec(sigma_m), georeferenced, origin_lla)
            self._known = initial.Known(place, heading if heading.source else None)
            self._given = False
        if not keep_heading and len(self._latest):
            self._known = initial.Known(self._known.place, None)
        self._stop_engine()

    def _update_mounting(self) -> None:
        old, self._mounting = (
            self._mounting,
            imu_mounting(self.config, self.frames, self._imu_frame),
        )
        if not self._engine or old.imu == self._mounting.imu:
            return
        self._engine.set_mounting(self._mounting)
        alike = abs(float(np.dot(old.imu.q, self._mounting.imu.q))) > math.cos(math.radians(0.5))
        if not alike and self.config.alignment.method != "given":
            self.notices.add("mounting_changed", "The IMU's mounting changed, so it aligns again.")
            self._start_afresh()

    def _take(self, runs: Iterable[tuple[Array, int]]) -> Array:
        solutions = []
        for samples, follows in runs:
            # Aids that arrive just before time steps back belong to the new pass.
            if len(samples):
                solutions.append(
                    self._process(samples, follows != timing.STEPPED_BACK or len(samples) > 8)
                )
            if follows == timing.LONG_GAP:
                self.notices.add(
                    "long_gap",
                    "The IMU was silent for longer than imu.max_gap, so it aligns again.",
                )
                self._gap_from_ns = self._now_ns
                self._align_again(keep_heading=False)
            elif follows == timing.STEPPED_BACK:
                self.notices.add("time_stepped_back", "Time stepped back, so all starts afresh.")
                self._pass_number += 1
                self._aids.clear()
                self._start_afresh()
        if len(solutions) == 1:
            return solutions[0]
        return np.concatenate([_NOTHING, *solutions], dtype=SOLUTION)

    def _process(self, samples: Array, admit_aids: bool) -> Array:
        rewind_ns = NO_REWIND_NS
        if self._aids.arrived and admit_aids:
            now_ns = int(samples["stamp_ns"][0]) if self._now_ns is None else self._now_ns
            oldest_ns = None
            if self._engine:
                window_ns = round(self.config.aiding.window * 1e9)
                oldest_ns = max(now_ns - window_ns - 1, self._engine.oldest_snapshot_ns())
            rewind_ns = self._aids.admit(now_ns, oldest_ns, self._mounting)
        self._now_ns = int(samples["stamp_ns"][-1])
        if self._fault:
            return _NOTHING
        self._used += len(samples) - int(np.count_nonzero(samples["invented"]))
        solutions = []
        while len(samples):
            rows, samples = (
                self._navigate(samples, rewind_ns) if self._engine else self._align(samples)
            )
            solutions.append(rows)
        return solutions[0] if len(solutions) == 1 else np.concatenate(solutions, dtype=SOLUTION)

    def _align(self, samples: Array) -> tuple[Array, Array]:
        """Returns solutions, and the samples that are left."""
        self._widen_for_gap(int(samples["stamp_ns"][0]))
        events = self._aids.events
        if self._given:
            initializer = initial.Initializer(
                self.config, self._known, self._mounting, self.notices
            )
            state, method, duration_s = initializer.given(samples[0]), "given", 0.0
        else:
            self._aligner = aligner = self._aligner or Aligner(self.config, self.notices)
            outcome = aligner.add(samples, events)
            if outcome is None:
                return _NOTHING, samples[:0]
            known = self._known
            if aligner.disturbed and outcome.at_rest and not outcome.early:
                self.notices.add("restarted", "The vehicle moved, so alignment started again.")
            if len(self._latest) and aligner.disturbed and not outcome.early:
                known = initial.Known(known.place, None)  # it may have turned meanwhile
            samples, duration_s = outcome.samples, outcome.span.duration_s
            end_ns = int(samples["stamp_ns"][0])
            recent = events.between(end_ns - min(MEMORY_NS // 3, round(duration_s * 1e9)), end_ns)
            initializer = initial.Initializer(self.config, known, self._mounting, self.notices)
            state = initializer.aligned(outcome, aligner.first_fix, recent)
            method = "level" if outcome.at_rest else "in_motion"
            method = "gyrocompass" if initializer.found_north else method
        self._engine, self._aligner = Engine(self.config, state, self._output), None
        self._aids.start(int(samples["stamp_ns"][0]))
        rows, _ = self._navigate(samples[:1], NO_REWIND_NS, first=True)
        if not len(rows):
            return rows, samples[:0]
        roll, pitch, heading = vec(rows["roll_pitch_heading_deg"][0])
        stamp_ns, sigma = (
            int(rows["stamp_ns"][0]),
            float(rows["sigma_roll_pitch_heading_deg"][0, 2]),
        )
        source = common.HEADING_SOURCES[rows["heading_source"][0]]
        self._odom_yaw_deg = _yaw_deg(rows["q_map_odom"][0])
        del self.alignments[_MAX_ALIGNMENTS - 1 :]
        self.alignments.append(
            AlignmentResult(
                stamp_ns, method, duration_s, roll, pitch, heading, sigma, source, stamp_ns
            )
        )
        return rows, samples[1:]

    def _widen_for_gap(self, resumed_ns: int) -> None:
        gap_from_ns, self._gap_from_ns, place = self._gap_from_ns, None, self._known.place
        if gap_from_ns is not None and place is not None and len(self._latest):
            speed_mps = max(norm(vec(self._latest["velocity_ned_mps"][0])), _UNSEEN_SPEED_MPS)
            moved_m = min(speed_mps * (resumed_ns - gap_from_ns) * 1e-9, 1e5)
            place = dataclasses.replace(place, sigma_m=vec(np.hypot(place.sigma_m, moved_m)))
            self._known = initial.Known(place, None)

    def _navigate(self, samples: Array, rewind_ns: int, first: bool = False) -> tuple[Array, Array]:
        assert self._engine is not None
        engine = self._engine
        rows = engine.run(samples, self._aids.events.rows, rewind_ns)
        if len(rows):
            self._latest = rows[-1:].copy()
            if not rows["position_known"][-1]:
                self.notices.add("position_lost", _LOST, not self._lost)
            self._lost = not rows["position_known"][-1]
            if not first and self.alignment and self.alignment.heading_source == "none":
                self._note_heading(rows)
        if engine.trouble == loop.RUNNING:
            return rows, samples[:0]
        if engine.trouble == loop.AT_POLE:
            self._stop_engine()
            self._fault = POLE_MESSAGE
            self.notices.add("ned_at_pole", POLE_MESSAGE)
            return rows, samples[:0]
        self.notices.add(
            "diverged",
            "The solution ran beyond 20 km/s or 1000 km of height, so it aligns again. Pure "
            "inertial height is unstable: see hold_altitude and aiding.enabled.",
        )
        left = samples[samples["stamp_ns"] > engine.leader["estimator"]["stamp_ns"]]
        self._latest["position_known"] = False
        self._align_again(keep_heading=False)
        return rows, left

    def _note_heading(self, rows: Array) -> None:
        assert self.alignment is not None
        if not rows["heading_source"][-1]:
            return
        found = rows[np.flatnonzero(rows["heading_source"])[0]]
        # Every correction since the start has gone into map -> odom, as a turn about up.
        change_deg = self._odom_yaw_deg - _yaw_deg(found["q_map_odom"])
        self.alignments[-1] = dataclasses.replace(
            self.alignment,
            heading=(self.alignment.heading + change_deg) % 360.0,
            heading_sigma=float(found["sigma_roll_pitch_heading_deg"][2]),
            heading_source=common.HEADING_SOURCES[found["heading_source"]],
            heading_stamp_ns=int(found["stamp_ns"]),
        )


def _yaw_deg(q: Array) -> float:
    return math.degrees(2.0 * math.atan2(q[3], q[0]))
