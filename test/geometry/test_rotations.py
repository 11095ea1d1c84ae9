"""Rotations and quaternions: the worked examples, the hard places, and scipy as the reference."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import pi, radians
from scipy.linalg import expm, polar
from scipy.spatial.transform import Rotation

from ins_node.errors import InsError
from ins_node.geometry import quaternions, rotations
from ins_node.geometry.rotations import convert, rx, ry, rz

TRIPLES = ["xyz", "xzy", "yxz", "yzx", "zxy", "zyx", "xyx", "xzx", "yxy", "yzy", "zxz", "zyz"]
SEQUENCES = TRIPLES + [axes.upper() for axes in TRIPLES]
NAMES = ["matrix", "quaternion", "axis_angle", "rotation_vector", "gibbs", *SEQUENCES]


def arrays(size, limit):
    part = st.floats(-limit, limit, allow_subnormal=False)
    return st.lists(part, min_size=size, max_size=size).map(np.array)


vectors = arrays(3, 10)
axes = arrays(3, 1).filter(lambda v: v @ v > 0.01).map(lambda v: v / np.linalg.norm(v))
any_quaternions = arrays(4, 3).filter(lambda q: q @ q > 0.01)


def reference(q_wxyz):
    return Rotation.from_quat(np.roll(q_wxyz, -1))


def close(actual, expected, within=4e-15):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=within)


def test_worked_rotations_of_vectors():
    close(rz(0.15 * pi) @ (0.5, 0.3, 0), (0.309306, 0.494297, 0), 5e-7)
    close(rz(pi / 3) @ (0, 2, 4), (-1.732051, 1, 4), 5e-7)
    q = rotations.axis_angle_to_quaternion((0, 0, 1), pi / 3)
    close(quaternions.rotate(q, (0, 2, 4)), (-1.732051, 1, 4), 5e-7)


def test_worked_axis_and_angle():
    axis, angle = convert(rx(pi / 6) @ ry(pi / 3) @ rz(pi / 4), "matrix", "axis_angle")
    close([*axis, angle], (0.567552, 0.521963, 0.636741, 1.524404), 5e-7)


def test_worked_proper_euler_angles():
    q = rotations.matrix_to_quaternion(rz(pi / 8) @ rx(pi / 4) @ rz(pi / 3))
    close(q, (0.694609, 0.362374, -0.123010, 0.609156), 5e-7)
    close(rotations.quaternion_to_euler(q, "ZXZ"), (pi / 8, pi / 4, pi / 3))


def test_worked_tait_bryan_angles():
    printed = [
        (0.246202, -0.793412, 0.556670),
        (0.663414, 0.556670, 0.5),
        (-0.706588, 0.246202, 0.663414),
    ]
    close(convert(radians([40, -30, 50]), "YXZ", "matrix"), printed, 5e-7)
    axis, angle = convert(radians([40, -30, 50]), "YXZ", "axis_angle")
    close(axis, (-0.130495, 0.649529, 0.749055), 5e-7)
    close(np.degrees(angle), 76.5178, 5e-5)
    close(convert(printed, "matrix", "YXZ"), radians([40, -30, 50]), 2e-6)


def test_worked_passive_angles_beyond_the_range():
    passive = rx(radians(135)).T @ ry(radians(135)).T @ rz(radians(135)).T
    close(passive[0], (0.5, -0.5, -0.707107), 5e-7)
    angles = convert(passive.T, "matrix", "xyz")
    close(angles, radians([-45, 45, -45]))
    close(rx(angles[0]).T @ ry(angles[1]).T @ rz(angles[2]).T, passive)


def test_every_representation_converts_to_every_other():
    known = Rotation.from_rotvec([0.9, -1.7, 0.4])
    angle = known.magnitude()
    axis = known.as_rotvec() / angle
    forms = {name: known.as_euler(name) for name in SEQUENCES} | {
        "matrix": known.as_matrix(),
        "quaternion": np.roll(known.as_quat(), 1),
        "axis_angle": (axis, angle),
        "rotation_vector": known.as_rotvec(),
        "gibbs": axis * np.tan(angle / 2),
    }
    for source, target in product(NAMES, repeat=2):
        close(np.hstack(convert(forms[source], source, target)), np.hstack(forms[target]), 1e-14)


@given(any_quaternions)
def test_matrices_and_rotation_vectors_agree_with_scipy(q):
    matrix = reference(q).as_matrix()
    close(rotations.quaternion_to_matrix(q), matrix)
    close(reference(rotations.matrix_to_quaternion(matrix)).as_matrix(), matrix)
    vector = rotations.log(matrix)
    close(np.linalg.norm(vector), reference(q).magnitude())
    close(Rotation.from_rotvec(vector).as_matrix(), matrix)


@pytest.mark.parametrize("sequence", SEQUENCES)
@given(angles=arrays(3, 7))
def test_euler_angles_agree_with_scipy(sequence, angles):
    matrix = Rotation.from_euler(sequence, angles).as_matrix()
    close(convert(angles, sequence, "matrix"), matrix)
    found = convert(matrix, "matrix", sequence)
    close(Rotation.from_euler(sequence, found).as_matrix(), matrix, 3e-14)
    low = 0 if sequence[0] == sequence[2] else -pi / 2
    assert low <= found[1] <= low + pi
    assert np.abs(found).max() <= pi


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_gimbal_lock_keeps_the_matrix(sequence):
    locks = (0, pi) if sequence[0] == sequence[2] else (-pi / 2, pi / 2)
    for lock, away in product(locks, (0, 1e-15, -1e-13, 1e-11, -1e-8, 1e-5)):
        matrix = Rotation.from_euler(sequence, (0.7, lock + away, -2.1)).as_matrix()
        found = convert(matrix, "matrix", sequence)
        close(Rotation.from_euler(sequence, found).as_matrix(), matrix)
        if away == 0:
            assert found[2] == 0
            close(found[1], lock)


@given(axes, st.integers(-200, -2))
def test_tiny_angles_keep_their_digits(axis, power):
    vector = axis * 10.0**power
    close(rotations.log(rotations.exp(vector)) / 10.0**power, axis)
    close(convert(vector, "rotation_vector", "gibbs") / np.tan(10.0**power / 2), axis)


def test_no_rotation():
    axis, angle = convert(np.eye(3), "matrix", "axis_angle")
    assert (*axis, angle) == (1, 0, 0, 0)
    assert (rotations.exp((0, 0, 0)) == np.eye(3)).all()


@given(axes, st.sampled_from([0, 1e-15, 1e-12, 1e-8, 1e-4]))
def test_half_turns_are_exact(axis, short):
    matrix = Rotation.from_rotvec(axis * (pi - short)).as_matrix()
    found_axis, angle = convert(matrix, "matrix", "axis_angle")
    close(angle, pi - short)
    close(found_axis * (np.sign(found_axis @ axis) if short < 1e-14 else 1), axis)
    close(rotations.matrix_to_quaternion(matrix)[0], np.sin(short / 2), 1e-15)


@given(any_quaternions, st.sampled_from([name for name in NAMES if name != "gibbs"]))
def test_q_and_minus_q_are_one_rotation(q, target):
    for either in q, np.array([0, 0, -3, 4]):
        plus, minus = convert(either, "quaternion", target), convert(-either, "quaternion", target)
        close(np.hstack(plus), np.hstack(minus), 0)


@given(vectors, vectors)
def test_skew_exponential_and_cayley_meet_their_definitions(v, u):
    cross = rotations.skew(v)
    close(cross @ u, np.cross(v, u), 1e-13)
    close(rotations.exp(v), expm(cross), 1e-12)
    close(rotations.small_angle(v * 1e-7), expm(cross * 1e-7), 1.01e-12)
    close(rotations.cayley(v), np.linalg.solve(np.eye(3) - cross, np.eye(3) + cross), 1e-14)
    close(convert(rotations.cayley(v), "matrix", "gibbs"), v, 1e-12)


@given(any_quaternions, arrays(9, 0.1))
def test_orthonormalize_gives_the_nearest_rotation(q, drift):
    drifted = reference(q).as_matrix() + drift.reshape(3, 3)
    mended = rotations.orthonormalize(drifted)
    close(mended, polar(drifted)[0])
    close(mended @ mended.T, np.eye(3))


@given(any_quaternions, any_quaternions, vectors)
def test_quaternion_algebra(p, q, v):
    both = quaternions.multiply(p, q)
    close(reference(both).as_matrix(), (reference(p) * reference(q)).as_matrix())
    close(quaternions.norm(both), np.linalg.norm(p) * np.linalg.norm(q), 3e-14)
    close(quaternions.left_matrix(p) @ q, both, 3e-14)
    close(quaternions.right_matrix(q) @ p, both, 3e-14)
    close(quaternions.multiply(q, quaternions.inverse(q)), (1, 0, 0, 0))
    close(quaternions.multiply(q, quaternions.conjugate(q)), (q @ q, 0, 0, 0), 3e-14)
    close(quaternions.normalize(q * 1e200), q / np.linalg.norm(q))
    close(quaternions.rotate(q, v), reference(q).apply(v), 3e-14)


def test_lists_and_float32_are_taken_and_inputs_are_left_alone():
    matrix = rz(0.3) @ rx(0.2)
    close(convert(matrix.tolist(), "matrix", "ZYX"), (0.3, 0, 0.2))
    close(convert(matrix.astype(np.float32), "matrix", "ZYX"), (0.3, 0, 0.2), 1e-7)
    q = np.array([-2.0, 0, 0, 0])
    assert convert(q, "quaternion", "quaternion").tolist() == [1, 0, 0, 0]
    assert q[0] == -2


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (rotations.matrix_to_quaternion, [np.diag([1, 1, -1])], "reflection"),
        (rotations.orthonormalize, [-np.eye(3)], "reflection"),
        (rotations.orthonormalize, [np.ones((3, 3))], "singular"),
        (rotations.log, [1.001 * np.eye(3)], "not a rotation"),
        (rotations.log, [np.eye(4)], "shape"),
        (rotations.exp, [(0, np.nan, 0)], "finite"),
        (rotations.rx, ["left"], "numeric"),
        (rotations.quaternion_to_matrix, [(0, 0, 0, 0)], "zero"),
        (quaternions.inverse, [(0, 0, 0, 0)], "no inverse"),
        (rotations.axis_angle_to_quaternion, [(0, 0, 0), 1], "axis is zero"),
        (rotations.euler_to_quaternion, [(0, 0, 0), "XXY"], "not an Euler sequence"),
        (rotations.quaternion_to_euler, [(1, 0, 0, 0), "ZyX"], "not an Euler sequence"),
        (convert, [rx(pi), "matrix", "gibbs"], "half turn"),
        (convert, [np.eye(3), "dcm", "gibbs"], "none of matrix"),
        (convert, [(1, 0, 0, 1), "axis_angle", "gibbs"], "pair"),
    ],
)
def test_what_is_not_a_rotation_is_an_error(function, arguments, cause):
    with pytest.raises(InsError, match=cause):
        function(*arguments)
