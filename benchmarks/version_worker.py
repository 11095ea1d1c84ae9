"""Runs one job on whichever ins_node is on PYTHONPATH, by its public API alone.

python version_worker.py cost|results JOB ANSWER
"""

from __future__ import annotations

import dataclasses
import os
import pickle
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import ins_node
from ins_node import Config, Navigator, measurements

_WARM_UP_SAMPLES = 2000  # beyond the alignment, so that every kernel is loaded before timing
_COUNTS = ("received", "ignored", "used", "rejected", "resets")
_FIELDS = (
    "stamp_ns",
    "latitude_deg",
    "longitude_deg",
    "altitude_m",
    "position_ned_m",
    "roll_pitch_heading_deg",
    "sigma_position_ned_m",
    "sigma_velocity_ned_mps",
    "sigma_roll_pitch_heading_deg",
    "heading_source",
    "position_known",
    "at_rest",
)


def _measurement(name: str, fields: dict[str, Any]) -> Any:
    """Without the fields that a later version has added."""
    kind = getattr(measurements, name)
    known = {field.name for field in dataclasses.fields(kind)}
    return kind(**{key: value for key, value in fields.items() if key in known})


def _memory_mb(key: str) -> float:
    """Not ru_maxrss, which starts at the parent's size."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{key}:")[2].split()[0]) * 1024 / 1e6


def _warm_up(config: Config, inputs: list[Any]) -> None:
    navigator, left = Navigator(config), _WARM_UP_SAMPLES
    for one in inputs:
        if isinstance(one, measurements.ImuBlock):
            one = measurements.ImuBlock(one.stamp_ns[:left], one.gyro[:left], one.accel[:left])
            left -= len(one.stamp_ns)
        navigator.add(one)
        if not left:
            return


def cost(config: Config, inputs: list[Any]) -> dict[str, Any]:
    _warm_up(config, inputs)
    navigator = Navigator(config)
    before_mb, began = _memory_mb("VmRSS"), time.process_time()
    blocks = [navigator.add(one) for one in inputs]
    cpu_s = time.process_time() - began
    if not any(map(len, blocks)):
        raise SystemExit(f"Nothing was navigated: {navigator.status}")
    result_mb = sum(block.nbytes for block in blocks) / 1e6
    return {"cpu_s": cpu_s, "beyond_mb": max(_memory_mb("VmHWM") - before_mb - result_mb, 0.0)}


def results(config: Config, inputs: list[Any]) -> dict[str, Any]:
    navigator = Navigator(config)
    blocks = [*(rows for one in inputs if len(rows := navigator.add(one))), navigator.flush()]
    status = navigator.status
    return {
        "rows": {name: np.concatenate([block[name] for block in blocks]) for name in _FIELDS},
        "state": status.state,
        "counts": {
            name: {count: int(getattr(report, count)) for count in _COUNTS}
            for name, report in status.aids.items()
        },
    }


def main(task: str, job: str, answer: str) -> None:
    if Path(ins_node.__file__).parents[1] != Path(os.environ["PYTHONPATH"]):
        raise SystemExit(f"The wrong version was imported: {ins_node.__file__}")
    with open(job, "rb") as file:
        parameters, neutral = pickle.load(file)
    inputs = [_measurement(name, fields) for name, fields in neutral]
    found = {"cost": cost, "results": results}[task](Config.from_parameters(parameters), inputs)
    Path(answer).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
