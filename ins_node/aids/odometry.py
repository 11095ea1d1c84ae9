"""Checks the twist of an Odometry message against its own pose. Drivers get either one wrong."""

from __future__ import annotations

import cmath
import math

_STRETCH_M = 0.3  # far above an encoder's tick, so that the two can be compared
_LONGEST_STEP_S = 1.0  # over a longer one, a pose's change is no velocity
_AGREEING = 0.25  # of the stretch: sampling and smoothing part them by less
_CONVINCING = 2  # stretches in a row, since a pose may jump

_ROUGH_SHARE, _ROUGHER = 0.1, 3.0  # a twist that scatters by this share, and times the pose's steps
_SLOW_MPS = 0.2  # the share is of this speed at least, since encoders tick
_MEMORY = 20.0  # messages, for that scatter

UNFILLED, IN_PARENT, ROUGH, ASKEW = "unfilled", "in_parent", "rough", "askew"


def _squared(a: complex) -> float:
    return min(a.real * a.real + a.imag * a.imag, 1e6)  # beyond any speed, and finite


class TwistCheck:
    """Level vectors are complex numbers: forward, and left times j."""

    def __init__(self) -> None:
        self.fault: str | None = None
        self.seen: str | None = None  # the latest fault, though it may be over
        self._last: tuple[int, complex, float] | None = None
        self._pose_moves = self._twist_turns = False
        self._suspected: str | None = None
        self._times = 0
        self._recent: list[tuple[complex, complex]] = []  # the twist, and the pose's velocity
        self._scatter, self._mean_square = [0.0, 0.0], 0.0
        self._restart()

    def _is_rough(self, twist: complex, of_pose: complex) -> bool:
        """By second differences, to which real motion adds little, and the same to both."""
        self._recent = [*self._recent[-2:], (twist, of_pose)]
        if len(self._recent) == 3 and (twist or of_pose):
            for i, (a, b, c) in enumerate(zip(*self._recent)):
                self._scatter[i] += (_squared(a - 2 * b + c) / 6 - self._scatter[i]) / _MEMORY
            self._mean_square += (_squared(of_pose) - self._mean_square) / _MEMORY
        least = max(
            _ROUGH_SHARE**2 * max(self._mean_square, _SLOW_MPS**2), _ROUGHER**2 * self._scatter[1]
        )
        return self._mean_square > 0 and self._scatter[0] > least

    def _restart(self) -> None:
        self._by_pose = self._by_twist = self._by_twist_in_parent = 0j

    def best(
        self,
        stamp_ns: int,
        velocity: complex,
        turn: float | None,
        pose: tuple[float, float, float] | None,
    ) -> tuple[complex, float]:
        """The velocity and the rate of turn to believe. The rate is NaN where nothing gives it."""
        self._twist_turns = self._twist_turns or bool(turn)
        rate = turn if self._twist_turns and turn is not None else math.nan
        if pose is None or not math.isfinite(sum(pose)):
            return velocity, rate
        place, yaw = complex(*pose[:2]), math.remainder(pose[2], math.tau)
        last, self._last = self._last, (stamp_ns, place, yaw)
        if last is None or not 0 < (step_s := (stamp_ns - last[0]) * 1e-9) < _LONGEST_STEP_S:
            return velocity, rate
        turned = math.remainder(yaw - last[2], math.tau)
        to_body = cmath.exp(-1j * (yaw - turned / 2))
        moved = (place - last[1]) * to_body
        self._pose_moves = self._pose_moves or moved != 0
        self._by_pose += moved
        self._by_twist += velocity * step_s
        self._by_twist_in_parent += velocity * to_body * step_s
        if not math.hypot(self._by_pose.real, self._by_pose.imag) < _STRETCH_M:
            self._judge()
        rough = self._is_rough(velocity, moved / step_s)
        if self.fault in (None, ROUGH):
            self.fault = ROUGH if rough else None
        self.seen = self.fault or self.seen
        if (self._pose_moves and not self._twist_turns) or self.fault == ROUGH:
            rate = turned / step_s
        if self.fault in (UNFILLED, ROUGH, ASKEW):
            return moved / step_s, rate
        return velocity * cmath.exp(-1j * yaw) if self.fault == IN_PARENT else velocity, rate

    def _is_askew(self) -> bool:
        """Whether the twist points aside from a pose that moves smoothly, as no fix makes it."""
        across = abs(math.sin(cmath.phase(self._by_twist) - cmath.phase(self._by_pose)))
        return across > 2.0 * _AGREEING and self._scatter[1] < _AGREEING**2 * self._mean_square

    def _judge(self) -> None:
        def near(other: complex) -> bool:
            residual, size = other - self._by_pose, self._by_pose
            return math.hypot(residual.real, residual.imag) < _AGREEING * math.hypot(
                size.real, size.imag
            )

        fault = None
        if self._by_twist == 0:
            fault = UNFILLED
        elif near(self._by_twist_in_parent) and not near(self._by_twist):
            if abs(self._by_twist.imag) < abs(self._by_twist.real) * _AGREEING:
                return self._restart()  # a mere change of sign may have other causes
            fault = IN_PARENT
        elif near(self._by_twist) and not (
            self.fault == IN_PARENT and near(self._by_twist_in_parent)
        ):
            self.fault = None
        elif self._is_askew():
            fault = ASKEW
        self._times = self._times + 1 if fault == self._suspected else 1
        self._suspected = fault
        if fault and self._times >= _CONVINCING:
            self.fault = fault
        self._restart()
