"""One complete navigation state: the filter, its conclusions, and each aid's memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from ins_node._compiled import kernel_or
from ins_node._records import Records, dtype_of, new_records
from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.contract import Event
from ins_node.aids.control_status import POSE, POSITION, SENSOR, ControlStatus
from ins_node.filter.estimator import Estimator
from ins_node.fusion.records import Memory
from ins_node.inertial.states import CORE

SOURCES = len(registry.entries())
STATES = CORE + 2  # with the velocity of the ground
STATES += sum(len(module.error_states) for module in registry.modules())
STATES += sum(len(e.source.lasting.times_s) for e in registry.entries() if e.source.lasting)
STATES += 3 * sum(len(registry.having(role, SENSOR)) for role in (POSITION, POSE))  # offsets
LENGTHS = {
    "sources": SOURCES,
    "states": STATES,
    "frames": sum(entry.source.place_frame is not None for entry in registry.entries()),
    "rows": max(entry.source.rows for entry in registry.entries()),
    "values": max(given.values for given in registry.inputs().values()),
}

if TYPE_CHECKING:
    Memories = dict[str, Any]  # each aid's file has the type of its own
else:
    Memories = TypedDict("Memories", {m.name: m.state for m in registry.modules()})


class Hypothesis(TypedDict):
    control: ControlStatus
    memory: Memory
    aids: Memories
    estimator: Estimator


EVENT, HYPOTHESIS = dtype_of(Event, **LENGTHS), dtype_of(Hypothesis, **LENGTHS)


def new_hypotheses() -> Records[Hypothesis]:
    return new_records(Hypothesis, 1, **LENGTHS)


def copied(hypothesis: Hypothesis) -> Hypothesis:
    copy = new_hypotheses()
    np.asarray(copy)[0] = hypothesis
    return copy[0]


def _word_of(name: str) -> int:
    estimator, start = HYPOTHESIS.fields["estimator"][:2]  # type: ignore[index]
    return int(start + estimator.fields[name][1]) // 8  # type: ignore[index]


_SIZE_WORD, _COVARIANCE_WORD = _word_of("size"), _word_of("covariance")
_RECORD_WORD, _KEEPS_RECORD_WORD = _word_of("record"), _word_of("keeps_record")
_RECORD_HEAD = 1 + STATES  # words before its two square matrices


def _copy_numpy(to: Array, source: Array) -> None:
    used = _COVARIANCE_WORD + STATES * int(source[_SIZE_WORD])
    to[:used] = source[:used]
    if source[_KEEPS_RECORD_WORD]:
        to[_RECORD_WORD:] = source[_RECORD_WORD:]


@kernel_or(_copy_numpy)
def copy_words(to: Array, source: Array) -> None:
    """Copies what is in use of a hypothesis. As plain words, it compiles far quicker."""
    size = source[_SIZE_WORD]
    for i in range(_COVARIANCE_WORD):
        to[i] = source[i]
    for first in range(_COVARIANCE_WORD, _COVARIANCE_WORD + STATES * size, STATES):
        for i in range(first, first + size):
            to[i] = source[i]
    if source[_KEEPS_RECORD_WORD]:
        for i in range(_RECORD_WORD, _RECORD_WORD + _RECORD_HEAD):
            to[i] = source[i]
        for row in range(source[_SIZE_WORD]):
            at = _RECORD_WORD + _RECORD_HEAD + row * STATES
            for i in range(at, at + source[_SIZE_WORD]):
                to[i], to[i + STATES**2] = source[i], source[i + STATES**2]
