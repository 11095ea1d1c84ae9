"""Type names shared by every layer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    Array = np.ndarray

Vec3 = tuple[float, float, float]
Quat = tuple[float, float, float, float]  # Hamilton, scalar first
Record = Any  # one element of a structured array: state that compiled code can reach by name
