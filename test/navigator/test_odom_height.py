"""A costmap drops a lidar's points once base_link leaves the floor of odom."""

import dataclasses

import numpy as np
import pytest
from driving import PLACE, changed, run, seconds, simulated


def wandering(fixes, metres):
    """Fixes whose height swings slowly, as real ones do."""
    return [
        dataclasses.replace(fix, altitude_m=fix.altitude_m + metres * np.sin(i / 40))
        for i, fix in enumerate(fixes)
    ]


@pytest.mark.long
@pytest.mark.parametrize(
    ("parameters", "limit_m"),
    [
        ({"hold_altitude": True}, 1e-3),
        ({"vehicle": "wheeled"}, 0.05),
        (PLACE | {"vehicle": "wheeled", "initial.altitude": 0}, 0.05),
    ],
)
def test_a_ground_vehicle_stays_on_the_floor(parameters, limit_m):
    trip = simulated("drive", "consumer", 60, rate_hz=25, gnss_sigma_m=2.0)
    _, rows = run([*wandering(trip.fixes, 4.0), trip.imu], parameters)
    assert np.abs(rows["odom_position"][:, 2]).max() < limit_m
    placed = seconds(rows) > 5  # the first fix after the alignment sets the height that is held
    assert np.ptp(rows["altitude_m"][placed]) < 0.05 or not parameters.get("hold_altitude")


@pytest.mark.parametrize("climb_m", [0.0, 20.0])
def test_a_free_vehicle_leaves_it_only_by_climbing(climb_m):
    trip = simulated("rest", "consumer", 40, rate_hz=25, gnss_sigma_m=0.5)
    imu = changed(trip.imu)

    def phase(time_s):
        return 2 * np.pi * np.clip((time_s - 10) / 10, 0, 1)

    imu.accel[:, 2] += climb_m * 2 * np.pi / 100 * np.sin(phase(seconds(imu)))
    fixes = [
        dataclasses.replace(
            fix, altitude_m=fix.altitude_m + climb_m * (p - np.sin(p)) / (2 * np.pi)
        )
        for fix in trip.fixes
        for p in [phase(seconds(fix))]
    ]
    # The configured altitude is 400 m too low, so the first fix moves the vehicle far up in map.
    _, rows = run([*fixes, imu], PLACE | {"initial.altitude": 0})
    sigma_m, height_m = rows["sigma_position_ned_m"][-1, 2], rows["odom_position"][:, 2]
    assert height_m[-1] == pytest.approx(climb_m, abs=4 * sigma_m if climb_m else 0.2)
    assert sigma_m < 1.5
    assert np.abs(np.diff(height_m)).max() < 5.0 / 25
