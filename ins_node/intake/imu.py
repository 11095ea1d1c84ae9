"""The one way in for IMU samples, live and offline: their source of time, values and order."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.intake.gravity import FAULTS, SOUND, Gravity
from ins_node.intake.measurements import ImuBlock
from ins_node.intake.notices import Notices
from ins_node.intake.samples import SAMPLE
from ins_node.intake.timing import Timing
from ins_node.intake.values import Screen

PIECE = 2048  # samples handled at a time, so that the working memory stays in the cache
_ONE = struct.Struct("=q6d")
_ABSENT = (
    "The IMU's driver marks its angular velocity or acceleration as absent (covariance -1). Use "
    "the topic with raw readings, gravity included, or set imu.ignore_covariance if the mark is "
    "wrong. Readings without gravity also need imu.gravity_removed."
)
_NO_RECEIVE_TIME = "imu.stamp_source is 'receive', but this input has no times of arrival."


class ImuIntake:
    def __init__(
        self,
        screen: Screen,
        notices: Notices,
        *,
        stamp_source: str,
        rate_hz: float | None,
        max_gap_s: float,
        ignore_covariance: bool,
        gravity: Gravity | None = None,
        delay_s: float = 0.0,
    ) -> None:
        self._screen, self._notices, self._gravity = screen, notices, gravity
        self._stamp_source, self._rate_hz = stamp_source, rate_hz
        self._ignore_covariance, self._delay_ns = ignore_covariance, round(delay_s * 1e9)
        self._first_ns: int | None = None
        self._fault: str | None = None
        self.timing = Timing(max_gap_s, notices)
        self._count = 0
        self._one_bytes = bytearray(_ONE.size)
        values = np.frombuffer(self._one_bytes, np.float64, 6, 8).reshape(2, 1, 3)
        self._one = np.frombuffer(self._one_bytes, np.int64, 1), values[0], values[1]

    @property
    def read(self) -> int:
        """Samples so far. One that may be a spike counts once that is settled."""
        return self._count - self._screen.waiting

    @property
    def fault(self) -> str | None:
        """Why samples are being refused at present."""
        return self._fault or self.timing.fault

    def add(self, block: ImuBlock) -> Iterator[tuple[Array, int]]:
        """Runs of clean samples, each with what follows it: see `timing`."""
        stamp_ns = np.asarray(block.stamp_ns)
        gyro, accel = np.asarray(block.gyro), np.asarray(block.accel)
        count = stamp_ns.size
        if not (stamp_ns.shape == (count,) and gyro.shape == accel.shape == (count, 3)):
            raise InsError("An ImuBlock needs n stamps, and n rows of three for gyro and accel.")
        if count and stamp_ns.dtype.kind not in "iu":
            raise InsError("An ImuBlock's stamps are integer nanoseconds.")
        earlier, self._count, self._fault = self._count, self._count + count, None
        if block.marked_absent and not self._ignore_covariance:
            return self._refuse("imu_marked_absent", _ABSENT, count)
        if self._stamp_source == "receive":
            if block.receive_ns is None:
                return self._refuse("imu_no_receive_time", _NO_RECEIVE_TIME, count)
            stamp_ns = block.receive_ns
        elif self._stamp_source == "rate" and self._rate_hz and count:
            if self._first_ns is None:
                arrival_ns = 0 if block.receive_ns is None else int(block.receive_ns[0])
                self._first_ns = int(stamp_ns[0]) or arrival_ns
            offset_ns = np.round((earlier + np.arange(count)) * (1e9 / self._rate_hz))
            stamp_ns = self._first_ns + offset_ns.astype(np.int64)
        if self._gravity and count:
            orientation = (
                None if block.orientation is None else np.asarray(block.orientation, float)
            )
            if orientation is not None and orientation.shape != (count, 4):
                raise InsError("An ImuBlock's orientation needs n rows of four.")
            accel, verdicts = self._gravity.restore(stamp_ns, gyro, accel, orientation)
            if not (sound := verdicts == SOUND).all():
                self._note(verdicts)
                stamp_ns, gyro, accel = np.asarray(stamp_ns)[sound], gyro[sound], accel[sound]
        return self._in_pieces(stamp_ns, gyro, accel)

    def _note(self, verdicts: Array) -> None:
        for verdict, (cause, message) in FAULTS.items():
            self._notices.add(cause, message, int(np.count_nonzero(verdicts == verdict)))
            if verdict == verdicts[-1]:
                self._fault = message

    def _in_pieces(self, stamp_ns: Array, gyro: Array, accel: Array) -> Iterator[tuple[Array, int]]:
        for at in range(0, len(gyro), PIECE):
            stamps_ns = np.ascontiguousarray(stamp_ns[at : at + PIECE], np.int64)
            samples = self._screen.add(
                # A stamp of zero is a driver's mark that it has none.
                stamps_ns - self._delay_ns * (stamps_ns != 0) if self._delay_ns else stamps_ns,
                np.ascontiguousarray(gyro[at : at + PIECE], np.float64),
                np.ascontiguousarray(accel[at : at + PIECE], np.float64),
                self._notices,
            )
            yield from self.timing.add(samples)

    def add_sample(self, stamp_ns: int, readings: Sequence[float]) -> Iterator[tuple[Array, int]]:
        """As `add`, for one sample with no time of arrival and no mark, at a third of the cost."""
        _ONE.pack_into(self._one_bytes, 0, stamp_ns, *readings)
        if self._stamp_source != "header" or self._gravity or self._delay_ns:
            return self.add(ImuBlock(*self._one))
        self._count, self._fault = self._count + 1, None
        return self.timing.add(self._screen.add(*self._one, self._notices))

    def flush(self) -> Iterator[tuple[Array, int]]:
        self._screen.flush(self._notices)
        return self.timing.add(np.zeros(0, SAMPLE), final=True)

    def _refuse(self, cause: str, message: str, count: int) -> Iterator[tuple[Array, int]]:
        self._fault = message
        self._notices.add(cause, message, count)
        return iter(())
