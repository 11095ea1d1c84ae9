"""The navigator's status as /diagnostics and as lines in the log."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ins_node.aids import registry
from ins_node.intake.notices import Notices
from ins_node.measurements import PoseReset
from ins_node.navigator import health
from ins_node.navigator.live import LiveNavigator
from ins_node.navigator.status import AlignmentResult, Status
from ins_node.ros import qos
from ins_node.ros.fault_log import FaultLog
from ins_node.ros.inputs import Input
from ins_node.ros.ready import Ready
from ins_node.ros.silence import why_silent

_FIRST_SILENCE_S, _LATER_SILENCE_S = 3.0, 2.0  # longer than discovery; as long as imu.max_gap
_LEVELS = {
    health.OK: DiagnosticStatus.OK,
    health.WARN: DiagnosticStatus.WARN,
    health.ERROR: DiagnosticStatus.ERROR,
}
_ORDER = registry.fed()[PoseReset, 1][0]
_LOOP_WITHOUT_CLOCK = (
    "If a bag is looping, rviz and other TF listeners will ignore this pass as old data. Play it "
    "with --clock, and set use_sim_time on them and on this node, as replay.launch.py does."
)


def _values(status: Status) -> dict[str, object]:
    values: dict[str, object] = {
        "state": status.state,
        "alignment_progress": f"{status.alignment_progress:.3f}",
        "heading_source": status.heading_source,
        "advice": status.advice,
        "position_mode": status.position_mode,
        "heading_mode": status.heading_mode,
        "position_bound": f"{status.position_bound_m:.4g}",
        "heading_bound": f"{status.heading_bound_deg:.4g}",
        "position_known": status.position_known,
        "at_rest": status.at_rest,
        "input_rate": f"{status.input_rate_hz or 0.0:.1f}",
        "mounting_source": status.mounting_source,
        "samples_read": status.samples_read,
        "samples_used": status.samples_used,
        "samples_dropped": status.samples_dropped,
    }
    for name, aid in status.aids.items():
        values |= {f"{name}.{field}": value for field, value in vars(aid).items()}
        values[f"{name}.innovation"] = " ".join(f"{part:.4g}" for part in aid.innovation)
        values[f"{name}.test_ratio"] = f"{aid.test_ratio:.3f}"
    for name, (value, sigma) in status.estimates.items():
        values[name] = f"{value:.4f} +/- {sigma:.4f}"
    return values


class Diagnostics:
    def __init__(self, node: Any, navigator: LiveNavigator, imu: Input, ready: Ready) -> None:
        self._node, self._navigator, self._imu, self._ready = node, navigator, imu, ready
        self._publisher = None
        if navigator.config.publish.diagnostics.enabled:
            self._publisher = node.create_publisher(
                DiagnosticArray, "/diagnostics", qos.DIAGNOSTICS
            )
        self._heard_at = time.monotonic()
        self._published_at = -math.inf
        self._samples_read = self._poses_set = 0
        self._senders: list[str] = []  # the nodes that published the IMU when it was last heard
        self._fault_log = FaultLog(node.get_logger())
        self._alignment: AlignmentResult | None = None
        self._headline_logged, self._looped = "", False
        self._troubles: Mapping[str, str] = {}

    def update(self, status: Status, troubles: Mapping[str, str]) -> health.Verdict:
        """`troubles` are the faults going on that the navigator cannot see, by cause."""
        notices = self._navigator.noted
        for cause, message in troubles.items():
            if cause not in self._troubles:
                notices.add(cause, message)
            notices[cause].message = message
        self._troubles = troubles
        now = time.monotonic()
        if status.samples_read != self._samples_read:
            self._samples_read, self._heard_at = status.samples_read, now
            self._senders = self._imu.publishers or self._senders
        silent = now - self._heard_at > (
            _LATER_SILENCE_S if self._samples_read else _FIRST_SILENCE_S
        )
        silence = why_silent(self._node, self._imu, self._senders) if silent else None
        self._log(status, silence)
        verdict = _verdict(status, silence, troubles)
        rate_hz = self._navigator.config.publish.diagnostics.rate
        period_s = 1.0 / rate_hz if rate_hz else 0.0
        if self._publisher is not None and now >= self._published_at + period_s:
            self._published_at = max(self._published_at + period_s, now - period_s / 2)
            if self._publisher.get_subscription_count():
                self._publisher.publish(self._message(status, notices, verdict, silent))
        return verdict

    def check_clock(self) -> None:
        """Before the status is taken, in which this is a fault."""
        notices = self._navigator.noted
        if "time_stepped_back" in notices and not (self._looped or self._follows_clock()):
            notices.add("loop_without_clock", _LOOP_WITHOUT_CLOCK)
        self._looped = "time_stepped_back" in notices

    def _follows_clock(self) -> bool:
        return bool(
            self._node.get_clock().ros_time_is_active and self._node.count_publishers("/clock")
        )

    def _message(
        self, status: Status, notices: Notices, verdict: health.Verdict, silent: bool
    ) -> Any:
        values = _values(status) | ({"input_rate": "0.0"} if silent else {})
        values |= {"ready": self._ready.why_not is None, "not_ready": self._ready.why_not or ""}
        for cause, notice in notices.items():
            values |= {f"count.{cause}": notice.count, f"warning.{cause}": notice.message}
        entry = DiagnosticStatus(
            level=_LEVELS[verdict.level],
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: navigation",
            message=verdict.message,
            hardware_id=self._imu.topic,
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[entry])
        array.header.stamp = self._node.get_clock().now().to_msg()
        return array

    def _log(self, status: Status, silence: str | None) -> None:
        logger, faults = self._node.get_logger(), {**status.faults, **self._troubles}
        self._fault_log.update(self._navigator.noted, faults, time.monotonic())
        self._log_heading(status)
        headline = silence or status.state
        if headline != self._headline_logged:
            self._headline_logged = headline
            if silence:
                logger.warning(silence)
            elif status.state == "aligning" and not self._navigator.is_resuming:
                duration_s = self._navigator.config.alignment_duration_s
                logger.info(f"Aligning. Keep the vehicle still for {duration_s:g} s.")

    def _log_heading(self, status: Status) -> None:
        logger, result = self._node.get_logger(), self._navigator.alignment
        if result is not None and result is not self._alignment:
            # A heading that is found later is carried back to the start, and so is not the present.
            later = result.heading_stamp_ns != result.stamp_ns
            if not (later and result.heading_source == "given"):
                logger.info(
                    f"Aligned ({result.method}): roll {result.roll:.3f}, pitch {result.pitch:.3f}, "
                    f"heading {result.heading:.2f} +/- {result.heading_sigma:.2f} deg"
                    f"{' at the start' if later else ''}, heading source {result.heading_source}."
                )
            self._alignment = result
        orders = status.aids.get(_ORDER.source.name)
        if (
            orders
            and orders.resets > self._poses_set
            and (order := self._navigator.measured(_ORDER.number))
        ):
            self._poses_set, heading_rad = orders.resets, order[2]
            logger.info(
                f"initialpose set the heading to {math.degrees(heading_rad) % 360.0:.2f} deg, "
                "clockwise from north, and the position."
            )


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _verdict(status: Status, silence: str | None, troubles: Mapping[str, str]) -> health.Verdict:
    if silence and status.level != health.ERROR:
        return health.Verdict(health.WARN, silence)
    if troubles and not (status.fault or health.of_faults(status.faults)):
        return health.Verdict(health.WARN, " ".join(troubles.values()))
    return health.Verdict(status.level, status.message)
