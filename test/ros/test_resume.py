"""replay.launch.py starts a bag only when the node can hear it."""

from concurrent.futures import ThreadPoolExecutor

import ros_probe as ros

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from ins_node.ros import resume


def test_it_waits_for_subscriptions_that_match_the_bags_publishers(probe, ins):
    samples = probe.node.create_publisher(Imu, "/imu/data_raw", ros.BEST_EFFORT)
    odometry = probe.node.create_publisher(Odometry, "/odometry", ros.DEEP)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(
            resume.wait_for_listeners, probe.node, "/imu/data_raw", ["/odometry"], ""
        )
        probe.spin(0.3)
        too_early = waiting.done()
        ins("node")
        assert (too_early, probe.until(waiting.done), waiting.result()) == (False, True, [])
    assert (samples.get_subscription_count(), odometry.get_subscription_count()) == (1, 1)
