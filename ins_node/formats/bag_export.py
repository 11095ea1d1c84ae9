"""An MCAP bag of the node's topics and TF, for rviz2 or Foxglove."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack
from pathlib import Path

from ins_node._types import Array
from ins_node.config.outputs import Output
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats.bag_writer import write_bag
from ins_node.formats.messages.outputs import TOPICS, Outputs, enabled_outputs


class BagExport:
    def __init__(self, folder: Path, config: Config) -> None:
        self._stack = ExitStack()
        bag = self._stack.enter_context(write_bag(folder))
        # The bag has no other node's odometry, so it needs the whole tree.
        tf = dataclasses.replace(config.publish.tf, mode="full")
        # It shows the solution as it is, and nothing steers by it.
        publish = dataclasses.replace(
            config.publish, tf=tf, acceleration=Output(enabled=False), predict=0.0, spread=0.0
        )
        config = dataclasses.replace(config, publish=publish)
        for key in enabled_outputs(config):
            bag.add_topic(TOPICS[key].name, TOPICS[key].message_type, latched=TOPICS[key].latched)
        self._outputs = Outputs(
            config, lambda key, stamp_ns, message: bag.write(TOPICS[key].name, stamp_ns, message)
        )
        self._started = False

    def add(self, rows: Array) -> None:
        if rows["stamp_ns"].min() < 0 or rows["stamp_ns"].max() >= 2**31 * 10**9:
            raise InsError("A bag cannot hold times below 0 or beyond 2038. Leave out that export.")
        if not self._started:
            self._outputs.send_static(int(rows["stamp_ns"][0]))
            self._started = True
        self._outputs.add(rows)

    def close(self) -> None:
        self._stack.close()
