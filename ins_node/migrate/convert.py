"""From the files of one robot's robot_localization nodes to one set-up of ours."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ins_node.config import schema
from ins_node.config.launch_line import MEMORY_ADVICE, usual_memory_file
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.migrate import frames, leftovers
from ins_node.migrate.inputs import ROS_NAME, carry_sources
from ins_node.migrate.ledger import Fate, Migration, OldNode
from ins_node.migrate.navsat import carry_navsat
from ins_node.migrate.sections import read_setup


def migrate(paths: Sequence[Path], wanted: Sequence[str] = ()) -> Migration:
    """`wanted` names the nodes or namespaces to take, where the files hold more than one robot."""
    old = read_setup(paths, wanted)
    local, world = frames.split_by_world(old.filters)
    filters = [node for node in (local, world) if node]
    migration = Migration(parameters={"imu.grade": Config().imu.grade})
    taken = carry_sources(local, world, old.navsat is not None, migration)
    for node in filters:
        frames.carry_frames(node, migration)
        _carry_history(node, migration)
    frames.carry_tf(local, world, taken, migration)
    frames.carry_outputs(local, world, migration)
    if old.navsat:
        carry_navsat(old.navsat, taken.gnss, migration)
    elif taken.gnss:
        text = "No navsat_transform_node is in these files. If it has a datum, give its file too."
        migration.remark(Fate.CHECK, text)
    for node in [*filters, *filter(None, [old.navsat])]:
        _carry_launch(node, migration)
        rules = leftovers.NAVSAT_RULES if node is old.navsat else leftovers.FILTER_RULES
        leftovers.settle_the_rest(node, rules)
        migration.lines += node.lines
    migration.lines += old.lines
    if file := usual_memory_file(migration.arguments):
        migration.parameters["memory.file"] = file
        migration.remark(Fate.CHECK, MEMORY_ADVICE)
    migration.remark(
        Fate.CHECK,
        "imu.grade is consumer, since the files do not say what the IMU is. Keep the robot still "
        "after the launch, until the log says Aligned.",
    )
    try:
        Config.from_parameters(migration.parameters)
    except InsError as error:
        raise InsError(
            f"{filters[0].name:.200} gives parameters that cannot work. {error}"
        ) from None
    return migration


def _carry_history(node: OldNode, migration: Migration) -> None:
    window = next(p for name, p, _ in schema.walk(Config()) if name == "aiding.window")
    assert window.bounds
    length_s = abs(node.get("history_length", 0.0))
    if node.get("smooth_lagged_data", False) and length_s > window.default:
        held_s = max(min(length_s, window.bounds[1]), migration.parameters.get("aiding.window", 0))
        migration.parameters["aiding.window"] = held_s
        migration.carry(node, "history_length", {"aiding.window": held_s})
        if length_s > held_s:
            text = f"A measurement more than {held_s:g} s late is ignored."
            node.settle("history_length", Fate.CHECK, text)


def _carry_launch(node: OldNode, migration: Migration) -> None:
    if node.namespace and "namespace" not in migration.arguments:
        migration.arguments["namespace"] = node.namespace
        node.remark("", Fate.CARRIED, f"namespace:={node.namespace}")
        if not ROS_NAME.fullmatch(node.namespace):
            text = f"{node.namespace} is no namespace's name. Fill it in, in the launch line."
            node.remark("", Fate.CHECK, text)
    if node.get("use_sim_time", False):
        migration.arguments["use_sim_time"] = "true"
        node.settle("use_sim_time", Fate.CARRIED, "use_sim_time:=true")
    else:
        node.settle("use_sim_time", Fate.UNNEEDED, "It is off.")
