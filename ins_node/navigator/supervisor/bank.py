"""The hypotheses that run side by side while a question is open. The first is the leader."""

from __future__ import annotations

from typing import TypedDict

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node._types import Array
from ins_node.navigator.hypothesis import Hypothesis, copy_words

SIZE = (
    8  # so that in a search one starts within 23 degrees of the truth, where the filter is linear
)
NO_QUESTION, SEARCH, DISPUTE = range(3)


class Bank(TypedDict):
    stamp_ns: int
    count: int
    question: int
    spread_rad: float  # in a search: of the others' headings about the leader's
    # In a dispute
    source: int
    exclusion: int  # its place: 0 while it leads
    lead_s: float  # the evidence for the believer
    share: float  # of the squared separation, in the published variance
    peak_innovation: float  # of the source from the sceptic
    failed: bool  # the believer has had to start again
    travelling: bool  # when it began
    # For a smoother, of the last epoch that it kept: see `steps`
    step_ns: int
    step_modes: int


@kernel
def copy_bank(to: Bank, to_words: Array, bank: Bank, words: Array) -> None:
    to["stamp_ns"], to["count"], to["question"] = bank["stamp_ns"], bank["count"], bank["question"]
    to["spread_rad"], to["source"], to["exclusion"] = (
        bank["spread_rad"],
        bank["source"],
        bank["exclusion"],
    )
    to["lead_s"], to["share"] = bank["lead_s"], bank["share"]
    to["peak_innovation"] = bank["peak_innovation"]
    to["failed"], to["travelling"] = bank["failed"], bank["travelling"]
    for i in range(bank["count"]):
        copy_words(to_words[i], words[i])


@kernel
def swap(hypotheses: Records[Hypothesis], words: Array, other: int) -> None:
    """Give another the lead."""
    for to, source in ((SIZE, 0), (0, other), (other, SIZE)):  # through the spare slot
        copy_words(words[to], words[source])
    hypotheses[0]["estimator"]["corrected"] = True
