"""Where a place is in the coordinates and the heights that the user has asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats import geoid
from ins_node.geometry import arrays

NO_GEOID = f"the geoid model {geoid.FILE_NAME} is not installed (apt install proj-data)"
_NORTHWARD_M = 1.0  # to see where true north points in the grid


def geoid_heights_m(place: Array) -> Array | None:
    grid = geoid.find()
    return None if grid is None else geoid.heights_m(grid, place[:, 0], place[:, 1])


class Grid:
    """A coordinate reference system, by pyproj. Heights do not go through it."""

    def __init__(self, name: str, warn: Callable[[str], None]) -> None:
        import pyproj

        try:
            crs = pyproj.CRS.from_user_input(name)
            if crs.is_compound or not (crs.is_projected or crs.is_geographic or crs.is_geocentric):
                raise InsError(
                    f"--crs {name!r:.80} is a {crs.type_name}. Give a projected, geographic or "
                    "geocentric one, and choose the heights with --height."
                )
            self._to: Any = pyproj.Transformer.from_crs(4979, crs.to_3d(), always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InsError(
                f"--crs {name!r:.80} is unknown to PROJ. Give one as in EPSG:32632."
            ) from None
        self._name, self._warn, self._area = crs.name, warn, crs.area_of_use
        self.is_projected: bool = crs.is_projected
        self.columns: tuple[str, ...] = ("easting", "northing")
        if not crs.is_projected:
            self.columns = ("x", "y", "z") if crs.is_geocentric else ("longitude", "latitude")
        unit = crs.axis_info[0]
        self.metres_per_unit = 1.0 if crs.is_geographic else unit.unit_conversion_factor
        if unit.unit_name not in ("metre", "degree"):
            warn(f"The coordinates of {crs.name} are in {unit.unit_name}. Heights stay metres.")
        if crs.datum and not crs.datum.name.startswith("World Geodetic System 1984"):
            warn(
                f"The fixes are taken to be in WGS 84, which PROJ transforms to {crs.datum.name}. "
                "Depending on its grids and on your base station, that may err by a metre or more."
            )

    def coordinates(self, place: Array) -> Array:
        """Under `columns`. NaN where the place is."""
        known, (lat, lon, _) = np.isfinite(place[:, 0]), place.T
        found = self._transformed(place)
        if not np.isfinite(found[known]).all():
            raise InsError(f"The track cannot be put in {self._name}. Is that for this area?")
        if area := self._area:
            across = (lon - area.west) % 360.0 <= (area.east - area.west) % 360.0
            across = across | (area.east - area.west >= 360.0)
            if not (across & (area.south <= lat) & (lat <= area.north))[known].all():
                self._warn(f"The track is not all within the area that {self._name} is meant for.")
        return found

    def north_deg(self, place: Array) -> Array:
        """The bearing of true north from grid north, to be added to a heading."""
        if not self.is_projected:
            return np.zeros(len(place))
        lat, lon, _ = place.T
        step_e = _NORTHWARD_M * arrays.north_east_down(np.radians(lat), np.radians(lon))[0].T
        further = arrays.to_geodetic(arrays.to_ecef(*place.T) + step_e)
        east, north = (self._transformed(further) - self._transformed(place)).T
        return np.asarray(np.nan_to_num(np.degrees(np.arctan2(east, north))))

    def _transformed(self, place: Array) -> Array:
        lat, lon, height_m = (each.tolist() for each in place.T)
        found = np.column_stack(self._to.transform(lon, lat, height_m))[:, : len(self.columns)]
        return np.where(np.isfinite(place[:, :1]), found, np.nan)
