"""Type names shared by every layer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    Array = Any  # so that declaring an aid does not import numpy

Vec3 = tuple[float, float, float]
Quat = tuple[float, float, float, float]  # Hamilton, scalar first
