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


@dataclass(frozen=True)
class Output:
    enabled: bool = flag(True, "Publish this output.")
    rate: float = number(0.0, 0, 2e4, "Hz", "Highest rate, by stamps; 0 is every sample.")


@dataclass(frozen=True)
class PathOutput(Output):
    spacing: float = number(0.1, 0, 1e4, "m", "Least distance between poses.")
    max_poses: int = integer(1000, 10, 20000, "At this length, every second pose is dropped.")


@dataclass(frozen=True)
class TfOutput(Output):
    mode: str = choice(
        ["full", "map_to_odom"],
        "`map_to_odom`: another node publishes odom to base_link, so publish only the rest.",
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
