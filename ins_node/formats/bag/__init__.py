"""ROS 1 and ROS 2 bags.

rosbags decodes the messages. The containers are walked here, because its readers refuse a file
that was cut off and keep the whole index of a ROS 1 bag in memory.
"""

from ins_node.formats.bag.files import is_bag
from ins_node.formats.bag.source import Bag

__all__ = ["Bag", "is_bag"]
