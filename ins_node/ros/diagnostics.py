"""The navigator's status as /diagnostics and as lines in the log."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ins_node.intake.messages import IMU_TYPE
from ins_node.navigator.core import Navigator
from ins_node.navigator.status import AlignmentResult, Status
from ins_node.navigator.supervisor import health
from ins_node.ros import qos
from ins_node.ros.fault_log import FaultLog
from ins_node.ros.inputs import Input

_FIRST_SILENCE_S, _LATER_SILENCE_S = 3.0, 2.0  # longer than discovery; as long as imu.max_gap
_LEVELS = {
    health.OK: DiagnosticStatus.OK,
    health.WARN: DiagnosticStatus.WARN,
    health.ERROR: DiagnosticStatus.ERROR,
}


def _values(status: Status) -> dict[str, object]:
    values: dict[str, object] = {
        "state": status.state,
        "alignment_progress": f"{status.alignment_progress:.3f}",
        "heading_source": status.heading_source,
        "advice": status.advice,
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
    def __init__(self, node: Any, navigator: Navigator, imu: Input) -> None:
        self._node, self._navigator, self._imu = node, navigator, imu
        settings = navigator.config.publish.diagnostics
        self._period_s = 1.0 / settings.rate if settings.rate else 0.0
        self._publisher = None
        if settings.enabled:
            self._publisher = node.create_publisher(
                DiagnosticArray, "/diagnostics", qos.DIAGNOSTICS
            )
        self._heard_at = time.monotonic()
        self._publish_at = 0.0
        self._samples_read = 0
        self._fault_log = FaultLog(node.get_logger())
        self._alignment: AlignmentResult | None = None
        self._headline_logged = ""
        self._troubles: Mapping[str, str] = {}

    def update(self, troubles: Mapping[str, str]) -> None:
        """`troubles` are the faults going on that the navigator cannot see, by cause."""
        notices = self._navigator.notices
        for cause, message in troubles.items():
            if cause not in self._troubles:
                notices.add(cause, message)
            notices[cause].message = message
        self._troubles = troubles
        status, now = self._navigator.status, time.monotonic()
        if status.samples_read != self._samples_read:
            self._samples_read, self._heard_at = status.samples_read, now
        silent = now - self._heard_at > (
            _LATER_SILENCE_S if self._samples_read else _FIRST_SILENCE_S
        )
        silence = self._silence() if silent else None
        self._log(status, silence)
        if self._publisher is None or now < self._publish_at:
            return
        self._publish_at = max(self._publish_at + self._period_s, now + self._period_s / 2)
        if not self._publisher.get_subscription_count():
            return
        values = _values(status) | ({"input_rate": "0.0"} if silent else {})
        for cause, notice in notices.items():
            values |= {f"count.{cause}": notice.count, f"warning.{cause}": notice.message}
        level, headline = _headline(status, silence, troubles)
        entry = DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: navigation",
            message=headline,
            hardware_id=self._imu.topic,
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[entry])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)

    def _silence(self) -> str:
        awaited = self._imu.topic
        if self._imu.unheard:
            return f"No IMU data. {self._imu.unheard}"
        if self._imu.reliable and self._imu.has_best_effort_publisher:
            return f"The publisher of {awaited} is best-effort. Set imu.reliability to auto."
        others = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if IMU_TYPE in types and name != awaited and not name.endswith("ins/imu")
        ]
        if not others:
            return (
                f"No IMU data on {awaited}, and there is no other Imu topic. Is its driver running?"
            )
        return (
            f"No IMU data on {awaited}. These Imu topics exist: {', '.join(sorted(others))}. "
            "Remap imu/data_raw, or launch with imu_topic:=NAME."
        )

    def _log(self, status: Status, silence: str | None) -> None:
        logger, faults = self._node.get_logger(), {**status.faults, **self._troubles}
        self._fault_log.update(self._navigator.notices, faults, time.monotonic())
        if (result := self._navigator.alignment) is not None and result is not self._alignment:
            self._alignment = result
            logger.info(
                f"Aligned ({result.method}): roll {result.roll:.3f}, pitch {result.pitch:.3f}, "
                f"heading {result.heading:.2f} +/- {result.heading_sigma:.2f} deg, heading source "
                f"{result.heading_source}."
            )
        headline = silence or status.state
        if headline != self._headline_logged:
            self._headline_logged = headline
            if silence:
                logger.warning(silence)
            elif status.state == "aligning":
                duration_s = self._navigator.config.alignment_duration_s
                logger.info(f"Aligning. Keep the vehicle still for {duration_s:g} s.")


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _headline(status: Status, silence: str | None, troubles: Mapping[str, str]) -> tuple[Any, str]:
    if silence and status.level != health.ERROR:
        return DiagnosticStatus.WARN, silence
    if troubles and not (status.fault or health.of_faults(status.faults)):
        return DiagnosticStatus.WARN, next(iter(troubles.values()))
    return _LEVELS[status.level], status.message
