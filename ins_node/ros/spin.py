"""Starts the node, spins it on the cheapest executor there is, and stops it cleanly."""

from __future__ import annotations

import gc
import math
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.ros import parameters, resume
from ins_node.ros.compiler import Compiler
from ins_node.ros.lifecycle import ManageableNode
from ins_node.ros.node import InsNode

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# The node ticks at the rate of its diagnostics, within these limits.
_SHORTEST_TICK_S = 0.02  # each tick interrupts the executor, which takes time from the samples
_LONGEST_TICK_S = 0.25  # a signal to stop is seen only at a tick
_UNLIMITED_RATE_HZ = 10.0  # for a rate of 0, which has no period: as fast as anyone reads them


@contextmanager
def ros_node(
    name: str, ros_args: Sequence[str], make: Callable[..., Any] = rclpy.create_node, **options: Any
) -> Iterator[Any]:
    """Signals stay Python's, so that no publisher loses its context in mid-call."""
    try:
        rclpy.init(args=["ins", *ros_args], signal_handler_options=SignalHandlerOptions.NO)
        node = make(name, **options)
    except Exception as error:  # rclpy's own errors share no base class
        causes = [cause for file in parameters.files_in(ros_args) for cause in file.mixed_lists()]
        raise InsError(" ".join(causes) or f"ROS could not start: {error}") from None
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def new_executor(kind: str) -> Any:
    if kind != "standard":
        try:
            from rclpy.experimental import EventsExecutor
        except ImportError:
            if kind == "events":
                raise InsError("This rclpy has no EventsExecutor. Set executor to auto.") from None
        else:
            return EventsExecutor()
    return SingleThreadedExecutor()


class _Spinner:
    """Spins in slices of wall time, so that housekeeping goes on where /clock never comes.

    Some builds of the EventsExecutor also hang in a spin that has no timeout.
    """

    def __init__(self, executor: Any, config: Config) -> None:
        self._executor = executor
        self._slice, self._ends_at = rclpy.Future(), math.inf
        self.change(config)

    def change(self, config: Config) -> None:
        rate_hz = config.publish.diagnostics.rate or _UNLIMITED_RATE_HZ
        self._slice_s = min(max(1.0 / rate_hz, _SHORTEST_TICK_S), _LONGEST_TICK_S)

    def slices(self, signals: Sequence[int]) -> Iterator[None]:
        """Yields after each, until there is a signal."""
        while not signals:
            self._slice, self._ends_at = rclpy.Future(), time.monotonic() + self._slice_s
            self._executor.spin_until_future_complete(self._slice, timeout_sec=self._slice_s)
            yield

    def end_slice_if_due(self) -> None:
        """For callbacks: the EventsExecutor heeds its timeout only when nothing is waiting."""
        if time.monotonic() > self._ends_at:
            self._ends_at = math.inf
            self._slice.set_result(None)


def run_node(from_command_line: Mapping[str, Any], ros_args: Sequence[str]) -> None:
    # Only noted, since a terminal and a launch system each send their own Ctrl-C.
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda number, frame: signals.append(number))
    with ros_node(
        "ins_node", ros_args, ManageableNode, automatically_declare_parameters_from_overrides=True
    ) as node:
        config, logger = parameters.declare(node, from_command_line, ros_args), node.get_logger()
        logger.info(parameters.describe(config))
        executor, compiler = new_executor(config.executor), Compiler(logger)

        spinner = _Spinner(executor, config)

        def obey(changed: Config) -> None:
            spinner.change(changed)
            if node.ins is not None:
                node.ins.change(changed)

        orders = parameters.Orders(node, config, obey)
        try:
            if config.managed:
                node.manage(
                    lambda: InsNode(node, orders.config, compiler, spinner.end_slice_if_due)
                )
            else:
                node.ins = InsNode(node, config, compiler, spinner.end_slice_if_due)
                node.ins.set_active(True)
            executor.add_node(node)
            gc.freeze()  # or each full collection walks all of numba, and samples wait
            state = "Waiting to be configured" if config.managed else "Ready"
            logger.info(f"{state}, on the {type(executor).__name__}.")
            resuming = resume.steps_if_asked(node)
            for _ in spinner.slices(signals):
                compiler.poll()
                if node.ins is not None:
                    node.ins.tick()
                    next(resuming, None)
        finally:
            for number in _STOP_SIGNALS:  # or Python would put back the default as it exits
                signal.signal(number, signal.SIG_IGN)
            if node.ins is not None:
                node.ins.close()
            compiler.stop()
            executor.shutdown()
