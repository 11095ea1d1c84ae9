"""The Earth and the frames, against pyproj, scipy and finite differences."""

import numpy as np
import pyproj
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy import cos, pi, sin
from scipy.spatial.transform import Rotation

from ins_node.errors import InsError
from ins_node.geometry import earth, frames, wgs84

TO_ECEF = pyproj.Transformer.from_crs(4979, 4978)
latitudes, longitudes, heights = (
    st.floats(-pi / 2, pi / 2),
    st.floats(-pi, pi),
    st.floats(-1e4, 1e5),
)
vectors = st.tuples(*[st.floats(-300, 300)] * 3).map(np.array)


def close(actual, expected, within):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=within)


def test_the_constants_are_those_of_wgs_84():
    ellipsoid = pyproj.Geod(ellps="WGS84")
    ours = earth.SEMI_MAJOR_AXIS_M, earth.FLATTENING, earth.ECCENTRICITY_SQUARED
    assert ours == pytest.approx((ellipsoid.a, ellipsoid.f, ellipsoid.es), rel=1e-13)
    close(2 * pi / earth.RATE_RAD_PER_S, 86164.1, 0.01)  # the sidereal day
    orbit_m = (earth.GM_M3_PER_S2 / earth.RATE_RAD_PER_S**2) ** (1 / 3)
    close(orbit_m, 42164173, 1)  # geostationary


@given(latitudes, longitudes, st.floats(-9.9e5, 4e7))
@example(pi / 2, 0.0, 0.0)
@example(-pi / 2, 2.0, 2835.0)
@example(pi / 2 - 1e-12, -pi, 10.0)
@example(0.0, pi, 0.0)
def test_positions_agree_with_pyproj_and_come_back(lat, lon, height):
    position = earth.geodetic_to_ecef(lat, lon, height)
    close(position, TO_ECEF.transform(lat, lon, height, radians=True), 3e-8)
    back = earth.ecef_to_geodetic(position)
    close(back[0], lat, 2e-15)
    close(back[2], height, 3e-8)
    close(earth.geodetic_to_ecef(*back), position, 1e-7)


def test_the_polar_axis():
    close(earth.ecef_to_geodetic((-0.0, 0, -6356752.314245 - 7)), (-pi / 2, 0, 7), 1e-6)


@given(st.floats(-1.5, 1.5))
def test_radii_are_the_curvatures_of_pyprojs_ellipsoid(lat):
    geod, step = pyproj.Geod(ellps="WGS84"), 1e-5
    meridian = geod.inv(0, lat - step, 0, lat + step, radians=True)[2] / (2 * step)
    parallel = geod.inv(-step, lat, step, lat, radians=True)[2] / (2 * step)
    close(earth.radii(lat), (meridian, parallel / cos(lat)), 1e-3)


def test_gravity_has_the_published_values():
    close(earth.normal_gravity(0, 0), 9.7803253359, 1e-12)
    close(earth.normal_gravity(-pi / 2, 0), 9.8321849378, 1e-12)
    close(earth.normal_gravity(pi / 4, 0) - earth.normal_gravity(pi / 4, 1), 3.086e-6, 1e-9)


@given(latitudes, longitudes, heights)
def test_gravity_agrees_with_the_reference_formula(truth, lat, lon, height):
    size = truth.normal_gravity(lat, height)
    close(earth.normal_gravity(lat, height), size, 1e-14)
    vector = earth.gravity_ecef(earth.geodetic_to_ecef(lat, lon, height))
    close(frames.c_en(lat, lon).T @ vector, (0, 0, size), 1e-13)


@given(latitudes, longitudes)
def test_the_columns_of_c_en_and_the_earth_rate(lat, lon):
    north = -sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat)
    down = -cos(lat) * cos(lon), -cos(lat) * sin(lon), -sin(lat)
    close(frames.c_en(lat, lon).T, [north, (-sin(lon), cos(lon), 0), down], 2e-15)
    close(frames.c_en(lat, lon) @ earth.earth_rate_ned(lat), (0, 0, 7.292115e-5), 2e-19)


@given(st.floats(-1.5, 1.5), longitudes, heights, vectors)
def test_the_transport_rate_is_the_turning_of_c_en(lat, lon, height, velocity):
    def axes(time_s):
        position = frames.ned_to_ecef(velocity * time_s, (lat, lon, height))
        return frames.c_en(*earth.ecef_to_geodetic(position)[:2])

    turning = Rotation.from_matrix(axes(-0.01).T @ axes(0.01)).as_rotvec() / 0.02
    close(earth.transport_rate_ned(lat, height, velocity), turning, 1e-12)


@given(latitudes, longitudes, heights, vectors)
def test_the_tangent_frame_agrees_with_pyproj(lat, lon, height, ned):
    place = f"+lat_0={np.degrees(lat):.15f} +lon_0={np.degrees(lon):.15f} +h_0={height:.10f}"
    to_enu = pyproj.Transformer.from_pipeline(f"+proj=topocentric +ellps=WGS84 {place}")
    position = frames.ned_to_ecef(ned, (lat, lon, height))
    close(frames.C_NED_ENU @ to_enu.transform(*position), ned, 1e-7)
    close(frames.ecef_to_ned(position, (lat, lon, height)), ned, 1e-8)


@given(st.floats(-1e5, 1e5), vectors, vectors)
def test_inertial_velocity_is_the_slope_of_inertial_position(time_s, place, v_e):
    r_e = place * 2e4
    r_i, v_i = frames.ecef_to_inertial(time_s, r_e, v_e)
    close(r_i, Rotation.from_euler("z", 7.292115e-5 * time_s).apply(r_e), 1e-8)
    before, after = (frames.c_ie(time_s + dt) @ (r_e + v_e * dt) for dt in (-0.1, 0.1))
    close(v_i, (after - before) / 0.2, 1e-6)
    close(frames.inertial_to_ecef(time_s, r_i, v_i), (r_e, v_e), 1e-8)


@given(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(0.01, 6.2))
def test_attitude_angles(roll, pitch, heading):
    c_nb = frames.c_nb(roll, pitch, heading)
    close(c_nb[:, 0], (cos(pitch) * cos(heading), cos(pitch) * sin(heading), -sin(pitch)), 2e-15)
    close(c_nb[2, 1], sin(roll) * cos(pitch), 2e-15)  # the right side goes down
    close(frames.roll_pitch_heading(c_nb), (roll, pitch, heading), 1e-13)


def test_attitude_at_the_ends_of_its_range():
    close(frames.roll_pitch_heading(frames.c_nb(0.2, pi / 2, 0.5)), (0, pi / 2, 0.3), 1e-15)
    assert frames.roll_pitch_heading(frames.c_nb(0, 0, -1e-20))[2] == 0


def test_mounting_follows_a_urdf():
    close(frames.c_bp((0, 0, 0)), frames.C_FRD_FLU, 0)
    close(frames.c_bp((pi, 0, 0)), np.eye(3), 1e-15)
    # Stood on its side so that y is up, then turned so that x points left.
    close(frames.c_bp((pi / 2, 0, pi / 2)).T, [(0, -1, 0), (0, 0, -1), (1, 0, 0)], 1e-15)


def test_a_sensor_on_a_turntable_gives_the_readings_of_its_hub():
    c_bp, arm, axis = frames.c_bp((0.3, -1, 2)), np.array([2, -1, 0.5]), np.array([0.6, 0, 0.8])
    places = [Rotation.from_rotvec(axis * (3 * t + t * t)).apply(arm) for t in (-1e-4, 0, 1e-4)]
    force_b = np.diff(places, 2, axis=0)[0] / 1e-8 + (0, 0, -9.8)
    rate, force = frames.sensor_to_body(3 * axis @ c_bp, force_b @ c_bp, c_bp, arm, 2 * axis @ c_bp)
    close(rate, 3 * axis, 1e-14)
    close(force, (0, 0, -9.8), 1e-5)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (earth.geodetic_to_ecef, (47, 8, 0), "degrees"),
        (earth.normal_gravity, (0, float("inf")), "finite"),
        (earth.ecef_to_geodetic, [(0, 0, 0)], "below the ellipsoid"),
        (earth.gravity_ecef, [(4300, 600, 4600)], "metres"),
        (frames.ecef_to_ned, [(1, 2), (0, 0, 0)], "shape"),
        (frames.sensor_to_body, [(0, 0, 0), (0, 0, 0), -np.eye(3)], "reflection"),
    ],
)
def test_bad_input_is_named(function, arguments, cause):
    with pytest.raises(InsError, match=cause):
        function(*arguments)


@given(st.tuples(*[st.floats()] * 3) | st.tuples(*[st.floats(-7e6, 7e6)] * 3))
def test_the_kernels_search_ends_for_any_position(position):
    up, height = wgs84.vertical(position)
    if 1 < max(map(abs, position)) < 1e100 and np.isfinite(position).all():
        close(np.linalg.norm(up), 1, 1e-15)
        assert np.isfinite(height)
