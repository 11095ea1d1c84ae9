"""The life cycle: waiting, aligning, navigating, and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ins_node._records import Records, new_records
from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.contract import Finding
from ins_node.aids.control_status import (
    BY_THE_GYROS,
    EPOCH_NS,
    NEVER_NS,
    OUTCOMES,
    POSITION,
    SourceStatus,
    awaits_place,
)
from ins_node.config.parameters import Config, new_rig
from ins_node.fusion.hypothesis import SOURCES
from ins_node.inertial.mechanization import POLE_MESSAGE
from ins_node.intake import timing
from ins_node.intake.gravity import Gravity
from ins_node.intake.imu import PIECE, ImuIntake
from ins_node.intake.measurements import ImuBlock, Measurement, StaticTransform
from ins_node.intake.messages import frame_name
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.intake.values import Screen
from ins_node.navigator import describing, findings, gaps, health, loop, status
from ins_node.navigator.aid_queue import AidQueue
from ins_node.navigator.engine import NO_REWIND_NS, Engine
from ins_node.navigator.found import Found
from ins_node.navigator.map_watch import MapWatch
from ins_node.navigator.memory.calibration import Calibration
from ins_node.navigator.memory.resumption import with_configured_map
from ins_node.navigator.memory.saved import Saved, in_radians, saved_of
from ins_node.navigator.output.heave import Heave
from ins_node.navigator.output.odom import odom_yaw_rad
from ins_node.navigator.output.solution import RowStore, Solution
from ins_node.navigator.output.writing import Output
from ins_node.navigator.startup import known
from ins_node.navigator.startup.north_search import NorthSearch
from ins_node.navigator.startup.recovery import Recovery
from ins_node.navigator.startup.search import Search, Successor
from ins_node.navigator.startup.stage import Started, Startup
from ins_node.navigator.status import AlignmentResult, Status

_LOST = (
    "The position became more uncertain than aiding.position_limit, and counts as lost until "
    f"{registry.labels(POSITION)} gives it again. Roll and pitch remain usable."
)
_MAX_ALIGNMENTS = 1000  # bounds memory where it aligns again and again
_TAIL_SAMPLES = 8  # no more than the timing holds back of an even stream
_SAME_MOUNTING_RAD = math.radians(1.0)  # a smaller change only refines it
_RECURRING_NS = 3_000_000_000  # a fault seen this recently is going on, even at a slow rate
_NO_SAMPLES = np.zeros(0)
_LONG_GAP = "The IMU was silent for longer than imu.max_gap, so it aligns again."
_CARRIED = "The IMU was silent for longer than imu.max_gap, and the aids carried the solution."
_DIVERGED = (
    "The solution ran beyond 20 km/s or 1000 km of height, so it aligns again. Pure inertial "
    "height is unstable: see hold_altitude and aiding.enabled."
)


class Navigator:
    """Takes stamped measurements and gives solutions. It knows nothing of ROS or of clocks.

    The result does not depend on how the IMU samples are cut into blocks. No content of a
    measurement makes it raise: see `status` and `notices`.
    """

    _history_ns = 0  # how far the filter can go back, where that is more than aiding.window
    _has_goals = False  # others may be storing some in map as it runs
    _smooths = False

    def __init__(self, config: Config | None = None) -> None:
        self.config = config = config or Config()
        self._notices = Notices()
        self.alignments: list[AlignmentResult] = []
        self._rig = new_rig(config)
        self.frames = self._rig.frames
        self._store = RowStore()
        imu = config.imu
        self._intake = ImuIntake(
            Screen(imu.gyro_unit, imu.accel_unit, imu.gyro_range, imu.accel_range),
            self._notices,
            stamp_source=imu.stamp_source,
            rate_hz=imu.rate,
            max_gap_s=imu.max_gap,
            delay_s=imu.delay,
            ignore_covariance=imu.ignore_covariance,
            gravity=Gravity(imu.gyro_unit, imu.accel_unit) if imu.gravity_removed else None,
        )
        self._aids = AidQueue(config, self._rig, self._notices, self._history_ns)
        self._imu_frame = ""
        self._found = Found(self._notices)
        self._used = self._pass_number = 0
        self._earlier_counts = np.zeros((SOURCES, len(OUTCOMES)), int)
        self._stage: Startup | Engine | None = None  # None has stopped at a pole
        self._search: Search | None = None  # beside an engine, for a better start
        self._tuning, self._settled_ns = config, NEVER_NS  # of the engine; when a search last ran
        self._new_north = False  # the engine has been given one, which `alignments` lacks
        self._map = MapWatch(self._notices, self._has_goals or config.memory.file is not None)
        self._heave = Heave(config.sensor, self._smooths) if config.vehicle == "marine" else None
        self._saved: Saved | None = None  # from which the latest start was made
        self._calibration, self._remembers = Calibration(), False
        self._start_afresh()

    def resume(self, saved: Saved | None) -> Saved | None:
        """Before any measurement: take up an earlier run, if any, and keep `map` from here on.

        Returns what the parameters leave of it. Neither this nor `saved` is public.
        """
        self._remembers = True
        if saved:
            self._calibration = saved.calibration.valid_for(self.config)
            self._saved = with_configured_map(saved, self.config, self._notices)
            if saved.map.georeferenced:
                self._rig.lla = self._rig.lla or in_radians(saved.pose.place)
            self._start_afresh()
        return self._saved

    def saved(self) -> Saved | None:
        """What a later run can resume from, while it navigates."""
        if not isinstance(engine := self._stage, Engine):
            return None
        calibration = self._calibration.updated(engine.leader, self.config)
        return saved_of(engine.latest, engine.leader, calibration)

    def add(self, measurement: Measurement, *, arrival_ns: int | None = None) -> Array:
        """Returns the solutions that this completes: none, unless it is an ImuBlock.

        `arrival_ns` is the IMU's latest stamp when an aid arrived. It shows offsets between clocks.
        """
        if isinstance(measurement, ImuBlock):
            self._see_frame(measurement.frame_id)
            runs = self._intake.add(measurement)
            if len(measurement.stamp_ns) > PIECE:  # so that no piece's rows are copied
                waiting = self._stage.aligner.bins.kept if isinstance(self._stage, Startup) else 0
                self._store.reserve(len(measurement.stamp_ns) + waiting + 2 * timing.MAX_BURST)
            return self._take(runs)
        if not isinstance(measurement, StaticTransform):
            self._aids.add(measurement, arrival_ns)
        elif self.frames.add(measurement):
            self._update_mounting()
            frames, publish = self.config.frames, self.config.publish
            parent, child = frame_name(measurement.parent), frame_name(measurement.child)
            if child == frames.base_link and publish.tf.enabled and publish.owns_odom:
                self._notices.add("base_has_parent", frames.clash(frames.odom, parent, child))
        else:
            self._notices.add("bad_transform", "Invalid static transforms were ignored.")
        return self._store.take()

    def add_sample(
        self, stamp_ns: int, gyro_and_accel: Sequence[float], frame_id: str = ""
    ) -> Array:
        """The same as adding an ImuBlock of one sample, and quicker."""
        self._see_frame(frame_id)
        return self._take(self._intake.add_sample(stamp_ns, gyro_and_accel))

    def flush(self) -> Array:
        """At the end of the data: the solutions for the few samples still held back."""
        solutions = self._take(self._intake.flush())
        if isinstance(self._stage, Startup):
            self._stage.aligner.end_of_data()
        return solutions

    def realign(self) -> None:
        """Align again from the next sample. `map` stays, and so does the position if known."""
        self._align_again()

    @property
    def notices(self) -> Notices:
        """All that has been found so far, by cause, but for advice that has proved wrong."""
        self._found.take(self._findings())
        return self._notices

    @property
    def alignment(self) -> AlignmentResult | None:
        """The latest of `alignments`."""
        return self.alignments[-1] if self.alignments else None

    @property
    def estimates(self) -> dict[str, tuple[float, float]]:
        """Those of `status`, at less cost."""
        if not isinstance(self._stage, Engine):
            return {}
        leader = self._stage.leader
        return status.estimates(leader) | findings.learnt(leader, self.config)

    @property
    def mounting(self) -> Mounting:
        return self._rig.mounting

    @property
    def status(self) -> Status:
        return describing.describe(
            self._stage,
            self._intake,
            samples_used=self._used,
            mounting_source=self._rig.mounting.source,
            aids=describing.aid_reports(self._stage, self._aids, self._earlier_counts),
            estimates=self.estimates,
            faults=self._faults(),
            advice=self._search.advice if self._search else "",
        )

    def _faults(self) -> dict[str, str]:
        return self._found.take(self._findings()) | {
            cause: notice.message
            for cause, notice in self._notices.items()
            if cause.endswith(health.SERIOUS)
            and abs(self._notices.now_ns - notice.last_ns) < _RECURRING_NS
        }

    def _findings(self) -> Sequence[Finding]:
        if not isinstance(engine := self._stage, Engine):
            return ()
        return findings.findings(engine.leader, self.config, self._rig.mounting, self._aids.setups)

    def _enter(self, stage: Startup | Engine | None) -> None:
        self._found.keep(self._findings())
        if isinstance(self._stage, Engine):
            self._earlier_counts += _counts(self._stage.leader["control"]["statuses"])
        self._stage = stage
        self._search = self._search if isinstance(stage, Engine) else None

    def _start_afresh(self) -> None:
        if self._remembers and (saved := self.saved()):
            self._saved, self._calibration = saved, saved.calibration
        given = known.from_parameters(self.config)
        self._enter(Startup(self.config, given, self._notices, False, self._saved))
        self._now_ns: int | None = None
        self._after_gap, self._rewind_ns = False, NO_REWIND_NS
        self._output = new_records(Output)
        self._output[0]["pass_number"] = self._pass_number

    def _align_again(
        self, *, gap: bool = False, diverged: bool = False, instead: Config | None = None
    ) -> None:
        """`instead` are the parameters for gyros that have proved worse than stated."""
        stage = self._stage
        if isinstance(stage, Engine):
            position_known = bool(stage.latest["position_known"]) and not diverged
            if not (position_known or awaits_place(stage.leader["control"])):
                self._map.restart("the position was lost")
                self._notices.add(
                    "back_to_origin", "The position was lost, so it starts again from the origin."
                )
            before = known.from_solution(stage.latest, stage.leader["control"], position_known)
            if diverged or (instead and stage.latest["heading_source"] in BY_THE_GYROS):
                before = known.Known(before.place, None)
            startup = Startup(instead or self.config, before, self._notices, True)
        elif isinstance(stage, Startup):
            startup = Startup(stage.config, stage.known, self._notices, stage.repeated, stage.saved)
        else:
            return self._start_afresh()
        startup.gap_from_ns = self._now_ns if gap else None
        self._enter(startup)

    def _see_frame(self, frame_id: str) -> None:
        if frame_id != self._imu_frame:
            self._imu_frame = frame_id
            self._update_mounting()

    def _update_mounting(self) -> None:
        old = self._rig.mounting.imu
        self._rig.place_imu(self._imu_frame)
        if not isinstance(self._stage, Engine) or old == self._rig.mounting.imu:
            return
        self._stage.set_mounting(self._rig.mounting)
        alike = abs(float(np.dot(old.q, self._rig.mounting.imu.q))) > math.cos(
            _SAME_MOUNTING_RAD / 2
        )
        if not alike and self.config.alignment.method != "given":
            self._notices.add("mounting_changed", "The IMU's mounting changed, so it aligns again.")
            self._start_afresh()

    def _take(self, runs: Iterable[tuple[Array, int]]) -> Array:
        for samples, follows in runs:
            if len(samples):
                samples = self._cross_gaps(samples)
                # Aids that arrive just before time steps back belong to the new pass.
                tail = follows == timing.STEPPED_BACK and len(samples) <= _TAIL_SAMPLES
                self._process(samples, NO_REWIND_NS if tail else self._admit(samples))
            if follows == timing.LONG_GAP:
                self._after_gap = True
            elif follows == timing.STEPPED_BACK:
                self._notices.add("time_stepped_back", "Time stepped back, so it starts again.")
                self._pass_number += 1
                if not self._remembers:
                    self._map.restart("time stepped back")
                self._aids.clear()
                self._start_afresh()
        return self._store.take()

    def _cross_gaps(self, samples: Array) -> Array:
        """Returns the samples after the last gap that is too long to interpolate."""
        if self._after_gap:
            self._after_gap = False
            if self._carry_until(samples):
                self._notices.add("imu_silent", _CARRIED)
            else:
                self._notices.add("long_gap", _LONG_GAP)
                self._align_again(gap=True)
        done = 0
        for at in gaps.long_bridges(samples, self._now_ns) if len(samples) > 1 else ():
            if at > done:
                self._process(samples[done:at], self._admit(samples[done:at]))
            done = at + self._carry_until(samples[at + 1 :])
        return samples[done:] if done else samples

    def _carry_until(self, samples: Array) -> bool:
        """Have the aids carry the solution up to these samples, if they can."""
        engine, until_ns = self._stage, int(samples["stamp_ns"][0])
        if not isinstance(engine, Engine) or isinstance(self._search, NorthSearch):
            return False
        rewind_ns = self._admit(samples)
        blind = gaps.blind_samples(engine, self._aids.events, until_ns, self.config)
        if len(blind):
            self._process(blind, rewind_ns)
            self._used -= len(blind)
        else:
            self._rewind_ns = rewind_ns
        return bool(len(blind))

    def _admit(self, samples: Array) -> int:
        """Queue the aids that have arrived. Returns the stamp to which they rewind the filter."""
        rewind_ns, self._rewind_ns = self._rewind_ns, NO_REWIND_NS  # admitted, but not yet run
        if not self._aids.arrived:
            return rewind_ns
        now_ns = int(samples["stamp_ns"][0]) if self._now_ns is None else self._now_ns
        return min(rewind_ns, self._aids.admit(now_ns, isinstance(self._stage, Engine)))

    def _process(self, samples: Array, rewind_ns: int) -> None:
        self._now_ns = self._notices.now_ns = samples["stamp_ns"].item(-1)
        if self._stage is not None:
            invented = np.count_nonzero(samples["invented"]) if len(samples) > 1 else 0
            self._used += len(samples) - int(invented)
        while len(samples) and self._stage is not None:
            if isinstance(self._stage, Startup):
                started = self._stage.add(samples, self._aids.events, self._rig.mounting)
                if started is None:
                    return
                self._begin(self._stage, started)
                samples = started.samples[1:]
            elif self._search is None:
                samples = self._navigate_alone(self._stage, samples, rewind_ns)
            else:
                samples = self._seek(self._stage, self._search, samples, rewind_ns)
            rewind_ns = NO_REWIND_NS

    def _navigate_alone(self, engine: Engine, samples: Array, rewind_ns: int) -> Array:
        """Until it needs the initializer. Returns the samples that are left."""
        engine.settled_ns = self._settled_ns
        left = self._navigate(engine, samples, rewind_ns)
        if engine.trouble != loop.UNSETTLED:
            return left
        self._recover(engine)
        return np.asarray(samples[samples["stamp_ns"] > engine.last_sample["stamp_ns"][0]])

    def _recover(self, engine: Engine) -> None:
        self._search = Recovery(self._tuning, self._rig.mounting, engine)
        engine.settled_ns = NO_REWIND_NS
        self._found.doubt(self._findings())

    def _seek(self, engine: Engine, search: Search, samples: Array, rewind_ns: int) -> Array:
        """Navigate as far as the search's next look. Returns the samples that are left."""
        count = search.due(samples)
        left = self._navigate(engine, samples[:count], rewind_ns)
        if self._stage is not engine:
            return samples[min(count, len(samples)) - len(left) :]
        found = search.add(samples[:count], self._aids.events, self._rig.mounting, engine)
        self._search = None if search.over else search
        if search.over and not search.interrupted:
            self._settled_ns = int(engine.last_sample["stamp_ns"][0])
        if isinstance(found, Config):
            self._align_again(instead=found)
        elif found:
            self._take_over(found)
        return samples[count:]

    def _take_over(self, successor: Successor) -> None:
        engine, started = successor.engine, successor.started
        self._aids.start(successor.start_ns)
        if engine.trouble == loop.AT_POLE:
            self._stop_at_pole()
        elif engine.trouble == loop.RUNNING:
            blamed = set() if started else self._found.doubted(self._findings())
            self._enter(engine)
            for cause in blamed:  # the fit has shown the filter to be at fault
                del self._notices[cause]
            # What it has caught up on was counted by the engine before it.
            self._earlier_counts -= _counts(engine.leader["control"]["statuses"])
            if started:
                self._new_north = engine.has_heading
                self.alignments[-1] = dataclasses.replace(
                    self.alignments[-1],
                    method=started.method,
                    duration_s=round(started.duration_s, 9),
                    history=started.history,
                )

    def _begin(self, startup: Startup, started: Started) -> None:
        startup.complete(started, self._calibration, self._output[0])
        engine = Engine(self.config, started.state, self._output, self._history_ns // EPOCH_NS)
        engine.calibration = self._calibration
        self._aids.start(int(started.samples["stamp_ns"][0]))
        rows = engine.run(started.samples[:1], self._aids.events, NO_REWIND_NS, self._store)
        if engine.trouble == loop.AT_POLE:
            self._stop_at_pole()
            return
        self._enter(engine)
        self._follow(rows)
        self._odom_yaw_deg = math.degrees(odom_yaw_rad(rows[0]))
        self.alignments[_MAX_ALIGNMENTS - 1 :] = [started.result(rows[0])]
        self._tuning, self._settled_ns = startup.config, NEVER_NS
        if started.seeks and not (search := NorthSearch(startup, started, self._notices)).over:
            self._search = search

    def _navigate(self, engine: Engine, samples: Array, rewind_ns: int) -> Array:
        """Returns the samples that are left."""
        rows = engine.run(samples, self._aids.events, rewind_ns, self._store)
        self._notices.add("position_lost", _LOST, engine.losses)
        self._follow(rows)
        if engine.has_heading and (self._new_north or self.alignments[-1].heading_source == "none"):
            self._note_heading(rows[np.flatnonzero(rows["heading_source"])[0]])
        if engine.trouble == loop.AT_POLE:
            self._stop_at_pole()
        elif engine.trouble == loop.DIVERGED:
            self._notices.add("diverged", _DIVERGED)
            self._align_again(diverged=True)
            return samples[samples["stamp_ns"] > engine.leader["estimator"]["stamp_ns"]]
        return _NO_SAMPLES

    def _follow(self, rows: Array) -> None:
        self._map.see(rows)
        if self._heave:
            self._heave.add(rows, self._rig.mounting)

    def _stop_at_pole(self) -> None:
        self._notices.add("ned_at_pole", POLE_MESSAGE)
        self._enter(None)

    def _note_heading(self, found: Solution) -> None:
        self._notices.pop("no_heading", None)
        # Every correction since the start has gone into map -> odom, as a turn about up.
        yaw_deg = math.degrees(odom_yaw_rad(found))
        change_deg = self._odom_yaw_deg - yaw_deg
        self._odom_yaw_deg, self._new_north = yaw_deg, False
        self.alignments[-1] = dataclasses.replace(
            self.alignments[-1],
            heading=(self.alignments[-1].heading + change_deg) % 360.0,
            heading_sigma=float(found["sigma_roll_pitch_heading_deg"][2]),
            heading_source=_heading_source(found),
            heading_stamp_ns=int(found["stamp_ns"]),
        )


def _counts(statuses: Records[SourceStatus]) -> Array:
    return np.asarray(statuses)["counts"]


def _heading_source(solution: Solution) -> str:
    return registry.heading_sources()[int(solution["heading_source"])]
