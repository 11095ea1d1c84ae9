"""The backward pass: corrects each epoch of a journal by all that came after it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ins_node._threads import ahead
from ins_node._types import Array
from ins_node.filter import backward
from ins_node.filter.backward import Errors, Links, Steps
from ins_node.geometry.arrays import exp_each, multiply_each, unrotate_each
from ins_node.geometry.vector import conjugate, multiply, quat
from ins_node.inertial.states import (
    ACCEL,
    ATTITUDE,
    CORE,
    GYRO,
    GYRO_SCALE,
    MOVING,
    POSITION,
    VELOCITY,
)
from ins_node.navigator.smoothing import seams
from ins_node.navigator.smoothing.journal import Journal

_NO_PAST_NS = 1_000_000_000  # a start that is lost this soon never knew its velocity


class Block(NamedTuple):
    epochs: Array  # smoothed, in order of time
    covariance: Array  # of the first


def _correct(epochs: Array, errors: Errors) -> None:
    """As `update.fuse` does, since the heading can be off by degrees."""
    mean, covariance = errors
    up = epochs["position_e"] / np.linalg.norm(epochs["position_e"], axis=1, keepdims=True)
    yaw = up * (up * mean[:, :VELOCITY]).sum(axis=1, keepdims=True)
    tilt = mean[:, :VELOCITY] - yaw
    tilt_p = unrotate_each(epochs["q_ep"], tilt)
    epochs["q_ep"] = multiply_each(exp_each(yaw), multiply_each(exp_each(tilt), epochs["q_ep"]))
    step_e = mean[:, VELOCITY:POSITION]
    epochs["velocity_e"] -= step_e + 0.5 * np.cross(yaw, step_e)
    epochs["position_e"] -= mean[:, POSITION:GYRO]
    epochs["estimate"][:, MOVING:] -= mean[:, MOVING:CORE]
    # A bias that was taken for a tilt turns gravity, and must not lengthen it.
    epochs["estimate"][:, ACCEL:GYRO_SCALE] += 0.5 * np.cross(tilt_p, mean[:, ACCEL:GYRO_SCALE])
    epochs["covariance"] = covariance[:, :MOVING, :MOVING]
    epochs["variance"] = np.maximum(covariance.diagonal(axis1=1, axis2=2)[:, :CORE], 0.0)


def _last_errors(epoch: Array, covariance: Array, sequel: Block | None) -> Errors:
    """The aids' own states mean other things in a sequel, so it gives only the IMU's."""
    if sequel is None:
        return Errors(np.zeros(len(covariance)), covariance)
    better = sequel.epochs[0]
    errors = epoch["estimate"] - better["estimate"]
    w, *axis = multiply(quat(better["q_ep"]), conjugate(quat(epoch["q_ep"])))
    errors[ATTITUDE:VELOCITY] = np.copysign(2.0, w) * np.array(axis)
    errors[VELOCITY:POSITION] = epoch["velocity_e"] - better["velocity_e"]
    errors[POSITION:GYRO] = epoch["position_e"] - better["position_e"]
    return backward.given(covariance, Errors(errors, sequel.covariance[:CORE, :CORE]))


def _cut_at_losses(epochs: Array, steps: Steps, from_ns: int) -> None:
    """Unless it stays put, a lost vehicle's tether is a fiction, which must not bend the past."""
    controls, stamps_ns = epochs["control"], epochs["stamp_ns"]
    lost = (controls["lost_ns"] == stamps_ns) & ~controls["stays_put"]
    steps.predicted[lost & (stamps_ns > from_ns + _NO_PAST_NS)] = 0.0  # which gives no gain


def _linked(journal: Journal) -> Iterator[tuple[Array, Array, Links]]:
    """Blocks of epochs from the last to the first, each with its covariances."""
    later: Steps | None = None  # the step to the epoch that follows
    for epochs, covariances, steps in journal.backward():
        _cut_at_losses(epochs, steps, journal.first_ns)
        if later is None:
            no_change = np.eye(*steps.transition.shape[1:])[None]
            later = Steps(no_change, covariances[-1:], np.zeros_like(steps.corrected[:1]))
        onward = Steps(*(np.concatenate([own[1:], more]) for own, more in zip(steps, later)))
        later = Steps(*(part[:1] for part in steps))
        yield epochs, covariances, backward.link(covariances, onward)


def backward_pass(journal: Journal, sequel: Block | None) -> Iterator[Block]:
    """From the last epoch to the first. A `sequel` has been smoothed, and begins at the last."""
    after: Errors | None = None
    spreader = seams.Spreader()
    with closing(ahead(_linked(journal))) as blocks:
        for epochs, covariances, links in blocks:
            after = after or _last_errors(epochs[-1], covariances[-1], sequel)
            errors = backward.go_back(links, after)
            if not (np.abs(errors.mean[:, ATTITUDE:VELOCITY]) < math.pi).all():
                # Far beyond the linear model. The filter's own solution stands, with its own sigma.
                errors = Errors(np.zeros_like(errors.mean), covariances)
            after = Errors(*(part[0] for part in errors))
            _correct(epochs, errors)
            seams.cover_surprises(epochs, covariances, errors.mean)
            spreader.spread(epochs)
            yield Block(epochs, errors.covariance[0])
