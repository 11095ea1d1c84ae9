"""The one test for a frozen sensor: it repeats a reading more often in a row than chance allows.

An ideal sensor in a simulator repeats itself too, but it has no noise before that.
"""

from __future__ import annotations

import math
from typing import TypedDict

from ins_node._compiled import kernel

_MEMORY = 64.0  # readings: one blow is not noise
_NOISY_SHARE = 0.1  # of second differences that change sign: most do with noise


class Repeats(TypedDict):
    last: float
    last_step: float
    last_bend: float  # the second difference
    run: int  # repeats in a row
    changing_share: float
    repeating_share: float
    noisy_share: float


@kernel
def add(repeats: Repeats, reading: float, least_noise: float) -> None:
    """A reading with several parts is given as their sum. A run counts once it has ended."""
    step, repeats["last"] = reading - repeats["last"], reading
    if step == 0.0:
        repeats["run"] += 1
        return
    bend, repeats["last_step"] = step - repeats["last_step"], step
    turned_back = abs(bend) > least_noise and bend * repeats["last_bend"] < 0.0
    repeats["last_bend"] = bend
    kept, share = (1.0 - 1.0 / _MEMORY) ** (1 + repeats["run"]), 1.0 / _MEMORY
    repeats["noisy_share"] = kept * repeats["noisy_share"] + share * turned_back
    repeats["changing_share"] = kept * repeats["changing_share"] + share
    repeats["repeating_share"] = kept * repeats["repeating_share"] + 1.0 - kept - share
    repeats["run"] = 0


@kernel
def is_noisy(repeats: Repeats) -> bool:
    return bool(repeats["noisy_share"] > _NOISY_SHARE)


@kernel
def evidence(repeats: Repeats) -> float:
    """That it is frozen: minus the logarithm of the chance of the present run."""
    if not (repeats["run"] and is_noisy(repeats)):
        return 0.0
    repeating = repeats["repeating_share"] + 1.0 / _MEMORY  # one more, however few there have been
    return repeats["run"] * math.log(1.0 + repeats["changing_share"] / repeating)
