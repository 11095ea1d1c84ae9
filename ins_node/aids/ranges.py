"""Ranges to fixed anchors, as UWB radios and acoustic beacons measure them.

It uses the public interface alone, as another package would. docs/theory.md has the model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from ins_node.aids import api
from ins_node.aids.api import ControlStatus, Estimator, Event, Setup, kernel

Point = tuple[float, float, float]

SLOTS = 12  # anchors that have an offset state at one time
_COMMON, _SCALE = SLOTS, SLOTS + 1  # the states after those
_RANGE, _SLOT = 3, 4  # among a reading's values, after the anchor. A slot of -1 is none
_UNHEARD = 20 * SLOTS  # ranges, none of them its own, after which an anchor is out of reach
_OFFSET_LASTS_S = 300.0  # it changes with the angle between the antennas, and with their warmth
_FARTHEST_M, _USELESS_SIGMA_M = 1e7, 1e3
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_ZERO: Point = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Range(api.Aid):
    """From the vehicle's tag to the point `anchor_m`, which is in map or in `anchor_frame_id`."""

    anchor_m: Point
    range_m: float
    sigma_m: float | None = None
    anchor_frame_id: str = ""


@dataclass(frozen=True)
class Parameters:
    enabled: bool = api.flag(True, "Use ranges to anchors.")
    frame_id: str | None = api.text(None, "The tag's frame in TF. base_link when unset.")
    lever_arm: Point | None = api.vector(1e3, "m", "The tag in base_link. From TF when unset.")
    default_sigma: float = api.number(0.1, 1e-3, 100, "m", "For ranges that state none.")
    least_sigma: float = api.number(0.02, 1e-3, 100, "m", "No range counts as better than this.")
    offset_sigma: float = api.number(
        0.15, 0, 100, "m", "Of each anchor's own offset, and of the one that all share."
    )
    blocked_share: float = api.number(
        0.2, 0, 0.9, "", "The share of ranges whose path is blocked. 0 takes none to be."
    )
    blocked_excess: float = api.number(1.0, 0.01, 1e3, "m", "The median of what blocking adds.")
    delay: float = api.number(0.0, -1e10, 1e10, "s", "How late ranges are stamped.")


class State(api.AidState):
    offset_sigma_m: float  # the unit of the offset states
    blocked_odds: float
    blocked_excess_m: float
    # By slot: its anchor, when that was last heard, and the estimate that the anchor before left
    anchors_m: Annotated[api.Array, SLOTS, 3]
    heard_s: Annotated[api.Array, SLOTS]
    inherited: Annotated[api.Array, SLOTS]


def _configure(state: State, setup: Setup[Parameters]) -> None:
    own = setup.parameters
    state["offset_sigma_m"], state["blocked_excess_m"] = own.offset_sigma, own.blocked_excess
    state["blocked_odds"] = own.blocked_share / (1.0 - own.blocked_share)


def _of_message(message: Any) -> Range:
    """Its frame is the anchor's. Humble's message has no variance, and many drivers no limits."""
    low_m, high_m, range_m = message.min_range, message.max_range, float(message.range)
    frame_id, variance = message.header.frame_id, getattr(message, "variance", 0.0)
    usable = frame_id and (low_m <= range_m <= high_m or not low_m < high_m)
    sigma_m = math.sqrt(variance) if variance > 0 else None
    stamp_ns = api.stamp_ns(message.header)
    return Range(stamp_ns, _ZERO, range_m if usable else math.nan, sigma_m, frame_id)


def _of_row(stamp_ns: int, row: Mapping[str, float]) -> Range:
    anchor_m, sigma_m = (row["anchor_x"], row["anchor_y"], row["anchor_z"]), row.get("sigma_range")
    return Range(stamp_ns, anchor_m, row["range"], sigma_m if sigma_m and sigma_m > 0 else None)


def _frames(one: Range) -> dict[str, Point]:
    """A message can name an anchor only by a frame."""
    if one.anchor_frame_id:
        return {}
    return {"anchor_{:.3f}_{:.3f}_{:.3f}".format(*one.anchor_m): one.anchor_m}


def _fill(message: Any, one: Range) -> None:
    message.header.frame_id = one.anchor_frame_id or next(iter(_frames(one)))
    message.range = float(one.range_m) if abs(one.range_m) < _FARTHEST_M else math.nan
    message.max_range = _FARTHEST_M
    if hasattr(message, "variance"):
        message.variance = min(one.sigma_m or 0.0, _USELESS_SIGMA_M) ** 2


def _slot_of(anchor_m: Point, memory: dict[str, Any]) -> int:
    """Anchors keep their slots while they are heard, so a surplus one never unseats another."""
    count = memory["count"] = memory.get("count", 0) + 1
    slots: dict[Point, tuple[int, int]] = memory.setdefault("slots", {})  # with the last count
    slot = slots[anchor_m][0] if anchor_m in slots else len(slots)
    if slot == SLOTS:
        oldest = min(slots, key=lambda each: slots[each][1])
        if count - slots[oldest][1] < _UNHEARD:
            return -1
        slot = slots.pop(oldest)[0]
    slots[anchor_m] = slot, count
    return slot


def _screen(one: Range, setup: Setup[Parameters]) -> api.Reading | None:
    own = setup.parameters
    sigma_m = max(one.sigma_m or own.default_sigma, own.least_sigma)
    if not (0.0 < one.range_m < _FARTHEST_M and sigma_m < _USELESS_SIGMA_M):
        return None
    anchor_m = setup.in_map(one.anchor_frame_id, one.anchor_m)
    if anchor_m is None:
        setup.memory["unplaced"] = one.anchor_frame_id
        return None
    if one.anchor_frame_id == setup.memory.get("unplaced"):
        del setup.memory["unplaced"]
    if not math.hypot(*anchor_m) < _FARTHEST_M:
        return None
    values = *anchor_m, one.range_m, float(_slot_of(anchor_m, setup.memory))
    return api.Reading(values, (sigma_m,), setup.lever_b(own.frame_id, own.lever_arm) or _ZERO)


def _findings(
    estimator: Estimator, state: State, setup: Setup[Parameters]
) -> Iterator[api.Finding]:
    own = setup.parameters
    if frame_id := setup.memory.get("unplaced"):
        message = (
            f"Ranges in the frame {frame_id!r:.80} are not used, since /tf_static does not fix it "
            "in map. Their frame must be the anchor's, and not that of a sensor on the vehicle."
        )
        yield api.Finding("ranges_anchor", message, active=False)
    if state["at"] and setup.lever_b(own.frame_id, own.lever_arm) is None:
        message = (
            f"TF does not join the tag's frame {own.frame_id!r:.80} to base_link, so it is taken "
            "to be base_link. Publish that transform, or set ranges.lever_arm."
        )
        yield api.Finding("ranges_frame", message, active=False)


def _estimates(
    estimator: Estimator, control: ControlStatus, state: State
) -> dict[str, tuple[float, float]]:
    """Offsets in metres, and each anchor's under its place."""
    unit_m, found = float(state["offset_sigma_m"]), {}
    for slot in range(SLOTS + 1 if state["at"] and unit_m else 0):
        if slot == _COMMON:
            name, value = "ranges_offset_m", api.estimate(estimator, state, slot)
        elif state["heard_s"][slot]:
            name = "ranges_offset_at_{:.1f}_{:.1f}_{:.1f}_m".format(*state["anchors_m"][slot])
            value = _offset(estimator, state, slot)
        else:
            continue
        found[name] = (
            unit_m * value,
            unit_m * math.sqrt(max(api.variance(estimator, state, slot), 0)),
        )
    return found


@kernel
def _offset(estimator: Estimator, state: State, slot: int) -> float:
    return api.estimate(estimator, state, slot) - float(state["inherited"][slot])


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, event: Event) -> None:
    """range = (1 + scale) |tag - anchor| + common offset + the anchor's offset + noise"""
    (x, y, z), value = api.sensor_in_map(estimator, control, state, event)[0], event["value"]
    x, y, z = x - value[0], y - value[1], z - value[2]
    distance_m, unit_m = math.sqrt(x * x + y * y + z * z), state["offset_sigma_m"]
    slot, stretch = int(value[_SLOT]), 1.0 + api.estimate(estimator, state, _SCALE)
    offset = api.estimate(estimator, state, _COMMON)
    offset += _offset(estimator, state, slot) if slot >= 0 else 0.0
    residual_m = stretch * distance_m + unit_m * offset - value[_RANGE]
    per_m = stretch / max(distance_m, 1e-9)  # at the anchor itself there is no direction
    gradients = (x * per_m, y * per_m, z * per_m), _ZERO, _ZERO
    api.set_row(estimator, control, state, event, 0, residual_m, event["sigma"][0], gradients)
    api.set_derivative(estimator, state, 0, _COMMON, unit_m)
    api.set_derivative(estimator, state, 0, _SCALE, distance_m)
    if slot >= 0:
        api.set_derivative(estimator, state, 0, slot, unit_m)
    else:  # its offset does not average out, so it must count for little
        api.add_allowance(estimator, 0, math.sqrt(SLOTS) * unit_m)


@kernel
def _follow_anchor(estimator: Estimator, state: State, event: Event) -> None:
    """An offset's variance returns to the prior's with time, and at once for a new anchor."""
    slot, now_s = int(event["value"][_SLOT]), event["stamp_ns"] * 1e-9
    share = min(max(now_s - state["heard_s"][slot], 0.0) / _OFFSET_LASTS_S, 1.0)
    for i in range(3):
        if state["anchors_m"][slot, i] != event["value"][i] and state["heard_s"][slot]:
            share, state["inherited"][slot] = 1.0, api.estimate(estimator, state, slot)
        state["anchors_m"][slot, i] = event["value"][i]
    state["heard_s"][slot] = now_s
    api.add_process_noise(
        estimator, state, slot, share * (1.0 - api.variance(estimator, state, slot))
    )


@kernel
def _blocked_odds(state: State, innovation_m: float, variance_m2: float) -> float:
    """A clear path's innovation is Gaussian. A blocked one's is a half-Cauchy, blurred by that."""
    sigma_m = math.sqrt(variance_m2)
    z, width_m = min(max(innovation_m / sigma_m, -10.0), 10.0), state["blocked_excess_m"] + sigma_m
    blocked = math.erfc(-z / math.sqrt(2.0)) * width_m / math.pi / (width_m**2 + (z * sigma_m) ** 2)
    clear = math.exp(-0.5 * z * z) / (math.sqrt(2.0 * math.pi) * sigma_m)
    return float(state["blocked_odds"] * blocked / clear)


@kernel
def _prepare(estimator: Estimator, control: ControlStatus, state: State, event: Event) -> bool:
    """A range counts by the probability that its path is clear."""
    if event["value"][_SLOT] >= 0.0:
        _follow_anchor(estimator, state, event)
    _observe(estimator, control, state, event)
    innovation_m, variance_m2 = api.innovation(estimator, control, event, 0)
    clear = 1.0 / (1.0 + _blocked_odds(state, innovation_m, variance_m2))
    api.weigh(estimator, control, event, 0, clear)
    return True


_COLUMNS = ("anchor_x", "anchor_y", "anchor_z", "range")
_INPUT: api.Input[Range, Parameters] = api.Input(
    "ranges",
    Range,
    "ranges",
    "sensor_msgs/msg/Range",
    from_message=_of_message,
    fill_message=_fill,
    frames=_frames,
    by_name=True,  # sonars and infrared sensors publish this type too
    screen=_screen,
    useless="NaN, zero, beyond their own limits, or in a frame that is not fixed in map",
    wanted=lambda setup: setup.parameters.enabled and setup.aiding and bool(setup.map_frame),
    values=5,
    target=lambda one: (one.anchor_frame_id, *one.anchor_m),
    table=api.Table(
        "ranges",
        "ranges to anchors",
        {name: ["distance"] if name == "range" else [] for name in _COLUMNS},
        {"sigma_range": ["range_sigma"]},
        dict.fromkeys([*_COLUMNS, "sigma_range"], _METRES),
        _of_row,
    ),
    delay_s=lambda setup: setup.parameters.delay,
    delay_parameter="ranges.delay",
)
_SOURCE = api.Source(
    "ranges",
    api.SENSOR,
    api.OTHER,
    observe=_observe,
    prepare=_prepare,
    rows=1,
    gate=5.0,
    label="ranges",
    input=_INPUT,
    noise_parameter="ranges.least_sigma",
    advice="Check the anchors' places in map, and ranges.lever_arm.",
)
MODULE = api.Module(
    "ranges",
    State,
    [_SOURCE],
    parameters=Parameters,
    configure=_configure,
    error_states=[
        *[api.ErrorState("", 1.0)] * SLOTS,
        # Rarely, the antenna's delay was never calibrated.
        api.ErrorState("", 1.0, rare_sigma=10.0, saved_as="ranges_offset"),
        # A radio's error grows as its signal fades; the speed of sound may be a guess.
        api.ErrorState("ranges_scale", 0.002, offset=1.0, rare_sigma=0.05),
    ],
    findings=_findings,
    estimates=_estimates,
)
