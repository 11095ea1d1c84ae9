"""The form in which IMU samples pass through the engine: SI units, the sensor's own axes."""

from __future__ import annotations

import numpy as np

from ins_node._compiled import record_type

SAMPLE = record_type(
    stamp_ns=np.int64,
    gyro=3,
    accel=3,
    invented=np.bool_,  # it bridges a gap, and gets no solution of its own
)
