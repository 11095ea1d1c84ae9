"""Fits an ellipsoid to a magnetometer's readings, or an ellipse where they lie in a plane."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError

_FEWEST = 30  # different readings
_MOST, _PER_CELL, _CELL = 4000, 3, 0.1  # a cell is this share of the readings' spread
_FLAT = 0.1  # thickness over radius: a ground robot that rocks by 5 degrees stays below
_TRIES = 200  # with a third of the readings disturbed, one draw in five is clean
_OUTLIER = 4.0  # sigmas
_SIGMA_PER_MEDIAN = 1.4826  # of the size of a normal error
_ROUNDS, _ROUNDING = 10, 1e-9
_MOST_SCATTER = 0.15  # of the radius. Noise around one point gives over 0.3
# How many times less well than after every turn a figure may be known. A half circle or a
# hemisphere gives about 3 for hard iron, and a quarter circle 16.
_MOST_DILUTION = 5.0
_PATCHES = {2: 36, 3: 100}  # directions that coverage is counted in, by dimension
_HOW = (
    "Record a full circle with a ground robot, or turn the sensor to face every way, away from "
    "steel."
)


@dataclass(frozen=True)
class Fit:
    """A reading is corrected to soft_iron @ (reading - hard_iron), in its own unit."""

    hard_iron: Array
    soft_iron: Array  # symmetric, with a determinant of 1
    has_soft_iron: bool  # else the motion did not show it, and it is the identity
    axes: Array  # (2 or 3, 3): those of the plane or the space that the readings span
    radius: float
    coverage: float  # the share of all directions in that plane or space
    readings: Array  # those that were fitted, spread evenly
    sound: Array  # which of them are no outliers

    @property
    def is_flat(self) -> bool:
        return len(self.axes) == 2

    def raw(self) -> Array:
        return np.asarray(self.readings @ self.axes.T)

    def corrected(self) -> Array:
        return np.asarray((self.readings - self.hard_iron) @ self.soft_iron @ self.axes.T)

    def scatter(self, points: Array) -> float:
        """Of the strength, as a share of it."""
        strength = np.linalg.norm(points[self.sound], axis=1)
        return float(strength.std() / strength.mean())


def fit(readings: Array) -> Fit:
    """Raises InsError where the motion did not cover enough."""
    readings = _thinned(readings)
    if len(readings) < _FEWEST:
        raise InsError(f"The magnetometer gave only {len(readings)} different readings. {_HOW}")
    random = np.random.default_rng(0)
    axes, middle = _span(readings, random), np.median(readings, axis=0)
    unit = float(np.median(np.linalg.norm(readings - middle, axis=1))) or 1.0
    points = (readings - middle) @ axes.T / unit
    centre, shape = _rough_sphere(points, random)
    centre, shape, sound = _refined(points, centre, shape, soft=False)
    scatter = float(np.linalg.norm((points[sound] - centre) @ shape, axis=1).std())
    if not scatter < _MOST_SCATTER:
        raise InsError(
            "The readings lie on no circle or sphere, so either the magnetometer hardly turned or "
            f"the field around it changed. {_HOW}"
        )
    seen, coverage = _seen(points[sound] - centre)
    if not _dilution(seen, soft=False) < _MOST_DILUTION:
        whole = "a circle" if len(axes) == 2 else "all directions"
        raise InsError(
            f"The motion did not cover enough: only about {coverage:.0%} of {whole}. {_HOW}"
        )
    if soft := _dilution(seen, soft=True) < _MOST_DILUTION:
        centre, shape, sound = _refined(points, centre, shape, soft=True)
    size = float(np.linalg.det(shape)) ** (1 / len(axes))
    return Fit(
        axes.T @ (axes @ middle + centre * unit),
        np.eye(3) + axes.T @ (shape / size - np.eye(len(axes))) @ axes,
        bool(soft),
        axes,
        unit / size,
        _seen((points[sound] - centre) @ shape)[1],
        readings,
        sound,
    )


def _thinned(readings: Array) -> Array:
    """So that a long rest counts no more than a passing moment."""
    apart = np.linalg.norm(readings - np.median(readings, axis=0), axis=1)
    spread = np.sqrt(np.mean(np.minimum(apart, np.percentile(apart, 99)) ** 2)) or apart.max()
    if not spread:
        return readings[:1]
    readings = readings[np.sort(np.unique(readings, axis=0, return_index=True)[1])]
    cells = np.unique(np.floor(readings / (_CELL * spread)), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(cells, kind="stable")
    rank = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    kept = np.sort(order[rank < _PER_CELL])
    return readings[kept[:: -(-len(kept) // _MOST)]]


def _span(readings: Array, random: np.random.Generator) -> Array:
    a, b, c = readings[random.integers(len(readings), size=(3, _TRIES))]
    normals = np.cross(b - a, c - a)
    sizes = np.linalg.norm(normals, axis=1)
    if not sizes.any():
        raise InsError(f"The readings lie on one line, so the magnetometer hardly turned. {_HOW}")
    normals, a = normals[sizes > 0] / sizes[sizes > 0, None], a[sizes > 0]
    off = np.abs(readings @ normals.T - (a * normals).sum(axis=1))
    off = off[:, np.argmin(np.median(off, axis=0))]
    near = readings[off <= _OUTLIER * _SIGMA_PER_MEDIAN * np.median(off) + _ROUNDING * off.max()]
    _, spreads, axes = np.linalg.svd(near - near.mean(axis=0), full_matrices=False)
    return np.asarray(axes[:2]) if spreads[2] < _FLAT * np.hypot(*spreads[:2]) else np.eye(3)


def _rough_sphere(points: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Of those through a few points, the one with the least median miss."""
    size = points.shape[1]
    drawn = points[random.integers(len(points), size=(_TRIES, 2 * size))]
    design = np.concatenate([2 * drawn, np.ones((_TRIES, 2 * size, 1))], axis=2)
    centres = (np.linalg.pinv(design) @ (drawn**2).sum(axis=2)[..., None])[:, :size, 0]
    distances = np.linalg.norm(points[:, None] - centres, axis=2)
    radii = np.median(distances, axis=0)
    best = np.argmin(np.median(np.abs(distances - radii), axis=0))
    return centres[best], np.eye(size) / max(radii[best], _ROUNDING)


def _shapes(size: int, soft: bool) -> Array:
    """The matrices of which the shape is a sum."""
    if not soft:
        return np.eye(size)[None]
    pairs = itertools.combinations_with_replacement(np.eye(size), 2)
    return np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs])


def _refined(points: Array, centre: Array, shape: Array, soft: bool) -> tuple[Array, Array, Array]:
    """Gauss-Newton steps towards |shape @ (point - centre)| = 1, without the outliers."""
    size, shapes = points.shape[1], _shapes(points.shape[1], soft)
    for _ in range(_ROUNDS):
        centred = points - centre
        lengths = np.maximum(np.linalg.norm(centred @ shape, axis=1), _ROUNDING)
        directions, miss = centred @ shape / lengths[:, None], lengths - 1
        sound = np.abs(miss) <= _OUTLIER * _SIGMA_PER_MEDIAN * np.median(np.abs(miss)) + _ROUNDING
        of_shape = np.einsum("ni,kij,nj->nk", directions, shapes, centred)
        # As distances among the points, or an ever larger sphere would fit ever better.
        slopes = np.hstack([-directions @ shape, of_shape])
        slopes[:, size:] -= np.outer(
            miss, np.einsum("ij,kji->k", np.linalg.pinv(shape), shapes) / size
        )
        step = np.linalg.lstsq(slopes[sound], -miss[sound], rcond=None)[0]
        centre, shape = centre + step[:size], shape + np.tensordot(step[size:], shapes, 1)
    return centre, shape, sound


def _every_direction(size: int) -> Array:
    index = np.arange(_PATCHES[size]) + 0.5
    if size == 2:
        angle = index * 2 * np.pi / len(index)
        return np.column_stack([np.cos(angle), np.sin(angle)])
    height, angle = 1 - 2 * index / len(index), index * np.pi * (3 - 5**0.5)  # Fibonacci's spiral
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _seen(centred: Array) -> tuple[Array, float]:
    """A direction for each patch that the points fall in, and the share of those patches."""
    every = _every_direction(centred.shape[1])
    firsts = np.unique(np.argmax(centred @ every.T, axis=1), return_index=True)[1]
    seen = centred[firsts]
    return seen / np.linalg.norm(seen, axis=1)[:, None], len(firsts) / len(every)


def _dilution(seen: Array, soft: bool) -> float:
    def information(directions: Array) -> Array:
        shapes = _shapes(directions.shape[1], soft)
        rows = np.hstack([directions, np.einsum("ni,kij,nj->nk", directions, shapes, directions)])
        return np.asarray(rows.T @ rows / len(rows))

    ratio = np.linalg.solve(information(_every_direction(seen.shape[1])), information(seen))
    return float(max(np.linalg.eigvals(ratio).real.min(), _ROUNDING) ** -0.5)
