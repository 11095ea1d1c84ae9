"""Compiles, or loads from the cache, every kernel that the node and the replay use."""

from __future__ import annotations

import os
from contextlib import closing
from pathlib import Path

import numpy as np

from ins_node._compiled import code_cache, has_numba, running_compiled
from ins_node.config.parameters import Config
from ins_node.environment.code_cache import describe_damage
from ins_node.formats import trajectory_csv
from ins_node.formats.messages.outputs import Outputs
from ins_node.formats.table import plain_rows
from ins_node.formats.table.lines import Unsplit
from ins_node.measurements import GnssFix, ImuBlock
from ins_node.navigator.core import Navigator


def is_quick() -> bool:
    """Whether `warm_up` has nothing to compile."""
    return not has_numba() or code_cache().is_complete()


def discard_damage() -> str | None:
    """Returns what to say, if any of the compiled code was damaged."""
    if not (damaged := code_cache().damaged()):
        return None
    message = describe_damage(damaged)
    code_cache().discard(damaged)
    return message


def _fit(config: Config) -> None:
    """Starts in motion, with fixes."""
    navigator, stamps_ns = Navigator(config), np.arange(1, 100) * 100_000_000
    for stamp_ns in stamps_ns.tolist():
        navigator.add(GnssFix(stamp_ns, 45.0 + stamp_ns * 1e-13, 0.0, 0.0))
    accel = np.tile([0.0, 0.0, 9.8], (len(stamps_ns), 1))
    navigator.add(ImuBlock(stamps_ns, np.tile([0.0, 0.0, 0.2], (len(accel), 1)), accel))


def warm_up() -> None:
    if not has_numba():
        return
    config, count = Config.from_parameters({"alignment.duration": 0.5}), 80
    accel = np.tile([0.0, 0.0, 9.8], (count, 1))
    block = ImuBlock(np.arange(1, count + 1) * 10_000_000, np.zeros((count, 3)), accel)
    rows = Navigator(config).add(block)
    _fit(config)
    Outputs(config, lambda key, stamp_ns, message: None).add(rows)
    with closing(trajectory_csv.TrajectoryCsv(Path(os.devnull))) as file:
        file.add(rows)
    plain_rows.parse(Unsplit("0\n"), np.array([plain_rows.NUMBER]), ",", ".")
    if running_compiled():
        code_cache().mark_complete()
