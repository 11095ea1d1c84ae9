"""Which edges of TF others publish, and so which are left for the node."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from ins_node.config.outputs import Frames
from ins_node.doctor.advice import NOTE, OK, Advice
from ins_node.doctor.heard import Topic
from ins_node.intake import messages
from ins_node.measurements import StaticTransform

_ESTIMATORS = re.compile(r"[eu]kf|ins_node")  # in a node's name
_WORLD = re.compile(r"odom|(map|world|earth|utm)$")  # frames that are no part of the robot


def _last_part(frame: str) -> str:
    return frame.rpartition("/")[2]


def robots_tf(topics: Sequence[Topic], imu: Topic, advice: Advice) -> list[Topic]:
    """/tf and /tf_static, or their like in the IMU's own namespace."""
    found = [topic for topic in topics if re.search("/tf(_static)?$", topic.name)]
    spaces = {topic.name.rpartition("/")[0] for topic in found}
    space = max((each for each in spaces if imu.name.startswith(each + "/")), key=len, default="")
    if space:
        advice.arguments |= {"namespace": space, "namespace_tf": "true"}
    return [topic for topic in found if topic.name.rpartition("/")[0] == space]


def edges_of(tf: Sequence[Topic]) -> list[StaticTransform]:
    """The last word on each frame."""
    heard = (e for topic in tf for _, m in topic.messages for e in messages.static_transforms(m))
    return list({edge.child: edge for edge in heard}.values())


def _up_from(frame: str, parents: Mapping[str, str]) -> tuple[list[str], str | None]:
    """The robot's own frames from this one up, and the frame of the world that they hang from."""
    body = [frame]
    while (parent := parents.get(body[-1])) and parent not in body:
        if _WORLD.match(_last_part(parent)):
            return body, parent
        body.append(parent)
    return body, None


def check_tree(tf: Sequence[Topic], imu_frame: str, advice: Advice) -> None:
    parents = {edge.child: edge.parent for edge in edges_of(tf)}
    frames = [*parents, *parents.values()]
    on_robot = imu_frame in frames and not _WORLD.match(_last_part(imu_frame))
    body, world = _up_from(imu_frame if on_robot else Frames.base_link, parents)
    base = body[-1]
    if world:  # any fixed frame of the robot serves then, and the usual one is the clearest
        base = next((frame for frame in body if _last_part(frame) == Frames.base_link), base)
    odoms = (f for f in ([world] if world else frames) if _last_part(f).startswith(Frames.odom))
    odom = next(odoms, Frames.odom)
    for name, frame in (("base_link", base), ("odom", odom)):
        if frame != getattr(Frames, name):
            advice.parameters[f"frames.{name}"] = frame
    if world == odom and odom not in parents:
        advice.parameters["publish.tf.mode"] = "map_to_odom"
        advice.say(NOTE, f"{odom} to {body[-1]} is published, so the node builds on it.")
    elif world:
        advice.parameters |= {"publish.tf.enabled": False, "frames.map": "ins_map"}
        advice.say(
            NOTE,
            f"Others already place {body[-1]} in {parents.get(world, world)}, so the node "
            f"publishes no TF. For it to take over {world} to {body[-1]}, switch that edge off "
            "where it comes from, and ask again.",
        )
    elif odom in parents:
        advice.parameters["publish.tf.mode"] = "odom_to_base"
        advice.say(NOTE, f"{parents[odom]} to {odom} is published, so the node leaves it alone.")
    else:
        advice.say(OK, f"Nobody publishes map to {odom} to {base}, so the node will.")
    if rivals := sorted({n for topic in tf for n in topic.nodes if _ESTIMATORS.search(n)}):
        advice.say(
            NOTE,
            f"Some of TF comes from {', '.join(rivals)}. If the node is to take that place, stop "
            "it and ask again.",
        )
