"""The node: a thin shell that passes messages to the navigator and publishes its solutions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from ins_node._compiled import running_compiled
from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.drivers.reader import kind_of
from ins_node.config.parameters import Config
from ins_node.formats.recording.fixed_edges import frames_of
from ins_node.geometry.vector import Q_FLU_FRD, unrotate
from ins_node.intake import messages
from ins_node.measurements import Aid, PoseReset
from ins_node.navigator.live import LiveNavigator
from ins_node.navigator.readiness import SourceWatch
from ins_node.navigator.thinning import AID_RATE_HZ, SAMPLE_RATE_HZ
from ins_node.ros import qos
from ins_node.ros.aid_feed import AidFeed
from ins_node.ros.compiler import Compiler
from ins_node.ros.diagnostics import Diagnostics
from ins_node.ros.geo_services import GeoServices, in_own_map
from ins_node.ros.imu_feed import ImuFeed
from ins_node.ros.inbox import Inbox
from ins_node.ros.inputs import Input
from ins_node.ros.keeper import Keeper
from ins_node.ros.publishers import Publishers
from ins_node.ros.ready import Ready
from ins_node.ros.silence import SilenceWatch
from ins_node.ros.tf_watch import LISTEN_S, TfWatch
from ins_node.ros.view import View

_TF_PATIENCE_S = 1.0  # discovery of a latched topic takes less
_LATE_S = 0.25  # a robot would notice outputs this late
_INACTIVE = "The node is not active."
_THINNING = (
    "Plain Python cannot keep up on this machine, so the input is thinned until the code is "
    f"compiled. The IMU's samples are averaged to {SAMPLE_RATE_HZ} Hz, which is then the highest "
    f"rate of the outputs, and aids are thinned to {AID_RATE_HZ} Hz. To avoid this, run `ins "
    "compile` before the first start."
)


class InsNode:
    """It publishes nothing but diagnostics until `set_active` is called."""

    def __init__(
        self, node: Any, config: Config, compiler: Compiler, after_round: Callable[[], None]
    ) -> None:
        """`after_round` is called whenever messages have been dealt with."""
        self._node, self.config, self._compiler = node, config, compiler
        self._navigator = LiveNavigator(config)
        self._publishers = Publishers(node, config)
        self._keeper = None
        if config.memory.file is not None:
            self._keeper = Keeper(config.memory.file, self._navigator, self._publishers.outputs)
            if self._keeper.resumed:
                node.get_logger().info(f"Resuming from {config.memory.file}.")
        self._ready, self._sources = Ready(node, self._navigator), SourceWatch()
        self._imu = ImuFeed(node, self._navigator, self._publish)
        self._view = None
        if config.publish.markers.enabled:
            self._view = View(node, self._navigator, self._publishers.outputs)
        self._tf_watch = TfWatch(node, self._navigator, self._publishers)
        self._inbox = inbox = Inbox(self._on_backlog, after_round)
        self._feeds: dict[str, AidFeed] = {}
        self._silence = SilenceWatch()
        self._subscribe_to_aids()
        node.create_service(Trigger, "ins/realign", self._on_realign)
        self._geo = self._geo_services() if config.publish.owns_map else None
        # Last, so that whoever waits for this subscription finds all else ready.
        inbox.inputs["imu"] = Input(
            node,
            messages.IMU_TOPIC,
            self._imu.callbacks,
            inbox.on_arrival,
            depth=qos.IMU_DEPTH,
            reliability=config.imu.reliability,
            raw=config.raw_messages,
        )
        self._diagnostics = Diagnostics(node, self._navigator, inbox.inputs["imu"], self._ready)

    def _subscribe_to_aids(self) -> None:
        """To those that are wanted. One that is disabled later keeps its subscription."""
        node, inbox, wanted = self._node, self._inbox, self._navigator.wanted
        aids = {key: aid for key, aid in registry.inputs().items() if key in wanted}
        topics = {key: node.resolve_topic_name(aid.topic) for key, aid in aids.items()}
        for key, aid in aids.items():
            if key in self._feeds:
                continue
            others = [
                kind_of(k) for k, topic in topics.items() if k != key and topic == topics[key]
            ]
            self._feeds[key] = feed = AidFeed(
                node, key, topics[key], self._navigator, self._now_ns, self._add_aid, others
            )
            inbox.inputs[key] = Input(
                node,
                aid.topic,
                feed.callbacks,
                inbox.on_arrival,
                depth=qos.AID_DEPTH,
                raw=self.config.raw_messages,
                # Inputs that share a topic could not each know it by their own usual type.
                on_demand=aid.by_name or bool(others),
                latched_types=feed.latched_types,
            )

    def change(self, config: Config) -> None:
        """Take parameters that were set at run time. What came before had the old ones."""
        self._inbox.read_all()
        self.config = config
        self._navigator.change(config)
        self._publishers.outputs.change(config)
        self._subscribe_to_aids()

    def close(self) -> None:
        self._ready.stop("The node is stopping.")
        if self._keeper and (trouble := self._keeper.close()):
            self._node.get_logger().warning(trouble)

    def set_active(self, active: bool) -> None:
        self._publishers.active = active
        if not active:
            self._ready.stop(_INACTIVE)
        self._publishers.outputs.send_static(self._node.get_clock().now().nanoseconds)

    def _geo_services(self) -> GeoServices | None:
        try:
            return GeoServices(self._node, self._publishers.outputs, self.config.publish.planar)
        except ImportError:
            self._node.get_logger().info(
                "fromLL, toLL and datum are not offered: their types come with the package "
                "robot_localization, which is not installed."
            )
            return None

    def _publish(self, rows: Array) -> None:
        self._publishers.publish(rows)
        if self._view and len(rows):
            self._view.add(rows)

    def _on_backlog(self, samples: float) -> None:
        """Thinning lasts until the code is compiled, which also leaves the compiler some CPU."""
        if self._compiler.is_awaited and (rate_hz := self._navigator.input_rate_hz):
            self._navigator.thinning |= samples > _LATE_S * rate_hz

    def _falling_behind(self) -> str | None:
        if not self._inbox.falling_behind:
            return None
        cure = "" if running_compiled() else " It runs as plain Python: see `ins doctor`."
        return (
            "The node is falling behind its input, so its outputs come late and samples may be "
            f"lost.{cure} Lower the IMU's rate, or the rates under publish."
        )

    def _now_ns(self) -> int | None:
        return None if self._inbox.has_backlog else self._imu.now_ns

    def _add_aid(self, aid: Aid) -> None:
        if isinstance(aid, PoseReset):
            aid = in_own_map(aid, self._publishers.outputs)
        self._navigator.add(aid, arrival_ns=self._imu.latest_ns)
        if self._silence.lasts_at_aid(self._navigator.samples_read):
            self._publish(self._navigator.carry_on())
        for frame in frames_of(aid):
            self._tf_watch.seek(frame)

    def _on_realign(self, request: Any, response: Any) -> Any:
        self._navigator.realign()
        response.success = True
        response.message = f"Aligning again. Keep still for {self.config.alignment_duration_s:g} s."
        return response

    def tick(self) -> None:
        """Housekeeping, a few times a second."""
        self._navigator.thinning &= self._compiler.is_awaited
        self._inbox.read_all()  # ROS does not say how much is waiting
        self._silence.tick(self._navigator.samples_read)
        self._tf_watch.seek(self._imu.frame)
        self._tf_watch.poll()
        self._imu.release_held(LISTEN_S if self._tf_watch.listening else _TF_PATIENCE_S)
        if self._geo:
            self._geo.poll()
        outputs, active = self._publishers.outputs, self._publishers.active
        outputs.acceleration.imu_b = unrotate(Q_FLU_FRD, self._navigator.mounting.imu.translation)
        self._diagnostics.check_clock()
        troubles, status = self._input_troubles(), self._navigator.status
        troubles["falling_behind"] = self._falling_behind()
        troubles["thinning"] = _THINNING if self._navigator.thinning else None
        external, frames = self._publishers.outputs.external_odom, self.config.frames
        if external and external.starved:
            troubles["no_odom"] = (
                f"publish.tf.mode is map_to_odom, but no {frames.odom} to {frames.base_link} "
                "comes on /tf with stamps near the IMU's."
            )
        # With any of these, what TF says is not the solution.
        unusable = troubles["falling_behind"] or troubles.get("no_odom")
        unusable = unusable or next(iter(self._tf_watch.clashes.values()), None)
        self._ready.update(status, outputs.spreader.lagging, unusable if active else _INACTIVE)
        dead = self._sources.dead(status, self._navigator.wanted, self._navigator.now_ns)
        for key, name in dead.items():
            troubles[f"{name}_silent"] = (
                f"{name} was heard on {self._inbox.inputs[key].topic}, and has fallen silent. Is "
                "its driver still running?"
            )
        if self._keeper:
            self._keeper.poll(self._ready.imu_silent)
            troubles["memory_file"] = self._keeper.trouble
        going_on = {cause: text for cause, text in troubles.items() if text}
        verdict = self._diagnostics.update(status, self._tf_watch.clashes | going_on)
        self._publishers.poll()
        if self._view:
            self._view.set_status(status.state, verdict, active, bool(self._tf_watch.clashes))

    def _input_troubles(self) -> dict[str, str | None]:
        """By cause. A disabled source has none."""
        wanted = {"imu", *self._navigator.wanted}
        troubles = {f"{key}_driver": f.poll() for key, f in self._feeds.items() if key in wanted}
        troubles["imu_driver"] = self._imu.refusal
        for key, each in self._inbox.inputs.items():
            each.follow_publishers()
            troubles[f"{key}_type"] = each.unheard if key in wanted else None
        return troubles
