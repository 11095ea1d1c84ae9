"""Install numba, rosbags and the rest for `ins` alone, leaving ROS's own packages as they are.

examples:
  ros2 run ins_node ins extras      once after colcon build; it downloads from PyPI"""

from __future__ import annotations

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(args: argparse.Namespace) -> None:
    from ins_node.environment.installer import install

    print(f"Installed in {install()}, and each package passed its test. Now run `ins compile`.")
