"""A leg as the first run has left it, and the way to run through a part of it again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from ins_node.config.parameters import Config
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.navigator import loop
from ins_node.navigator.smoothing import starts
from ins_node.navigator.smoothing.backward_pass import Block, backward_pass
from ins_node.navigator.smoothing.forward_pass import ForwardPass
from ins_node.navigator.smoothing.journal import Journal
from ins_node.navigator.smoothing.second_run import SecondRun
from ins_node.navigator.smoothing.spool import Stretch
from ins_node.navigator.startup.learnt import Learnt


@dataclass
class Leg:
    """The samples from where an alignment began until the next one does."""

    pass_number: int
    samples: Stretch
    events: Stretch
    start: Hypothesis  # of its last engine
    start_ns: int
    rest: starts.Rest | None  # at its first sample
    learnt: Learnt
    prior: Hypothesis | None = None  # for the initializer, if the first run needed that at first
    forward_pass: ForwardPass = field(default_factory=ForwardPass)


@dataclass
class Runs:
    leg: Leg
    config: Config
    folder: Path | None
    progress: Callable[[int], None]  # is told of samples as they are run through

    def there_and_back(
        self, start: Hypothesis, samples: Stretch, sequel: Block | None = None
    ) -> Iterator[Block]:
        """From the last block to the first. A `sequel` begins at the last sample."""
        size = int(start["estimator"]["size"])
        with closing(Journal(size, self.folder)) as journal:
            run = SecondRun(self.config, start, journal)
            run.go(samples, self.leg.events, self.leg.forward_pass, self.progress)
            if sequel is None or run.trouble == loop.RUNNING:
                yield from backward_pass(journal, sequel)
