"""Where each error state stands in the covariance. Those of the aids follow these."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._types import Array, Vec3

ATTITUDE, VELOCITY, POSITION = 0, 3, 6
GYRO, ACCEL = 9, 12  # offsets added to the readings: minus the biases
# The accelerometers have no such state: their own noise would be in its Jacobian, and the filter
# would shrink the scale to be rid of the noise.
GYRO_SCALE = 15
GYRO_DELAY = 18  # one state: the seconds by which the gyros read later than the accelerometers
MOVING = 9  # only these leading states have dynamics of their own
TURNED = 15  # and these may be turned with a correction
CORE = 19  # all that an IMU alone needs


@kernel
def add_skew(matrix: Array, row: int, column: int, a: Vec3) -> None:
    """Add [a x] to a block."""
    matrix[row, column + 1] -= a[2]
    matrix[row, column + 2] += a[1]
    matrix[row + 1, column] += a[2]
    matrix[row + 1, column + 2] -= a[0]
    matrix[row + 2, column] -= a[1]
    matrix[row + 2, column + 1] += a[0]


@kernel
def add_outer(matrix: Array, row: int, column: int, a: Vec3, b: Vec3) -> None:
    """Add a b' to a block."""
    for i in range(3):
        for j in range(3):
            matrix[row + i, column + j] += a[i] * b[j]


@kernel
def add_along(covariance: Array, block: int, axis: Vec3, variance: float) -> None:
    """Inflate a block along one direction."""
    for i in range(3):
        for j in range(3):
            covariance[block + i, block + j] += axis[i] * axis[j] * variance
