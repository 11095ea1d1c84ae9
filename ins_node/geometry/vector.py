"""Three-vectors and quaternions as tuples of floats, for kernels. Internal."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array, Quat, Vec3

ZERO: Vec3 = (0.0, 0.0, 0.0)
IDENTITY: Quat = (1.0, 0.0, 0.0, 0.0)
Q_ENU_NED: Quat = (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0)
Q_FLU_FRD: Quat = (0.0, 1.0, 0.0, 0.0)
Matrix3 = tuple[Vec3, Vec3, Vec3]  # rows
AXES: Matrix3 = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@kernel
def vec(array: Array, at: int = 0) -> Vec3:
    return float(array[at]), float(array[at + 1]), float(array[at + 2])


@kernel
def quat(array: Array, at: int = 0) -> Quat:
    return float(array[at]), float(array[at + 1]), float(array[at + 2]), float(array[at + 3])


@kernel
def store(array: Array, a: Vec3, at: int = 0) -> None:
    array[at], array[at + 1], array[at + 2] = a


@kernel
def store_quat(array: Array, q: Quat, at: int = 0) -> None:
    array[at], array[at + 1], array[at + 2], array[at + 3] = q


@kernel
def add(a: Vec3, b: Vec3) -> Vec3:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def sub(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vec3, k: float) -> Vec3:
    return a[0] * k, a[1] * k, a[2] * k


@kernel
def add_scaled(a: Vec3, b: Vec3, k: float) -> Vec3:
    """a + k b"""
    return a[0] + b[0] * k, a[1] + b[1] * k, a[2] + b[2] * k


@kernel
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vec3) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def multiply(p: Quat, q: Quat) -> Quat:
    a, b, c, d = p
    w, x, y, z = q
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


@kernel
def conjugate(q: Quat) -> Quat:
    return q[0], -q[1], -q[2], -q[3]


@kernel
def normalized(q: Quat) -> Quat:
    w, x, y, z = q
    square = w * w + x * x + y * y + z * z
    # Next to 1, one Newton step is exact to rounding and spares a root and a division.
    k = 1.5 - 0.5 * square if abs(square - 1.0) < 1e-8 else 1.0 / math.sqrt(square)
    return w * k, x * k, y * k, z * k


@kernel
def rotate(q_ab: Quat, v_b: Vec3) -> Vec3:
    w, x, y, z = q_ab
    a, b, c = v_b
    i, j, k = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i


@kernel
def unrotate(q_ab: Quat, v_a: Vec3) -> Vec3:
    return rotate((-q_ab[0], q_ab[1], q_ab[2], q_ab[3]), v_a)


@kernel
def exp(rotation_rad: Vec3) -> Quat:
    """The quaternion of a rotation vector."""
    x, y, z = rotation_rad
    s = x * x + y * y + z * z
    if s < 2e-3:  # the series is exact to rounding here
        w = 1.0 - s * (1.0 / 8.0 - s * (1.0 / 384.0 - s * (1.0 / 46080.0)))
        k = 0.5 - s * (1.0 / 48.0 - s * (1.0 / 3840.0 - s * (1.0 / 645120.0)))
    else:
        angle = math.sqrt(s)
        w, k = math.cos(0.5 * angle), math.sin(0.5 * angle) / angle
    return w, x * k, y * k, z * k


@kernel
def axes(q_ab: Quat) -> Matrix3:
    """The axes of frame b in frame a: the rows of C_ba."""
    w, x, y, z = q_ab
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)),
        (2.0 * (x * y - w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z + w * x)),
        (2.0 * (x * z + w * y), 2.0 * (y * z - w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


@kernel
def wrap(angle_rad: float) -> float:
    """The same angle within [-pi, pi]."""
    return (angle_rad + math.pi) % (2.0 * math.pi) - math.pi
