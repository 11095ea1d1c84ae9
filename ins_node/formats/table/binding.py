"""Decides which column of a table is which: by a logger's layout, by a flag, or by name."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ins_node.errors import InsError
from ins_node.formats.table import guess, layout
from ins_node.formats.table import header as headers
from ins_node.formats.table import sample as samples
from ins_node.formats.table.layout import CLOCK_NAMES, Layout, Pick, Wanted
from ins_node.formats.table.lines import line_error
from ins_node.formats.table.sample import Sample

PLAIN = Layout("table", "", "")
_DATE_NAMES = {"date": ["utc_date"]}


class Binding(NamedTuple):
    layout: Layout
    sample: Sample
    picks: dict[str, Pick]
    hinted: frozenset[str] = frozenset()  # the names that may be dropped


def bind(path: Path, head: Sequence[str], wanted: Wanted) -> Binding:
    """Raises InsError, with a guess at the flag that would mend it."""
    given = _given(wanted)
    titled = [(one, s) for s in samples.headed(head) for one in wanted.layouts if _marks(one, s)]
    known, lacking = _by_layout(path, titled, given, wanted)
    if known:
        return known
    if given:
        return _by_flag(path, head, given, wanted)
    try:
        header = headers.find_header(path, head, wanted.choices, wanted.optional, wanted.topic)
    except headers.NoHeaderError as error:
        sample = samples.loose(head)
        if sample and not sample.titled:
            bare = [(one, sample) for one in wanted.layouts if not one.marks]
            # With no titles to go by, a layout that lacks what is wanted was a wrong guess.
            if known := _by_layout(path, bare, [], wanted)[0]:
                return known
        if lacking:
            missing = ", ".join(_lacks(wanted, lacking.picks))
            raise InsError(
                f"{path} is laid out as {lacking.layout.name} writes it, and has no column for "
                f"{missing}. {lacking.layout.advice}".strip()
            ) from None
        raise InsError(f"{error} {cure(sample, wanted) if sample else ''}".strip()) from None
    sample = Sample(head, header.line, header.delimiter, header.titles)
    return _with_hints(sample, _as_picks(header.columns), wanted)


def cure(sample: Sample, wanted: Wanted) -> str:
    sample = _under_a_comment(sample)
    found = headers.columns_in(sample.titles, wanted.choices, {}, wanted.topic)[0]
    known = {name: one[0].position for name, one in found.items() if len(one) == 1}
    text = guess.flag(sample, wanted, known)
    return f"Say which column is which, and in what unit. Check this guess: {text}"


def _marks(one: Layout, sample: Sample) -> bool:
    return bool(one.marks) and sample.has(one.marks)


def _lacks(wanted: Wanted, picks: Mapping[str, Pick]) -> list[str]:
    return ["time"] * ("time" not in picks and "ticks" not in picks) + wanted.lacks(picks)


def _given(wanted: Wanted) -> list[Pick]:
    try:
        given = layout.picks(wanted.columns)
    except ValueError as error:
        raise InsError(f"{wanted.flag}: {error}.") from None
    for pick in given:
        if pick.name not in (*CLOCK_NAMES, *wanted.names):
            names = ", ".join(["time", "date", "week", *wanted.names])
            raise InsError(f"{wanted.flag}: {pick.name!r:.80} is not one of the names: {names}.")
        if guess.UNKNOWN in (pick.title, pick.unit[:1]):
            raise InsError(f"{wanted.flag}: fill in the {guess.UNKNOWN} of {pick.name}.")
    return given


def _placed(path: Path, given: Iterable[Pick], sample: Sample, flag: str) -> dict[str, Pick]:
    picks = {}
    for pick in given:
        if pick.title:
            if not (found := layout.placed(pick, sample, by_user=True)):
                raise InsError(
                    f"{flag} names the column {pick.title!r:.80}, which {path} lacks. "
                    f"It has {', '.join(sample.titles):.300}."
                )
            picks[pick.name] = found
    return picks


def _by_layout(
    path: Path, candidates: Iterable[tuple[Layout, Sample]], given: list[Pick], wanted: Wanted
) -> tuple[Binding | None, Binding | None]:
    """The first that has what is wanted, and one that was recognised but has not."""
    lacking = None
    for candidate in candidates:
        try:
            refine = candidate[0].refine
            if not (refined := refine(*candidate) if refine else candidate):
                continue
        except ValueError as error:
            raise InsError(f"{path} is from {candidate[0].name}, but {error}.") from None
        one, sample = refined
        picks = layout.taken_from(one, sample, wanted.names)
        for pick in given:  # a time of the user's replaces all the parts of the logger's
            for name in CLOCK_NAMES[:-1] if pick.name == "time" else [pick.name]:
                picks.pop(name, None)
        picks |= _placed(path, given, sample, wanted.flag)
        if _lacks(wanted, picks):
            lacking = lacking or Binding(one, sample, picks)
        elif picks.keys() - set(CLOCK_NAMES):
            return Binding(one, sample, picks), None
    return None, lacking


def _by_flag(path: Path, head: Sequence[str], given: list[Pick], wanted: Wanted) -> Binding:
    titles = [pick.title for pick in given if pick.title not in ("", layout.ROW)]
    named = [title for title in titles if not title.isdecimal()]
    fitting = (s for s in samples.headed(head) if all(s.position(t) is not None for t in named))
    sample = (next(fitting, None) if named else None) or samples.loose(head)
    if sample is None:
        raise InsError(f"{path} has no rows of numbers in its first {len(head)} lines.")
    sample = _under_a_comment(sample)
    picks = _placed(path, given, sample, wanted.flag)
    taken = {pick.position for pick in picks.values()}
    rest = ["" if at in taken else title for at, title in enumerate(sample.titles)]
    spoken = {pick.name for pick in given}
    choices = [{n: also for n, also in one.items() if n not in spoken} for one in wanted.choices]
    found = headers.columns_in(rest, choices, wanted.optional, wanted.topic)[0]
    found = {name: one for name, one in found.items() if name not in spoken}
    picks = _as_picks(headers.unambiguous(path, sample.line, found)) | picks
    if missing := _lacks(wanted, picks):
        cause = f"there is no column for {', '.join(missing)}. Add that to {wanted.flag}"
        raise line_error(path, max(sample.line, 1), cause)
    return _with_hints(sample, picks, wanted, spoken)


def _under_a_comment(sample: Sample) -> Sample:
    """numpy writes the header as a comment."""
    titles = headers.titles_in("".join(sample.head[: sample.line][-1:]), sample.delimiter)
    if sample.titled or len(titles) != len(sample.titles):
        return sample
    return dataclasses.replace(sample, titles=titles, titled=True)


def _as_picks(columns: Mapping[str, headers.Column]) -> dict[str, Pick]:
    return {name: Pick(name, c.title, c.unit, 1.0, c.position) for name, c in columns.items()}


def _with_hints(
    sample: Sample, picks: dict[str, Pick], wanted: Wanted, spoken: Iterable[str] = ()
) -> Binding:
    hints = {**wanted.hints, **_DATE_NAMES}
    hints = {name: also for name, also in hints.items() if name not in {*picks, *spoken}}
    taken = {pick.position for pick in picks.values()}
    found = _as_picks(headers.first_of_each(sample.titles, hints, taken))
    return Binding(PLAIN, sample, picks | found, frozenset(found))
