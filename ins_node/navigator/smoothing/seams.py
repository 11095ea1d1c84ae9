"""Mends what the covariance cannot carry backward: steps in position, and covariance inflation.

The filter takes some errors of position as noise that comes all at once, with the next measured
position: a receiver's wander, a reset, all that was missed while the position was lost. They
really grew since the position before, so each such step is spread evenly over that time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ins_node._types import Array
from ins_node.aids.control_status import EPOCH_NS, NEVER_NS, POSITION
from ins_node.geometry.arrays import multiply_each
from ins_node.inertial import states
from ins_node.navigator.smoothing.forward_pass import Track
from ins_node.navigator.smoothing.spool import joined, picked

_WALKING_MPS = 1.5  # the least at which a lost position is taken to go astray
_SHARE = 0.1  # of a squared difference: the answer that was not chosen is then within 3.2 sigmas
_SURPRISING = 9.0  # times the filter's variance

# The time between two measured positions
_SPAN = np.dtype(
    [
        ("from_ns", np.int64),  # never, before the first
        ("until_ns", np.int64),
        ("step_e", float, 3),
        ("lost_m", float),  # how far it had gone astray by the end, and how fast
        ("lost_mps", float),
        ("jump_m2", float),  # the variance of the step, if that was a reset
    ]
)


def _split(vectors_e: Array, r_e: Array) -> tuple[Array, Array]:
    """Their squares: shared between the two level axes, and along the vertical."""
    vertical = (vectors_e * r_e).sum(axis=1) ** 2 / (r_e * r_e).sum(axis=1)
    return 0.5 * np.maximum((vectors_e * vectors_e).sum(axis=1) - vertical, 0.0), vertical


def _spans(before: Array, after: Array) -> Array:
    """From the epochs on either side of their ends."""
    spans, control = np.zeros(len(before), _SPAN), before["control"]
    held_ns, lost_m = control["held_ns"][:, POSITION], control["lost_sigma_m"]
    from_ns = np.maximum(held_ns + EPOCH_NS, np.where(lost_m > 0.0, control["lost_ns"], NEVER_NS))
    spans["from_ns"] = np.where(held_ns == NEVER_NS, NEVER_NS, from_ns)
    spans["until_ns"], spans["lost_m"] = after["stamp_ns"], lost_m
    spans["lost_mps"] = np.maximum(control["lost_speed_mps"], _WALKING_MPS)
    elapsed_s = (after["stamp_ns"] - before["stamp_ns"])[:, None] * 1e-9
    # While the position is lost, so is the velocity.
    before_e = np.where(lost_m[:, None] > 0.0, after["velocity_e"], before["velocity_e"])
    travel_e = 0.5 * (before_e + after["velocity_e"]) * elapsed_s
    spans["step_e"] = after["position_e"] - before["position_e"] - travel_e
    variances = (before["variance"] + after["variance"])[:, states.POSITION : states.POSITION + 3]
    jumped = control["placed_ns"] != after["control"]["placed_ns"]
    spans["jump_m2"] = np.where(jumped, 0.5 * variances.sum(axis=1), 0.0)
    elsewhere = (control["origin_e"] != after["control"]["origin_e"]).any(axis=1)
    spans[elsewhere] = 0
    return spans


class Spreader:
    """Takes the smoothed epochs of one run, in blocks from the last to the first."""

    def __init__(self) -> None:
        self._later: Array | None = None  # the epoch after the next block
        self._span = np.zeros(1, _SPAN)  # in which that one lies; none follows the last position

    def spread(self, epochs: Array) -> None:
        both = epochs if self._later is None else joined(epochs, self._later)
        ends = np.flatnonzero(np.diff(both["control"]["held_ns"][:, POSITION]))
        spans = np.concatenate([_spans(picked(both, ends), picked(both, ends + 1)), self._span])
        spans = spans[np.searchsorted(ends, np.arange(len(epochs)))]
        self._later, self._span = picked(epochs, slice(1)), spans[:1]

        first, ended = spans["from_ns"] == NEVER_NS, spans["until_ns"] != 0
        left_s = np.where(ended, spans["until_ns"] - epochs["stamp_ns"], 0) * 1e-9
        length_s = np.maximum((spans["until_ns"] * 1.0 - spans["from_ns"]) * 1e-9, 1e-9)
        share = np.where(first, 1.0, np.maximum(1.0 - left_s / length_s, 0.0)) * ended
        step_e, r_e = spans["step_e"], epochs["position_e"]
        r_e += share[:, None] * step_e
        drifting = (share > 0.0) & (spans["lost_m"] > 0.0)
        epochs["velocity_e"] += (drifting / length_s)[:, None] * step_e
        # When within the span it really came is unknown.
        level_m2, vertical_m2 = _split(step_e, r_e)
        more_m2 = epochs["more"]["position_ned_m2"]
        more_m2 += (share * (1.0 - share) * np.array([level_m2, level_m2, vertical_m2])).T
        epochs["control"]["lost_sigma_m"] *= 1.0 - share
        # Before the first position, the errors grow backward from there.
        astray_m = np.minimum(spans["lost_m"], spans["lost_mps"] * left_s)
        more_m2 += (first * (0.5 * astray_m**2 + spans["jump_m2"]))[:, None]


def _squared_rates(epochs: Array) -> tuple[Array, Array]:
    """Of turning until the next epoch: about the level axes, and about the vertical."""
    q_ep, r_e = epochs["q_ep"], epochs["position_e"][1:]
    turns_e = 2.0 * multiply_each(q_ep[1:], q_ep[:-1] * [1, -1, -1, -1])[:, 1:]
    level, vertical = _split(turns_e / np.diff(epochs["stamp_ns"])[:, None] * 1e9, r_e)
    return np.append(level, level[-1]), np.append(vertical, vertical[-1])


def cover_surprises(epochs: Array, covariances: Array, errors: Array) -> None:
    """Where later data move the solution far beyond its sigma, they may be the false ones."""
    up = epochs["position_e"] / np.linalg.norm(epochs["position_e"], axis=1, keepdims=True)
    more = epochs["more"]
    for at, level_inflation, vertical_inflation in (
        (states.ATTITUDE, more["tilt_rad2"][:, None], more["heading_rad2"]),
        (states.POSITION, more["position_ned_m2"][:, :2], more["position_ned_m2"][:, 2]),
    ):
        block = covariances[:, at : at + 3, at : at + 3]
        vertical_variance = np.einsum("ki,kij,kj->k", up, block, up)
        level_variance = 0.5 * (np.einsum("kii->k", block) - vertical_variance)
        level, vertical = _split(errors[:, at : at + 3], up)
        level_inflation += _SHARE * np.maximum(level - _SURPRISING * level_variance, 0.0)[:, None]
        vertical_inflation += _SHARE * np.maximum(vertical - _SURPRISING * vertical_variance, 0.0)


class Inflations:
    """Takes the smoothed epochs of one leg, likewise.

    An aid doubts nothing before it is heard, though what it then gives is carried back.
    """

    def __init__(
        self, heard_ns: dict[str, int], false_tracks: Sequence[Track], imu_late_s: float
    ) -> None:
        """By a field of the doubts: the stamp before which it never falls, going backward."""
        self._heard_ns, self._false_tracks = heard_ns, false_tracks
        self._most: dict[str, Array] = {}
        # It may have been the receiver's clock that was off, after all.
        self._late_s2 = _SHARE * imu_late_s**2
        self._lag_s2 = self._late_s2 or None

    def carry_back(self, epochs: Array) -> None:
        more, stamps = epochs["more"], epochs["stamp_ns"]
        for name, heard_ns in self._heard_ns.items():
            if count := int(np.searchsorted(stamps, heard_ns)):
                early = np.maximum(more[name][:count], self._most.get(name, 0.0))
                more[name][:count] = np.maximum.accumulate(early[::-1])[::-1]
                self._most[name] = more[name][0].copy()
        if self._lag_s2 is None:  # a delay is best known at the end
            self._lag_s2 = float(more["lag_s2"][-1])
        more["lag_s2"] = self._lag_s2
        if self._late_s2 and len(epochs) > 1:
            level, vertical = _squared_rates(epochs)
            more["tilt_rad2"] += self._late_s2 * level
            more["heading_rad2"] += self._late_s2 * vertical
        for track in self._false_tracks:
            during = slice(*np.searchsorted(stamps, [track.from_ns, track.until_ns + 1]))
            more["position_ned_m2"][during, :2] += _SHARE * track.leap_m**2
