"""The tuple kernels of the hot path, against numpy and scipy."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ins_node._compiled import entry
from ins_node.geometry import vector, wgs84

vectors = st.tuples(*[st.floats(-4, 4)] * 3)
quaternions = (
    st.tuples(*[st.floats(-1, 1)] * 4)
    .filter(lambda q: np.dot(q, q) > 0.01)
    .map(lambda q: tuple(q / np.linalg.norm(q)))
)


def reference(q_wxyz):
    return Rotation.from_quat(np.roll(q_wxyz, -1))


def close(actual, expected, within=1e-14):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=within)


@given(vectors, vectors, st.floats(-4, 4))
def test_vector_arithmetic(a, b, k):
    close(vector.add(a, b), np.add(a, b))
    close(vector.sub(a, b), np.subtract(a, b))
    close(vector.scale(a, k), np.multiply(a, k))
    close(vector.add_scaled(a, b, k), a + np.multiply(b, k))
    close(vector.dot(a, b), np.dot(a, b))
    close(vector.cross(a, b), np.cross(a, b))
    close(vector.norm(a), np.linalg.norm(a))


def test_tuples_go_into_arrays_and_back():
    array = np.zeros(9)
    vector.store(array, (1, 2, 3), 1)
    vector.store_quat(array, (4, 5, 6, 7), 4)
    assert array.tolist() == [0, 1, 2, 3, 4, 5, 6, 7, 0]
    assert (vector.vec(array, 1), vector.quat(array, 4)) == ((1, 2, 3), (4, 5, 6, 7))


@given(quaternions, quaternions, vectors)
def test_quaternions_agree_with_scipy(p, q, v):
    close(reference(vector.multiply(p, q)).as_matrix(), (reference(p) * reference(q)).as_matrix())
    close(vector.multiply(q, vector.conjugate(q)), vector.IDENTITY)
    close(vector.rotate(q, v), reference(q).apply(v))
    close(vector.unrotate(q, v), reference(q).inv().apply(v))
    close(vector.axes(q), reference(q).as_matrix().T)


@given(quaternions, st.sampled_from([1, 1 + 4.9e-9, 1 - 4.9e-9, 1 + 5.1e-9, 1 + 1e-6, 0.01, 50]))
def test_normalized_is_exact_on_both_of_its_branches(q, length):
    close(vector.normalized(tuple(np.multiply(q, length))), q, 5e-16)


@given(vectors, st.sampled_from([1, 0.01, 1e-9]))
@example((0.0447, 0.0, 0.0), 1)  # either side of the switch to the series
@example((0.0448, 0.0, 0.0), 1)
def test_exp_agrees_with_scipy(v, size):
    v = np.multiply(v, size)
    close(vector.exp(tuple(v)), np.roll(Rotation.from_rotvec(v).as_quat(), 1), 1e-15)


@given(st.floats(-100, 100))
def test_wrap_keeps_the_direction(angle):
    wrapped = vector.wrap(angle)
    assert -np.pi <= wrapped <= np.pi
    close(np.exp(1j * wrapped), np.exp(1j * angle), 3e-14)


def _through_the_earth_kernels(lat, lon, height):
    lat, lon, height = wgs84.to_geodetic(wgs84.to_ecef(lat, lon, height))
    q_eb = vector.normalized(vector.multiply(wgs84.q_en(lat, lon), vector.exp((lat, lon, 0.1))))
    return vector.rotate(q_eb, (0.0, 0.0, wgs84.gravity(np.sin(lat), height)))


def test_compiled_kernels_give_what_python_gives():
    compiled = entry(_through_the_earth_kernels)
    for place in (0.8, -2.0, 400.0), (np.pi / 2, 0.0, 0.0), (0.0, 0.01, 9000.0):
        close(compiled(*place), _through_the_earth_kernels(*place))
