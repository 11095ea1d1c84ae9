"""A simulation as the folder that the app Sensor Logger exports on Android."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from ins_node.simulator.run import Simulation

FOLDER = "phone"
_LOCATION = "verticalAccuracy,horizontalAccuracy,altitude,longitude,latitude"


def _append(path: Path, titles: str, rows: Iterable[Sequence[float]], start_ns: int) -> None:
    """Each row begins with its stamp."""
    with path.open("a", encoding="ascii", newline="") as file:
        if file.tell() == 0:
            file.write(f"time,seconds_elapsed,{titles}\n")
        for stamp_ns, *values in rows:
            file.write(",".join(map(str, (stamp_ns, (stamp_ns - start_ns) / 1e9, *values))) + "\n")


def append_sensors(folder: Path, chunk: Simulation, start_ns: int) -> None:
    """The phone lies face up, with its right edge to the front. It has no wheel speed."""
    (folder := folder / FOLDER).mkdir(exist_ok=True)
    (folder / "Metadata.csv").write_text("device name,platform\nsimulated,android\n", "ascii")
    for name, xyz in ("Gyroscope", chunk.imu.gyro), ("TotalAcceleration", chunk.imu.accel):
        readings = zip(chunk.imu.stamp_ns.tolist(), *xyz.T[::-1].tolist())
        _append(folder / f"{name}.csv", "z,y,x", readings, start_ns)
    places = []
    for fix in chunk.fixes:
        level_m, _, up_m = fix.sigma_enu_m or (0.0, 0.0, 0.0)
        place = fix.altitude_m, fix.longitude_deg, fix.latitude_deg
        places.append((fix.stamp_ns, up_m, level_m, *place))
    if places:
        _append(folder / "Location.csv", _LOCATION, places, start_ns)
