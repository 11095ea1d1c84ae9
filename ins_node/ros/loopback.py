"""Keeps DDS on this machine, for the demo, the tests and the benchmarks."""

from __future__ import annotations

import os

# 20 to 99: clear of the low ones that people choose, and of those over 101, whose ports Linux
# hands out to other programs.
_FIRST_DOMAIN, _DOMAINS = 20, 80


def loopback_environment(domain_id: int | None = None) -> dict[str, str]:
    """Variables to set before rclpy starts. The default domain is one of this process's own."""
    domain_id = _FIRST_DOMAIN + os.getpid() % _DOMAINS if domain_id is None else domain_id
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(domain_id)}
    if os.environ.get("ROS_DISTRO") == "humble":  # later ones warn of this variable
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables
