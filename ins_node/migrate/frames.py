"""The frames, the edges of TF that the filters owned, and what they published."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ins_node.config.outputs import Frames
from ins_node.migrate.inputs import Taken
from ins_node.migrate.ledger import Fate, Migration, OldNode
from ins_node.migrate.sections import ambiguous

_PLACEHOLDER = re.compile(r"[$<>{}\s]")
_MOST_HZ = 2e4  # the limit of our rates


def split_by_world(filters: Sequence[OldNode]) -> tuple[OldNode | None, OldNode | None]:
    """The filter in `odom` and the one in `map`."""
    local = [node for node in filters if _world(node) == _frame(node, "odom")]
    world = [node for node in filters if _world(node) != _frame(node, "odom")]
    if len(local) > 1 or len(world) > 1:
        raise ambiguous(local if len(local) > 1 else world, "are filters in the same world frame")
    if len({node.namespace for node in filters} - {""}) > 1:
        raise ambiguous(filters, "are in different namespaces")
    return local[0] if local else None, world[0] if world else None


def carry_frames(node: OldNode, migration: Migration) -> None:
    base = _frame(node, "base_link")
    names = {"odom": _frame(node, "odom"), "base_link": base, "map": _frame(node, "map")}
    keys = {ours: f"{ours}_frame" for ours in names}
    output = node.get("base_link_frame_output", base).lstrip("/")
    if output != base:
        names["base_link"], keys["base_link"] = output, "base_link_frame_output"
        text = (
            f"ins_node has one name for the vehicle, and takes {output} to keep the edge in TF. "
            f"If the sensors hang under {base}, give their mountings as parameters."
        )
        node.remark("base_link_frame", Fate.CHECK, text)
    else:
        node.settle("base_link_frame_output", Fate.UNNEEDED, "It is the same as base_link_frame.")
    for ours, name in names.items():
        if ours == "map" and name in (names["odom"], names["base_link"]):
            migration.parameters.setdefault("frames.map", f"ins_{name}")
            text = f"Frames must all differ, and {name} is taken, so frames.map is ins_{name}."
            node.remark(keys[ours], Fate.CHECK, text)
        else:
            migration.carry(node, keys[ours], {f"frames.{ours}": name})
        if _PLACEHOLDER.search(name):
            text = f"ins_node takes {name} as it stands. Fill it in, under frames.{ours}."
            node.settle(keys[ours], Fate.CHECK, text)
    for spare, name in vars(Frames()).items():
        if spare not in names and name in names.values():
            migration.parameters[f"frames.{spare}"] = f"ins_{name}"


def carry_tf(
    local: OldNode | None, world: OldNode | None, taken: Taken, migration: Migration
) -> None:
    parameters = _tf_parameters(local, world, taken)
    migration.parameters |= parameters
    mode = parameters["publish.tf.mode"]
    if local and mode == "map_to_odom":
        text = (
            "It published a pose in odom but no transform. While another node owns odom, ins_node "
            "publishes nothing in it. Read that node's odometry, or keep this filter running."
        )
        local.remark("publish_tf", Fate.LOST, text)
    for node, is_replaced, topic in (
        (local, mode != "map_to_odom", "ins/odometry_local"),
        (world, mode != "odom_to_base", "ins/odometry"),
    ):
        if node is None:
            continue
        for key in ("publish_tf", "world_frame"):
            if is_replaced:
                migration.carry(node, key, parameters)
            elif key in node.open_keys():
                node.settle(key, Fate.UNNEEDED, "It stays with this filter.")
        if is_replaced:
            text = f"What read this filter's odometry/filtered must now read {topic}."
            node.remark("", Fate.CHECK, text)


def _tf_parameters(local: OldNode | None, world: OldNode | None, taken: Taken) -> dict[str, object]:
    """We publish the edges that the filters did."""
    owns_odom = local is not None and _publishes(local)
    owns_map = world is not None and _publishes(world)
    gives_map = world is not None
    if world and owns_odom and not owns_map:
        gives_map = False
        text = (
            "It published a pose in map but no transform. While another node owns map, ins_node "
            "publishes nothing in it. Keep this filter running, or set publish.tf.mode to full."
        )
        world.remark("publish_tf", Fate.LOST, text)
    elif local and (taken.gnss or taken.poses) and not world:
        gives_map, owns_map = True, owns_odom
        text = (
            f"The {'fixes' if taken.gnss else 'poses'} moved the robot in odom. Here odom is "
            "continuous and they move it in map, so work in map and read ins/odometry. Stop "
            "whatever else publishes map -> odom."
        )
        local.remark("world_frame", Fate.CHECK, text)
    mode = "odom_to_base" if not gives_map else "map_to_odom" if owns_map > owns_odom else "full"
    parameters: dict[str, object] = {"publish.tf.mode": mode}
    if not (owns_odom or owns_map):
        parameters["publish.tf.enabled"] = False
    return parameters


def carry_outputs(local: OldNode | None, world: OldNode | None, migration: Migration) -> None:
    for node, output in ((local, "odometry_local"), (world, "odometry")):
        if node is None:
            continue
        remark = "The filter itself stays three-dimensional."
        migration.carry(
            node, "two_d_mode", {"publish.planar": node.get("two_d_mode", False)}, remark
        )
        if not 0 < (rate_hz := node.get("frequency", 0.0)) <= _MOST_HZ:
            node.refuse("frequency", f"a rate above 0 and up to {_MOST_HZ:g} Hz")
            continue
        names = [f"publish.{output}.rate"]
        if node is (local or world):
            names.append("publish.tf.rate")
        remark = "No output is faster than the IMU."
        migration.carry(node, "frequency", dict.fromkeys(names, rate_hz), remark)


def _frame(node: OldNode, name: str) -> str:
    return node.get(f"{name}_frame", name).lstrip("/") or name


def _world(node: OldNode) -> str:
    return node.get("world_frame", _frame(node, "odom")).lstrip("/")


def _publishes(node: OldNode) -> bool:
    if not node.get("publish_tf", True):
        return False
    if node.get("invert_tf", False):
        text = "ins_node cannot publish an edge upside down, so it leaves this one out."
        node.settle("invert_tf", Fate.LOST, text)
        return False
    if _world(node) not in (_frame(node, "odom"), _frame(node, "map")):
        text = (
            f"{_world(node)} is neither odom_frame nor map_frame, so the filter published no "
            "transform, and ins_node publishes none for it. Name one of them and migrate again."
        )
        node.settle("world_frame", Fate.CHECK, text)
        return False
    return True
