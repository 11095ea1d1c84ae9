"""The tutorial's robot gives Nav2 what it needs."""

import ros_probe as ros

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from tutorials import follow


@pytest.mark.long
def test_the_transforms_lead_to_where_the_robot_is(probe, tmp_path):
    (tf, _), local = probe.listen_to_tf(), probe.listen("/ins/odometry_local", Odometry)
    from_ll = pytest.importorskip("robot_localization.srv").FromLL

    def look():
        truth = np.genfromtxt(tmp_path / "sim/truth.csv", delimiter=",", names=True)[-1]
        probe.until(lambda: tf and ros.stamp_ns(tf[-1].transforms[0]) / 1e9 > truth["time"] - 0.03)
        probe.until(lambda: local)
        request = from_ll.Request()
        request.ll_point.latitude = float(truth["latitude"])
        request.ll_point.longitude = float(truth["longitude"])
        true_m = ros.xyz(probe.call("/fromLL", from_ll, request).map_point)
        pose = ros.compose(tf[-1].transforms, "map", "base_link")
        assert np.linalg.norm(true_m) > 100
        assert pose[:3, 3] == pytest.approx(true_m, abs=2.0)
        heading_deg = np.degrees(np.arctan2(pose[0, 0], pose[1, 0]))
        assert abs((heading_deg - truth["heading"] + 180) % 360 - 180) < 3

    follow("nav2", tmp_path, at_the_end=look)
