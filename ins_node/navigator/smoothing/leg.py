"""Smooths one leg: the samples from where an alignment began until the next one does.

The second run starts where the first did, and the backward pass returns to there. The samples
before that get a run of their own, whose backward pass begins from what the other has found.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ins_node._records import Records
from ins_node._types import Array
from ins_node.aids.situation import NEVER_NS, NO_HEADING
from ins_node.config.parameters import Config
from ins_node.geometry.arrays import exp_each, multiply_each
from ins_node.geometry.vector import conjugate, multiply, quat
from ins_node.inertial import backward
from ins_node.inertial.backward import Errors, Steps
from ins_node.inertial.states import ATTITUDE, CORE, GYRO, MOVING, POSITION, VELOCITY
from ins_node.navigator import loop
from ins_node.navigator.hypothesis import HYPOTHESIS, Hypothesis
from ins_node.navigator.output.solution import SOLUTION
from ins_node.navigator.output.writing import Output
from ins_node.navigator.smoothing import rows, seams, starts
from ins_node.navigator.smoothing.epochs import EPOCH, as_words
from ins_node.navigator.smoothing.hindsight import Hindsight
from ins_node.navigator.smoothing.journal import Journal
from ins_node.navigator.smoothing.second_run import SecondRun
from ins_node.navigator.smoothing.spool import Reader, Spool, Stretch, joined, picked

_SETTLED_NS = 2_000_000_000  # by then an aid that was heard has stated its doubts
_ROWS_AT_ONCE = 2048


@dataclass
class Leg:
    """As the first run has left it."""

    pass_number: int
    samples: Stretch
    events: Stretch
    start: Hypothesis  # of its last engine
    start_ns: int
    rest: starts.Rest | None  # at its first sample
    learnt: starts.Learnt
    hindsight: Hindsight = field(default_factory=Hindsight)


def _correct(epochs: Array, errors: Errors) -> None:
    mean, covariance = errors
    epochs["q_ep"] = multiply_each(exp_each(mean[:, :VELOCITY]), epochs["q_ep"])
    epochs["velocity_e"] -= mean[:, VELOCITY:POSITION]
    epochs["position_e"] -= mean[:, POSITION:GYRO]
    epochs["estimate"][:, MOVING:] -= mean[:, MOVING:CORE]
    epochs["covariance"] = covariance[:, :MOVING, :MOVING]
    epochs["variance"] = np.maximum(covariance.diagonal(axis1=1, axis2=2)[:, :CORE], 0.0)


def _errors_beside(epoch: Array, better: Array) -> Array:
    errors = epoch["estimate"] - better["estimate"]
    w, *axis = multiply(quat(better["q_ep"]), conjugate(quat(epoch["q_ep"])))
    errors[ATTITUDE:VELOCITY] = np.copysign(2.0, w) * np.array(axis)
    errors[VELOCITY:POSITION] = epoch["velocity_e"] - better["velocity_e"]
    errors[POSITION:GYRO] = epoch["position_e"] - better["position_e"]
    return np.asarray(errors)


class Smoothing:
    """One use: `solutions`."""

    def __init__(
        self, leg: Leg, config: Config, folder: Path | None, progress: Callable[[int], None]
    ) -> None:
        """`progress` is told of samples as they are run through, and again as they are written."""
        self._leg, self._config, self._folder, self._progress = leg, config, folder, progress
        self._start, hindsight = starts.mended(leg.start, leg.hindsight, leg.learnt), leg.hindsight
        placed_ns = NEVER_NS if hindsight.placed is None else int(hindsight.placed["stamp_ns"])
        heard = {"position_ned_m2": placed_ns, "heading_rad2": hindsight.north_ns, "tilt_rad2": 0}
        self._doubts = seams.Doubts(
            {name: max(ns, leg.start_ns) + _SETTLED_NS for name, ns in heard.items()},
            hindsight.false_tracks,
            leg.learnt.imu_late_s,
        )
        limits_m = leg.start["situation"]["position_limit_m"]
        self._limits_m = limits_m if hindsight.placed is None else limits_m[1]
        self._earliest: tuple[Array, Array] | None = None  # epoch so far, and its covariance

    def solutions(self, output: Records[Output]) -> Iterator[Array]:
        leg, samples = self._leg, self._leg.samples
        with closing(Spool(EPOCH, self._folder)) as smoothed:  # from the last to the first
            self._smooth(self._start, samples.between(leg.start_ns - 1, -NEVER_NS), smoothed)
            before = samples.between(NEVER_NS, leg.start_ns)
            if self._earliest and len(before) > 1:
                early = starts.earlier(self._start, self._earliest[0], before, leg.rest)
                self._smooth(early, before, smoothed)
            yield from self._written(smoothed, output)

    def _smooth(self, start: Hypothesis, samples: Stretch, smoothed: Spool) -> None:
        leg, leads_up, steps = self._leg, self._earliest is not None, seams.Steps()
        with closing(Journal(int(start["estimator"]["size"]), self._folder)) as journal:
            run = SecondRun(self._config, start, journal)
            run.go(samples, leg.events, leg.hindsight, self._progress)
            if leads_up and run.trouble != loop.RUNNING:
                return
            del run
            for number, (epochs, covariance) in enumerate(self._backward(journal)):
                steps.spread(epochs)
                self._doubts.carry_back(epochs)
                situations = epochs["situation"]
                situations["position_limit_m"] = self._limits_m
                if leads_up and not self._has_heading:
                    situations["heading_source"] = NO_HEADING
                self._earliest = epochs[0].copy(), covariance[:CORE, :CORE]
                known = leads_up and number == 0  # its last epoch is the other run's first
                smoothed.add(picked(epochs, slice(None, None, -1))[known:])

    @property
    def _has_heading(self) -> bool:
        return bool(self._start["situation"]["heading_source"] != NO_HEADING)

    def _backward(self, journal: Journal) -> Iterator[tuple[Array, Array]]:
        """Blocks of smoothed epochs from the last to the first, each with its first covariance."""
        after: tuple[Steps, Errors] | None = None  # the step to the epoch that follows, and its own
        for epochs, covariances, steps in journal.backward():
            if after is None:
                last = self._last_errors(epochs[-1], covariances[-1])
                size = len(last.mean)
                after = (
                    Steps(np.eye(MOVING, CORE)[None], covariances[-1:], np.zeros((1, size))),
                    last,
                )
            onward = Steps(*(np.concatenate([own[1:], more]) for own, more in zip(steps, after[0])))
            errors = backward.go_back(covariances, onward, after[1])
            after = Steps(*(part[:1] for part in steps)), Errors(*(part[0] for part in errors))
            _correct(epochs, errors)
            yield epochs, errors.covariance[0]

    def _last_errors(self, epoch: Array, covariance: Array) -> Errors:
        if self._earliest is None:
            return Errors(np.zeros(len(covariance)), covariance)
        better, its_covariance = self._earliest
        return backward.given(covariance, Errors(_errors_beside(epoch, better), its_covariance))

    def _written(self, smoothed: Spool, output: Records[Output]) -> Iterator[Array]:
        if self._earliest is None:
            return
        scratch = np.zeros(1, HYPOTHESIS)
        scratch[0] = self._start
        scratch["estimator"]["strapdown"]["ned"], scratch["estimator"]["corrected"] = False, True
        first_ns = int(self._earliest[0]["stamp_ns"])
        reader = Reader(self._leg.samples.between(first_ns - 1, -NEVER_NS))
        at_once = max(_ROWS_AT_ONCE * smoothed.count // len(self._leg.samples), 1)
        epochs, samples = smoothed.pop(1), reader.until(first_ns)
        stamps_ns = samples["stamp_ns"]  # that still need a row
        while True:
            epochs = joined(epochs[-1:], picked(smoothed.pop(at_once), slice(None, None, -1)))
            samples = joined(samples[-1:], reader.until(int(epochs["stamp_ns"][-1])))
            stamps_ns = np.append(stamps_ns, samples["stamp_ns"][1:][~samples["invented"][1:]])
            solutions = np.zeros(len(stamps_ns), SOLUTION)
            written = rows.write(
                solutions,
                stamps_ns,
                round(self._leg.learnt.imu_late_s * 1e9),
                output,
                scratch,
                as_words(scratch)[0],
                epochs,
                as_words(epochs),
                len(epochs) - (1 if smoothed.count else 0),
                samples,
                np.empty((len(samples), rows.PATH_WIDTH)),
            )
            self._progress(len(samples) - 1)
            stamps_ns = stamps_ns[written:]
            if written:
                yield solutions[:written]
            if not smoothed.count:
                return
