"""What a fit goes by: nodes at some edges of the bins, and the measurements made just before them.

The measurements are thinned, so a fit costs about the same however fast the sensors are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import (
    ASSUMPTION,
    BODY_VELOCITY,
    HEADING,
    OTHER,
    POSE,
    POSITION,
    REST,
    SENSOR,
    TURNING,
    VELOCITY,
)
from ins_node.fusion.hooks import BENDS, FOLLOWERS, FRAMED, KINDS
from ins_node.fusion.hypothesis import EVENT
from ins_node.inertial.preintegration import Increments, preintegrate
from ins_node.inertial.rest import Span

# Each source is taken once in each slot of the window. There are this many in a window of as many
# seconds, and twice as many in one that is four times as long.
_SLOTS = 32
LEFT_OUT = -1  # in place of a source's role
_PARTS = 6  # of a source whose measurements each see another part of the state, as ranges do

_ROLES = np.array([entry.source.role for entry in registry.entries()])
# A height has an unknown offset, and a heading that can be bent has no error model to fit by.
_FITTED = (np.array(KINDS) == SENSOR) & (
    np.isin(_ROLES, (POSITION, VELOCITY, BODY_VELOCITY, POSE, OTHER))
    | ((_ROLES == HEADING) & ~np.array(BENDS))
)
(ZUPT,), (ZARU,) = (
    [each.number for each in registry.having(role, ASSUMPTION)][:1] for role in (REST, TURNING)
)
CONSTRAINTS = [each.number for each in registry.having(BODY_VELOCITY, ASSUMPTION)]


def thinned(events: Array, parts: Array) -> Array:
    """Those that can be fitted, and of those each source's last in each part of the time."""
    usable = _FITTED[events["source"]]
    events, keys = events[usable], (parts * len(_ROLES) + events["source"])[usable]
    order = np.argsort(keys, kind="stable")
    later = np.searchsorted(keys[order], keys[order], "right") - 1 - np.arange(len(keys))
    most = np.where(_ROLES[events["source"][order]] == OTHER, _PARTS, 1)
    return np.asarray(events[np.sort(order[later < most])])


@dataclass(frozen=True)
class Window:
    span: Span
    nodes: Array  # places among the span's edges
    steps: Increments
    # One row for each measurement, in order of time. An assumption has a blank one.
    events: Array
    sources: Array  # whose model applies: the event's own, or the one that follows it
    node_of: Array
    sway_mps: Array  # at each node: how still the vehicle stood, or NaN if it moved

    @property
    def edges(self) -> Array:
        return np.asarray(self.span.edges[self.nodes])


def new_window(span: Span, events: Array, sway_mps: Array, rolls: bool, roles: Array) -> Window:
    """`sway_mps` is given at each edge. A vehicle that `rolls` goes the way that it faces.

    The sources' `roles` say which poses are in map. Others give a velocity in the body, or NaN.
    """
    stamps_ns, last = span.edges["stamp_ns"], len(span.edges) - 1
    slots = min(round(math.sqrt(_SLOTS * max(span.duration_s, _SLOTS))), last)
    ends = np.round(np.linspace(0, last, slots + 1)).astype(int)
    events = events[(events["stamp_ns"] > stamps_ns[0]) & (events["stamp_ns"] <= stamps_ns[-1])]
    events = events[(roles[events["source"]] != BODY_VELOCITY) | ~np.isnan(events["value"][:, 0])]
    events = events[roles[events["source"]] != LEFT_OUT]
    events = thinned(events, np.searchsorted(stamps_ns[ends], events["stamp_ns"]))
    edge_of = np.searchsorted(stamps_ns, events["stamp_ns"])
    nodes = np.union1d(ends, edge_of)
    parts = [(events, events["source"], edge_of)]

    def assume(source: int, edges: Array) -> None:
        parts.append((np.zeros(len(edges), EVENT), np.full(len(edges), source), edges))

    still = ~np.isnan(sway_mps)
    assume(ZUPT, ends[still[ends]])
    stirred = np.cumsum(~(sway_mps == 0.0))[nodes]
    assume(ZARU, nodes[1:][(np.diff(stirred) == 0) & (sway_mps[nodes[:-1]] == 0.0)])
    followers = np.array(FOLLOWERS)[events["source"]]
    faced = (roles[events["source"]] == POSITION) & np.array(FRAMED)[events["source"]]
    parts.append((events[faced], followers[faced], edge_of[faced]))
    for source in CONSTRAINTS:
        brought = followers == source
        parts.append((events[brought], followers[brought], edge_of[brought]))
        if rolls:
            assume(source, np.setdiff1d(ends[~still[ends]], edge_of[brought]))
    events, sources, edge_of = (np.concatenate(each) for each in zip(*parts))
    order = np.argsort(edge_of, kind="stable")
    return Window(
        span,
        nodes,
        preintegrate(span, nodes),
        events[order].astype(EVENT),
        sources[order],
        np.searchsorted(nodes, edge_of[order]),
        sway_mps[nodes],
    )
