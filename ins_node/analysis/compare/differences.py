"""A trajectory's errors at the times of a reference."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.analysis.compare import frames
from ins_node.analysis.compare.series import QUATERNION, Series
from ins_node.errors import InsError
from ins_node.formats.trajectory_csv import ANGLES, PLACE, POSITION, VELOCITY, seconds_text
from ins_node.geometry.arrays import signed_deg, to_ecef, to_ned
from ins_node.geometry.vector import Q_ENU_NED, Q_FLU_FRD, conjugate, multiply
from ins_node.navigator.output.uncertainty import UNKNOWN_HEADING_SIGMA_RAD

_GAP_STEPS = 5  # of the trajectory's usual step: a few lost rows are bridged, and a gap is not
_LEAST_GAP_NS = 250_000_000  # always bridged, since stamps in bursts make the usual step tiny
_UNIT_SLACK = 0.1  # in a quaternion's length: room for few decimals, and none for all zeros
_OTHER_FRAME_RATIO, _LEAST_MISS_M = 5.0, 0.1  # of errors that a turn and a shift would remove
# Just under the sigma of an unknown heading, which a file gives rounded.
_ARBITRARY_DEG = 0.99 * math.degrees(UNKNOWN_HEADING_SIGMA_RAD)


@dataclass(frozen=True)
class Difference:
    """Trajectory minus reference, or the size of that. NaN where either has no value."""

    name: str
    unit: str
    error: Array
    sigma: Array | None = None  # as the trajectory reports it


@dataclass(frozen=True)
class Comparison:
    stamp_ns: Array
    differences: list[Difference]
    tracks_ne_m: tuple[Array, Array] | None  # trajectory and reference, (n, 2)
    alignment: frames.Alignment | None = None


class _Sampler:
    """Interpolates a trajectory at the reference's times, but never across a gap."""

    def __init__(self, trajectory: Series, stamp_ns: Array) -> None:
        self.series, own_ns = trajectory, trajectory["time"]
        after = np.searchsorted(own_ns, stamp_ns).clip(max=len(own_ns) - 1)
        before = np.where(own_ns[after] == stamp_ns, after, np.maximum(after - 1, 0))
        step_ns = own_ns[after] - own_ns[before]
        usual_ns = float(np.median(np.diff(own_ns))) if len(own_ns) > 1 else 0.0
        self.covered = (stamp_ns >= own_ns[0]) & (stamp_ns <= own_ns[-1])
        self.covered &= step_ns <= max(_GAP_STEPS * usual_ns, _LEAST_GAP_NS)
        self._before, self._after = before[self.covered], after[self.covered]
        self._share = ((stamp_ns - own_ns[before]) / np.maximum(step_ns, 1))[self.covered]

    def ends(self, *names: str) -> list[Series]:
        """The rows on either side of each time."""
        return [{n: self.series[n][rows] for n in names} for rows in (self._before, self._after)]

    def blend(self, before: Array, after: Array) -> Array:
        """Time is the last axis."""
        return np.asarray(before + self._share * (after - before))

    def column(self, name: str) -> Array:
        before, after = (end[name] for end in self.ends(name))
        return self.blend(before, before + signed_deg(after - before) if name in ANGLES else after)

    def sigma(self, *names: str) -> Array | None:
        """The root of the sum of their squares, if the trajectory has them."""
        if not _has(self.series, *(f"sigma_{name}" for name in names)):
            return None
        return np.asarray(np.sqrt(sum(self.column(f"sigma_{name}") ** 2 for name in names)))


def _has(series: Series, *names: str) -> bool:
    return all(name in series for name in names)


def _on_ellipsoid(series: Series) -> Array:
    """In ECEF, which has no trouble at the date line or the poles."""
    return to_ecef(series["latitude"], series["longitude"], np.zeros(1))


def _position(sampler: _Sampler, reference: Series) -> tuple[Difference, tuple[Array, Array]]:
    own_e = sampler.blend(*(_on_ellipsoid(end).T for end in sampler.ends(*PLACE))).T
    true_e = _on_ellipsoid(reference)
    error_m = np.linalg.norm(own_e - true_e, axis=1)
    first = int(np.isfinite(error_m).argmax())
    origin = [reference[name][first : first + 1] for name in PLACE]
    own_ne, true_ne = (to_ned(r_e - true_e[first], *origin)[:, :2] for r_e in (own_e, true_e))
    return Difference("horizontal", "m", error_m, sampler.sigma("north", "east")), (own_ne, true_ne)


def _own_places_m(sampler: _Sampler) -> Array:
    columns = {name: sampler.column(name) for name in POSITION if name in sampler.series}
    return frames.places_m({"time": columns["north"], **columns})


def _local_position(sampler: _Sampler, reference: Series) -> tuple[Difference, tuple[Array, Array]]:
    own_ne, true_ne = _own_places_m(sampler)[:, :2], frames.places_m(reference)[:, :2]
    error_m = np.linalg.norm(own_ne - true_ne, axis=1)
    return Difference("horizontal", "m", error_m, sampler.sigma("north", "east")), (own_ne, true_ne)


def _alignment(
    sampler: _Sampler, reference: Series, method: str | None, warn: Callable[[str], None]
) -> frames.Alignment | None:
    """Unasked, only a trajectory whose heading means nothing is aligned."""
    errors_deg = next((d.error for d in _attitude(sampler, reference) if d.name == "heading"), None)
    sigma_deg = sampler.sigma("heading")
    if method is None and sigma_deg is not None and (sigma_deg > _ARBITRARY_DEG).all():
        method = "start"
    own_m, true_m = _own_places_m(sampler), frames.places_m(reference)
    if method:
        return None if method == "none" else frames.find(method, own_m, true_m, errors_deg)
    fitted = frames.places_m(frames.moved(reference, frames.find("fit", own_m, true_m, None)))
    as_it_is, at_best = (np.nansum(np.square(own_m - places)) for places in (true_m, fitted))
    if as_it_is > _OTHER_FRAME_RATIO**2 * at_best + _LEAST_MISS_M**2 * len(own_m):
        warn("The reference seems to be in a frame of its own. If so, pass --align fit or start.")
    return None


def _attitude_columns(series: Series) -> tuple[str, ...]:
    for names in (ANGLES, QUATERNION, ANGLES[:2]):
        if _has(series, *names):
            return names
    return ()


def _q_nb(series: Series) -> Array:
    """Shape (4, n). A table's quaternion is ROS's: forward-left-up in east-north-up."""
    turns: list[Any] = []
    if _attitude_columns(series) == QUATERNION:
        q = np.array([series[name] for name in QUATERNION])
        length = np.linalg.norm(q, axis=0)
        q /= np.where(np.abs(length - 1.0) < _UNIT_SLACK, length, np.nan)
        turns = [conjugate(Q_ENU_NED), q, conjugate(Q_FLU_FRD)]
    else:
        for axis, name in (3, "heading"), (2, "pitch"), (1, "roll"):
            if name in series:
                half_rad, q = np.radians(series[name]) / 2, np.zeros((4, len(series[name])))
                q[0], q[axis] = np.cos(half_rad), np.sin(half_rad)
                turns.append(q)
    return np.array(reduce(multiply, turns))


def _attitude(sampler: _Sampler, reference: Series) -> Iterator[Difference]:
    own_names, true_names = _attitude_columns(sampler.series), _attitude_columns(reference)
    heading_deg = None
    if own_names and true_names:
        before, after = map(_q_nb, sampler.ends(*own_names))
        own: Any = sampler.blend(before, np.where((before * after).sum(axis=0) < 0, -after, after))
        true: Any = _q_nb(reference)
        # Split into a turn about the vertical and a tilt, which holds with the nose up too.
        w, x, y, z = multiply(own, conjugate(true))
        tilt_deg = np.degrees(2.0 * np.arctan2(np.hypot(x, y), np.hypot(w, z)))
        sigma = None
        if _has(sampler.series, "pitch", "sigma_roll", "sigma_pitch"):
            across = sampler.column("sigma_roll") * np.cos(np.radians(sampler.column("pitch")))
            sigma = np.hypot(across, sampler.column("sigma_pitch"))
        yield Difference("tilt", "deg", tilt_deg, sigma)
        if ANGLES[:2] not in (own_names, true_names):
            heading_deg = signed_deg(np.degrees(2.0 * np.arctan2(z, w)))
    for name in ANGLES:
        error_deg = heading_deg if name == "heading" else None
        if error_deg is None and name in sampler.series and name in reference:
            error_deg = signed_deg(sampler.column(name) - reference[name])
        if error_deg is not None:
            yield Difference(name, "deg", error_deg, sampler.sigma(name))


def _without_arbitrary(heading: Difference, warn: Callable[[str], None]) -> Difference:
    """Until north is found a heading has no error, only a drift."""
    if heading.sigma is None or not (arbitrary := heading.sigma > _ARBITRARY_DEG).any():
        return heading
    if np.isfinite(heading.error[~arbitrary]).any():
        warn(f"The heading is arbitrary at {arbitrary.sum()} times, which its figures leave out.")
        return Difference(
            "heading", "deg", np.where(arbitrary, np.nan, heading.error), heading.sigma
        )
    warn("The heading is arbitrary, so heading_drift gives the change of its error instead.")
    first_deg = heading.error[np.isfinite(heading.error).argmax()]
    return Difference("heading_drift", "deg", signed_deg(heading.error - first_deg))


def _span(series: Series) -> str:
    return " to ".join(seconds_text(int(series["time"][end]))[:-6] for end in (0, -1)) + " s"


def _nothing_in_common(trajectory: Series, reference: Series) -> InsError:
    own, true = (
        ", ".join(name for name in series if name != "time" and not name.startswith("sigma_"))
        or "no known column"
        for series in (trajectory, reference)
    )
    return InsError(
        f"The two have nothing in common at the same times. The trajectory has {own}; the "
        f"reference has {true}. It needs latitude and longitude, altitude, x, y, z, "
        f"{', '.join(VELOCITY)}, roll and pitch, heading, or {', '.join(QUATERNION)}."
    )


def compare(
    trajectory: Series, reference: Series, warn: Callable[[str], None], align: str | None = None
) -> Comparison:
    """Both are in order of time. `align` is none, start or fit."""
    sampler = _Sampler(trajectory, reference["time"])
    if not sampler.covered.any():
        raise InsError(
            f"The two do not overlap in time: the trajectory runs from {_span(trajectory)}, and "
            f"the reference from {_span(reference)}. If their clocks differ, pass --time-offset."
        )
    reference = {name: values[sampler.covered] for name, values in reference.items()}
    found, tracks = [], None
    if align in ("start", "fit") and _has(reference, *PLACE):
        reference = frames.as_local(reference)
    alignment, on_earth = None, _has(reference, *PLACE) and _has(trajectory, *PLACE)
    is_local = not on_earth and _has(reference, *POSITION[:2]) and _has(trajectory, *POSITION[:2])
    if is_local and (alignment := _alignment(sampler, reference, align, warn)):
        reference = frames.moved(reference, alignment)
    elif align in ("start", "fit"):
        raise InsError("--align needs places in both: north and east, or x and y.")
    if on_earth or is_local:
        horizontal, tracks = (_position if on_earth else _local_position)(sampler, reference)
        found.append(horizontal)
    if is_local and "down" in reference and "down" in trajectory:
        error_m = reference["down"] - sampler.column("down")
        found.append(Difference("height", "m", error_m, sampler.sigma("down")))
    elif "altitude" in reference and "altitude" in trajectory:
        error_m = sampler.column("altitude") - reference["altitude"]
        found.append(Difference("height", "m", error_m, sampler.sigma("down")))
    if _has(reference, *VELOCITY) and _has(trajectory, *VELOCITY):
        error_mps = np.linalg.norm([sampler.column(n) - reference[n] for n in VELOCITY], axis=0)
        found.append(Difference("velocity", "m/s", error_mps))
    found += _attitude(sampler, reference)
    found = [difference for difference in found if np.isfinite(difference.error).any()]
    if _has(reference, *PLACE) and not (on_earth or is_local):
        no_place = (
            "The trajectory has no latitude and longitude, so positions cannot be compared. "
            "Replay it with fixes, or with initial.latitude and initial.longitude; "
            "or compare the shapes alone with --align fit."
        )
        if not found:
            raise InsError(no_place)
        warn(no_place)
    if not found:
        raise _nothing_in_common(trajectory, reference)
    found = [_without_arbitrary(one, warn) if one.name == "heading" else one for one in found]
    tracks = tracks if found[0].name == "horizontal" else None
    return Comparison(reference["time"], found, tracks, alignment)
