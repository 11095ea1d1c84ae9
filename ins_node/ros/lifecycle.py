"""A node that can be managed, by `ros2 lifecycle` or by Nav2's lifecycle manager."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from rclpy.node import Node

from ins_node.ros.node import InsNode


class ManageableNode(LifecycleNodeMixin, Node):  # type: ignore[misc]
    """An ordinary node until `manage` is called: only a node can read the parameter for that.

    Once configured it aligns and navigates, and while active it also publishes.
    """

    def __init__(self, name: str, **options: Any) -> None:
        Node.__init__(self, name, **options)
        self.ins: InsNode | None = None

    def manage(self, build: Callable[[], InsNode]) -> None:
        LifecycleNodeMixin.__init__(self)
        self._build = build

    def on_configure(self, state: Any) -> Any:
        self._kept = {*self.publishers, *self.subscriptions, *self.services}
        self.ins = self._build()
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        return self._set_active(True)

    def on_deactivate(self, state: Any) -> Any:
        return self._set_active(False)

    def on_cleanup(self, state: Any) -> Any:
        if self.ins is not None:
            self.ins.close()
            self.ins = None
            for entities, destroy in (
                (self.subscriptions, self.destroy_subscription),
                (self.services, self.destroy_service),
                (self.publishers, self.destroy_publisher),
            ):
                for entity in set(entities) - self._kept:
                    destroy(entity)
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_cleanup

    def _set_active(self, active: bool) -> Any:
        assert self.ins is not None
        self.ins.set_active(active)
        return TransitionCallbackReturn.SUCCESS
