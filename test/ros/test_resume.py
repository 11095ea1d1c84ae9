"""replay.launch.py's bag starts only when its player has matched the node's subscriptions."""

import ros_probe as ros

from sensor_msgs.msg import Imu
from std_srvs.srv import Empty

from ins_node.ros import resume


def test_the_player_is_resumed_once_it_and_rviz_have_matched(probe):
    steps, matched = resume.steps(probe.node, Empty, 0.0, "/viewed"), []
    probe.listen("/imu", Imu)
    with ros.Probe("rosbag2_player") as player:
        samples = player.node.create_publisher(Imu, "/imu", ros.DEEP)

        def tick():
            next(steps, None)
            player.spin(0.01)
            return matched

        def on_resume(request, response):
            matched.append(samples.get_subscription_count())
            return response

        player.node.create_service(Empty, "~/resume", on_resume)
        for _ in range(20):
            probe.spin(0.01)
            assert not tick()
        player.listen("/viewed", Imu)
        assert probe.until(tick) == [1]
