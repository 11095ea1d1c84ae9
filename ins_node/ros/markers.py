"""The shapes of ins/markers. Each is drawn about the vehicle's origin, and scaled by its size."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker

from ins_node._types import Array, Vec3
from ins_node.intake import messages
from ins_node.intake.frames import Pose

Colour = tuple[float, float, float, float]
WHITE, AMBER, RED = (1.0, 1.0, 1.0, 1.0), (1.0, 0.75, 0.2, 1.0), (1.0, 0.3, 0.25, 1.0)
GREEN, BLUE = (0.3, 0.9, 0.4, 1.0), (0.35, 0.65, 1.0, 1.0)
_GREY, _PALE_BLUE, _VIOLET = (0.6, 0.6, 0.6, 0.35), (0.35, 0.65, 1.0, 0.35), (0.85, 0.5, 1.0, 1.0)
_ROSE = 2.2  # the radius of the compass, in vehicle lengths as all sizes here
_ARC_STEPS, _GRID_CELLS = 36, 15  # the cells are counted from the middle to an edge
_TEXT_HEIGHT, _TEXT_COLUMNS, _TEXT_LIFT_LINES = 0.3, 64, 20


def _points(places: Iterable[Sequence[float]]) -> list[Any]:
    return [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in places]


def _marker(name: str, kind: int, colour: Colour, scale: Vec3) -> Any:
    marker = Marker(ns=name, type=kind)
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = colour
    messages.set_xyz(marker.scale, scale)
    return marker


def _drawn(name: str, kind: int, colour: Colour, scale: Vec3, points: list[Any]) -> Any:
    """rviz reports a marker without points as an error, so that one is deleted instead."""
    marker = _marker(name, kind, colour, scale)
    marker.points, marker.action = points, Marker.ADD if points else Marker.DELETE
    return marker


def _text(name: str, words: str, colour: Colour, height_m: float) -> Any:
    # scale.x is the width of a space. rviz's font has nothing but ASCII.
    marker = _marker(name, Marker.TEXT_VIEW_FACING, colour, (0.5 * height_m, 0.0, height_m))
    marker.text = words.encode("ascii", "replace").decode()
    return marker


def placed(marker: Any, pose: Pose) -> Any:
    messages.set_xyz(marker.pose.position, pose.translation)
    q = marker.pose.orientation
    q.w, q.x, q.y, q.z = map(float, pose.q)
    return marker


def status(lines: Sequence[str], colour: Colour, size_m: float) -> Any:
    """rviz centres a text, so blank lines lift it clear of the vehicle from any viewpoint."""
    wrapped = [part for line in lines for part in textwrap.wrap(line, _TEXT_COLUMNS)]
    words = "\n".join(wrapped) + "\n" * (len(wrapped) + _TEXT_LIFT_LINES)
    return _text("status", words, colour, _TEXT_HEIGHT * size_m)


def vehicle(colour: Colour, size_m: float) -> Any:
    """A hull that points along x."""
    outline = [(0.5, 0.0), (0.2, 0.25), (-0.5, 0.25), (-0.5, -0.25), (0.2, -0.25)]
    corners = []
    for start, end in zip(outline, [*outline[1:], outline[0]]):
        corners += [(*start, 0.0), (*end, 0.0), (-0.2, 0.0, 0.3)]
    return _drawn("vehicle", Marker.TRIANGLE_LIST, colour, (size_m,) * 3, _points(corners))


def north_sector(bound_rad: float, size_m: float) -> Any:
    """Where north may be, about the y axis. It is a whole disc while that is unknown."""
    angles = np.linspace(-1.0, 1.0, _ARC_STEPS + 1) * min(bound_rad, math.pi)
    rim = [(_ROSE * math.sin(angle), _ROSE * math.cos(angle), -0.01) for angle in angles.tolist()]
    corners = [corner for pair in zip(rim[1:], rim) for corner in ((0.0, 0.0, -0.01), *pair)]
    return _drawn("north_bound", Marker.TRIANGLE_LIST, _PALE_BLUE, (size_m,) * 3, _points(corners))


def north_arrow(known: bool, size_m: float) -> Any:
    ends = [(0.0, 0.0, 0.0), (0.0, _ROSE * size_m, 0.0)] if known else []
    scale = 0.04 * size_m, 0.16 * size_m, 0.3 * size_m
    return _drawn("north", Marker.ARROW, BLUE, scale, _points(ends))


def north_label(words: str, size_m: float) -> tuple[Any, Pose]:
    """With its place in east-north-up."""
    marker = _text("north_label", words, BLUE, _TEXT_HEIGHT * size_m)
    return marker, Pose((0.0, (_ROSE + _TEXT_HEIGHT) * size_m, 0.0))


def ellipse(semi_axes_m: Array | None, size_m: float) -> Any:
    """The columns of `semi_axes_m` are the two semi-axes, each as east and north."""
    outline = []
    if semi_axes_m is not None:
        angles = np.linspace(0.0, math.tau, _ARC_STEPS + 1)
        east, north = semi_axes_m @ np.array([np.cos(angles), np.sin(angles)])
        outline = _points(zip(east, north, np.zeros_like(east)))
    return _drawn("position_bound", Marker.LINE_STRIP, _VIOLET, (0.04 * size_m, 0.0, 0.0), outline)


def grid(size_m: float) -> Any:
    reach_m, ends = _GRID_CELLS * size_m, []
    for at_m in np.linspace(-reach_m, reach_m, 2 * _GRID_CELLS + 1):
        ends += [(at_m, -reach_m, 0), (at_m, reach_m, 0), (-reach_m, at_m, 0), (reach_m, at_m, 0)]
    return _drawn("grid", Marker.LINE_LIST, _GREY, (0.015 * size_m, 0.0, 0.0), _points(ends))


def dots(name: str, points: Iterable[Any], colour: Colour, size_m: float) -> Any:
    return _drawn(name, Marker.SPHERE_LIST, colour, (0.15 * size_m,) * 3, list(points))
