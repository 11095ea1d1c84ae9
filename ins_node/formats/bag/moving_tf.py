"""Sensors' places that a bag has on /tf. That topic is busy, so little of it is decoded."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from itertools import islice, takewhile

from ins_node.formats.bag import decoding
from ins_node.formats.bag.compression import DamagedError
from ins_node.formats.bag.storage import Message
from ins_node.formats.recording.fixed_edges import FixedEdges, moves
from ins_node.intake import messages
from ins_node.measurements import StaticTransform

_SEARCH_NS = 10_000_000_000  # after the first IMU sample: a launch file has started all by then
_SEARCH_MESSAGES = 50_000  # bounds memory, at 10 s of a very busy /tf
_CHECK_NS = 500_000_000  # a joint that moves at all shows it at this spacing


def fixed_transforms(
    read: Callable[[], Iterator[Message]],
    start_ns: int,
    edges: FixedEdges,
    sensors: Collection[str],
    warn: Callable[[str], None],
) -> list[StaticTransform]:
    """`read` gives /tf from its start. It is read to its end only to check a chain in use."""
    if not any(map(edges.loose_end, sensors)):
        return []
    early = takewhile(lambda message: message[0] <= start_ns + _SEARCH_NS, read())
    _search(list(islice(early, _SEARCH_MESSAGES)), edges, sensors)
    chains = [chain for sensor in sorted(sensors) if (chain := edges.chain(sensor))]
    if chains:
        _check(read(), edges, {edge.child for chain in chains for edge in chain})
    fixed: list[StaticTransform] = []
    for chain in chains:
        if moving := [edge for edge in chain if edge.child in edges.moving]:
            warn(moves(moving[0]))
        else:
            fixed += chain
    return list(dict.fromkeys(fixed))


def _search(early: list[Message], edges: FixedEdges, sensors: Collection[str]) -> None:
    sought = set()
    for sensor in sensors:
        while (frame := edges.loose_end(sensor)) and frame not in sought:
            sought.add(frame)
            found = (edge for message in early for edge in _edges_of(message, frame))
            if edge := next(found, None):
                edges.hear(edge)


def _check(every: Iterator[Message], edges: FixedEdges, children: set[str]) -> None:
    due_ns = dict.fromkeys(children, 0)
    for message in every:
        for child in children:
            if message[0] >= due_ns[child]:
                for edge in _edges_of(message, child):
                    edges.hear(edge)
                    due_ns[child] = message[0] + _CHECK_NS
        if children <= edges.moving:
            return


def _edges_of(message: Message, child: str) -> list[StaticTransform]:
    _, channel, payload = message
    try:
        payload = decoding.unpacked(channel, payload)
        if child.encode() not in payload:
            return []
        edges = messages.static_transforms(decoding.decode(channel, payload))
    except DamagedError:
        return []  # it is published again and again
    return [edge for edge in edges if edge.child == child]
