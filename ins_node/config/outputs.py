"""The parameters that name the frames and choose what is published."""

from __future__ import annotations

from dataclasses import dataclass

from ins_node.config.schema import choice, flag, integer, number, text


@dataclass(frozen=True)
class Frames:
    earth: str = text("earth", "ECEF.")
    map: str = text("map", "East-north-up at the origin.")
    map_ned: str = text("map_ned", "North-east-down at the origin.")
    odom: str = text("odom", "The continuous frame.")
    base_link: str = text("base_link", "The vehicle, forward-left-up.")
    base_link_frd: str = text("base_link_frd", "The vehicle, forward-right-down.")

    def clash(self, our_parent: str, their_parent: str, child: str) -> str:
        """What to say when another node gives a parent to a frame that this one places."""
        cure = {
            (self.odom, self.base_link): "Switch that off, or set publish.tf.mode to map_to_odom.",
            (self.map, self.odom): "If it is AMCL or SLAM, set publish.tf.mode to odom_to_base.",
        }.get((their_parent, child), "Switch that off, or give ours another name under frames.")
        if child == self.base_link and their_parent != self.odom:
            cure = (
                f"If another node publishes {self.odom}, set publish.tf.mode to map_to_odom; if "
                "not, set frames.base_link to the root of the robot's frames."
            )
        return (
            f"Another node publishes {their_parent} to {child} in TF, which clashes with this "
            f"node's {our_parent} to {child}. {cure}"
        )


@dataclass(frozen=True)
class Output:
    enabled: bool = flag(True, "Publish this output.")
    rate: float = number(0.0, 0, 2e4, "Hz", "Highest rate, by stamps; 0 is every sample.")


@dataclass(frozen=True)
class PathOutput(Output):
    spacing: float = number(0.1, 0, 1e4, "m", "Least distance between poses.")
    max_poses: int = integer(1000, 10, 20000, "At this length, every second pose is dropped.")


@dataclass(frozen=True)
class MarkersOutput(Output):
    rate: float = number(10.0, 0, 100, "Hz", "Highest rate, by the wall clock; 0 is 30 Hz.")
    size: float = number(1.0, 0.01, 1000, "m", "The vehicle's length, which scales the picture.")


@dataclass(frozen=True)
class NmeaOutput(Output):
    enabled: bool = flag(False, "Publish NMEA sentences, for a plotter or a sonar.")


@dataclass(frozen=True)
class TfOutput(Output):
    mode: str = choice(
        ["full", "map_to_odom", "odom_to_base"],
        "`map_to_odom`: another node owns odom. `odom_to_base`: AMCL or SLAM owns map.",
    )


@dataclass(frozen=True)
class Publish:
    imu: Output = Output()
    pose: Output = Output()
    odometry: Output = Output()
    odometry_ned: Output = Output()
    odometry_ecef: Output = Output()
    fix: Output = Output(rate=10.0)
    path: PathOutput = PathOutput(rate=1.0)
    tf: TfOutput = TfOutput()
    diagnostics: Output = Output(rate=2.0)
    odometry_local: Output = Output()
    planar: bool = flag(False, "Publish TF and the poses in map and odom with no z, roll or pitch.")
    markers: MarkersOutput = MarkersOutput()
    acceleration: Output = Output()
    predict: float = number(0.0, 0, 1, "s", "Publish TF, pose and odometry this far ahead.")
    spread: float = number(0.0, 0, 60, "s", "Spread each correction in `map` over this time.")
    heave: Output = Output()
    nmea: NmeaOutput = NmeaOutput(rate=10.0)

    @property
    def owns_map(self) -> bool:
        return self.tf.mode != "odom_to_base"

    @property
    def owns_odom(self) -> bool:
        return self.tf.mode != "map_to_odom"

    def world(self, frames: Frames) -> str:
        """The frame of the path and the markers: map, unless another node owns that."""
        return frames.map if self.owns_map else frames.odom
