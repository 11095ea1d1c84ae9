"""Which edges of TF others publish, and so which are left for the node."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ins_node.config.outputs import Frames
from ins_node.doctor.advice import NOTE, OK, Advice
from ins_node.doctor.heard import Topic
from ins_node.intake import messages
from ins_node.measurements import StaticTransform

_ESTIMATORS = re.compile(r"[eu]kf|ins_node")  # in a node's name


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


def check_tree(tf: Sequence[Topic], imu_frame: str, advice: Advice) -> None:
    parents = {edge.child: edge.parent for edge in edges_of(tf)}
    known = imu_frame in {*parents, *parents.values()}
    chain = [imu_frame if known else Frames.base_link]
    while chain[-1] in parents and parents[chain[-1]] not in chain:
        chain.append(parents[chain[-1]])
    odom = next((frame for frame in chain[1:] if _last_part(frame) == Frames.odom), None)
    body = chain[: chain.index(odom)] if odom else chain
    base = body[-1]
    if odom:  # any fixed frame of the robot serves then, and the usual one is the clearest
        base = next((frame for frame in body if _last_part(frame) == Frames.base_link), base)
    owns_odom = odom is None
    odom = odom or next((f for f in parents if _last_part(f) == Frames.odom), Frames.odom)
    for name, frame in (("base_link", base), ("odom", odom)):
        if frame != getattr(Frames, name):
            advice.parameters[f"frames.{name}"] = frame
    if owns_odom and odom in parents:
        advice.parameters["publish.tf.mode"] = "odom_to_base"
        advice.say(NOTE, f"{parents[odom]} to {odom} is published, so the node leaves it alone.")
    elif odom in parents:
        advice.parameters |= {"publish.tf.enabled": False, "frames.map": "ins_map"}
        advice.say(
            NOTE,
            f"Others publish all of {parents[odom]} to {odom} to {body[-1]}, so the node publishes "
            f"no TF. For it to take over {odom}, switch that edge off where it comes from, and "
            "ask again.",
        )
    elif not owns_odom:
        advice.parameters["publish.tf.mode"] = "map_to_odom"
        advice.say(NOTE, f"{odom} to {body[-1]} is published, so the node builds on it.")
    else:
        advice.say(OK, f"Nobody publishes map to {odom} to {base}, so the node will.")
    if rivals := sorted({n for topic in tf for n in topic.nodes if _ESTIMATORS.search(n)}):
        advice.say(
            NOTE,
            f"Some of TF comes from {', '.join(rivals)}. If the node is to take that place, stop "
            "it and ask again.",
        )
