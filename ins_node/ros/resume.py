"""For replay.launch.py: the node starts a paused `ros2 bag play` once the two have matched.

No third process can tell when that is, since each pair of DDS participants discovers each other
in its own time. But each announces its endpoints in order. So a service of the player's shows that
its earlier publishers are known here, and an answer to a new client shows that it knows the
subscriptions that were made before that client.
"""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator
from typing import Any

from rcl_interfaces.srv import GetParameterTypes

from ins_node.config.launch_line import RESUME_VARIABLE

_PLAYER = "/rosbag2_player"
_PATIENCE_S = 30.0  # for rviz, which may never come


def steps_if_asked(node: Any) -> Iterator[None]:
    """To be taken one at each tick, after the inputs have followed their publishers."""
    if asked := os.environ.get(RESUME_VARIABLE):
        from rosbag2_interfaces.srv import Resume

        yield from steps(node, Resume, **json.loads(asked))


def steps(node: Any, resume_type: Any, delay_s: float, viewed: str) -> Iterator[None]:
    """`viewed` is a topic to which rviz will subscribe, or empty."""
    resume = node.create_client(resume_type, f"{_PLAYER}/resume")
    while not resume.service_is_ready():
        yield
    deadline = time.monotonic() + _PATIENCE_S
    while viewed and not node.count_subscribers(viewed) and time.monotonic() < deadline:
        yield
    yield from (None, None)  # an input needs two ticks to change its type
    question = node.create_client(GetParameterTypes, f"{_PLAYER}/get_parameter_types")
    answers: list[Any] = []
    while not any(answer.done() for answer in answers):  # an early one is lost
        if question.service_is_ready():
            answers.append(question.call_async(GetParameterTypes.Request()))
        yield
    deadline = time.monotonic() + delay_s
    while time.monotonic() < deadline:
        yield
    resume.call_async(resume_type.Request())
