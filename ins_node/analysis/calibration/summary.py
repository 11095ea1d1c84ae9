"""A fit as parameters, and in words."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.aids.magnetometer_input import MICROTESLA
from ins_node.analysis.calibration.fit import Fit
from ins_node.analysis.calibration.readings import Readings

_UPRIGHT = math.cos(math.radians(15.0))  # of the axis that it turned about
_LIKE_EARTH = 0.25  # a strength further from the model's is in another unit, or another field
_ROUGH = 0.05  # scatter that leaves the heading good to some degrees only
_MOST_OUTLIERS = 0.05


def completed(fit: Fit, readings: Readings) -> tuple[Fit, list[str]]:
    """With the iron that a flat fit cannot see, where the model gives it, and what to know."""
    notes, earth = [], readings.earth
    expected = earth.level_tesla if fit.is_flat else math.hypot(earth.level_tesla, earth.down_tesla)
    like_earth = abs(fit.radius - expected) < _LIKE_EARTH * expected
    if fit.is_flat and fit.readings.all(axis=1).any():  # it has three axes
        normal = np.cross(*fit.axes)
        upright = float(normal @ readings.down)
        notes.append("It turned about one axis only, which hides the iron along that axis. ")
        if like_earth and abs(upright) > _UPRIGHT:
            along = np.mean(fit.readings[fit.sound] @ normal) - np.sign(upright) * earth.down_tesla
            fit = dataclasses.replace(fit, hard_iron=fit.hard_iron + along * normal)
            notes[-1] += "The World Magnetic Model gave that part."
        else:
            notes[-1] += "That part is left at 0, which serves a vehicle that stays level."
            if not expected:
                notes[-1] += " With the place and the World Magnetic Model, it would be found."
    if not fit.has_soft_iron:
        notes.append("The motion did not cover enough for soft iron, so only hard iron is fitted.")
    if expected and not like_earth:
        notes.append(
            f"The Earth's field there gives {expected / MICROTESLA:.1f} uT. Check that the unit is "
            "tesla, and that there is no steel nearby."
        )
    if fit.scatter(fit.corrected()) > _ROUGH or np.mean(~fit.sound) > _MOST_OUTLIERS:
        notes.append(
            "The fit is rough. Record away from steel, with the motors in one state, or choose a "
            "quiet stretch with --start and --end."
        )
    return fit, notes


def parameters(fit: Fit) -> dict[str, Any]:
    def rounded(values: Array) -> list[float]:
        return [float(f"{value:.6g}") + 0.0 for value in values]

    soft_iron = fit.soft_iron.round(5)
    return {
        "magnetometer.enabled": True,
        "magnetometer.hard_iron": rounded((fit.hard_iron / MICROTESLA).round(4)),
        "magnetometer.soft_iron_diagonal": rounded(np.diag(soft_iron)),
        "magnetometer.soft_iron_off_diagonal": rounded(soft_iron[np.triu_indices(3, 1)]),
    }


def summary(fit: Fit, readings: Readings, notes: list[str]) -> str:
    x, y, z = fit.hard_iron / MICROTESLA
    stretches = np.linalg.eigvalsh(fit.axes @ fit.soft_iron @ fit.axes.T)
    soft = f"the longest axis is {stretches[-1] / stretches[0] - 1:.1%} longer than the shortest"
    lines = [
        f"Readings   {len(readings.fields)}, thinned to {len(fit.readings)}, of which "
        f"{np.count_nonzero(~fit.sound)} are outliers",
        f"Coverage   {fit.coverage:.0%} of {'a circle' if fit.is_flat else 'all directions'}",
        f"Hard iron  {x:.4g}, {y:.4g}, {z:.4g} uT",
        f"Soft iron  {soft if fit.has_soft_iron else 'not fitted'}",
        f"Strength   {fit.radius / MICROTESLA:.4g} uT{' in the plane' if fit.is_flat else ''}",
        f"Scatter    {fit.scatter(fit.raw()):.1%} of the strength before, and "
        f"{fit.scatter(fit.corrected()):.1%} after",
    ]
    return "\n".join([*lines, *(f"\n{textwrap.fill(note, 100)}" for note in notes), ""])
