"""Live, as from a bag: a mounting that comes on /tf, and fixes on another clock."""

import ros_probe as ros

import numpy as np
import pytest
from driving import SECOND, changed, simulated
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage


def parked():
    return changed(simulated("rest", "consumer", 6).imu, frame_id="imu")


@pytest.mark.parametrize("publishes_tf", [True, False])
def test_a_fixed_edge_on_tf_is_the_mounting(probe, ins, publishes_tf):
    ins("node", parameters={"publish.tf.enabled": publishes_tf})
    probe.until(lambda: probe.status)
    tf = probe.publisher("/tf", TFMessage)
    probe.node.create_timer(
        0.05, lambda: tf.publish(TFMessage(transforms=[ros.edge("base_link", "imu", (1, 0, 0))]))
    )
    probe.send(probe.publisher("/imu/data_raw", Imu), parked())
    probe.until(lambda: probe.status["mounting_source"] == "tf_static")
    assert "count.sensor_moves" not in probe.status


def test_a_moving_joint_is_not(probe, ins):
    ins("node")
    probe.until(lambda: probe.status)
    tf, places = probe.publisher("/tf", TFMessage), np.random.default_rng(0)
    probe.node.create_timer(
        0.05,
        lambda: tf.publish(TFMessage(transforms=[ros.edge("base_link", "imu", places.random(3))])),
    )
    probe.send(probe.publisher("/imu/data_raw", Imu), parked())
    assert "imu moves in base_link" in probe.until(lambda: probe.status.get("warning.sensor_moves"))
    assert probe.status["mounting_source"] == "assumed"


def test_fixes_in_gps_time(probe, ins):
    ins("node")
    probe.until(lambda: probe.status)
    fixes = probe.publisher("/gnss/fix", NavSatFix)

    def receiver(at_ns):
        fix = NavSatFix(latitude=47.0, longitude=8.0)
        fix.header.stamp.sec, fix.header.stamp.nanosec = divmod(int(at_ns) + 18 * SECOND, SECOND)
        fixes.publish(fix)

    probe.send(probe.publisher("/imu/data_raw", Imu), parked(), receiver, burst=5)
    warning = probe.until(lambda: probe.status.get("warning.gnss_position_clock_offset"))
    assert "GPS time is 18 s" in warning


def test_an_imu_may_sit_in_the_nodes_own_frame(probe, ins):
    ins("node")
    probe.send(probe.publisher("/imu/data_raw", Imu), changed(parked(), frame_id="base_link_frd"))
    probe.until(lambda: probe.status["mounting_source"] == "tf_static")
