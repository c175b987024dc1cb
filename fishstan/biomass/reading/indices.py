"""Choosing the indices: a column is used on evidence, and its numbers must bear that out.

One that the numbers rule out is left out, with a note. One that is in doubt becomes a question.
"""

import itertools
import re

import numpy as np

from fishstan.biomass.reading import evidence as _evidence
from fishstan.biomass.reading.choices import listed
from fishstan.biomass.reading.layout import Layout
from fishstan.errors import DataError
from fishstan.tables import limits
from fishstan.tables import names as _names

_STANDARDIZED = re.compile("stand|std|padroniz", re.IGNORECASE)


class _Candidates:
    """The columns of a table that may be indices. `named` say so themselves; `vouched` have other columns do so."""

    def __init__(self, layout: Layout, catches: Layout, errors: list[str]) -> None:
        self.layout, self.numbers, self.wide = layout, layout.numbers, "catch" in layout.holds
        self.catches = layout.beside(catches, catches.catch)
        if len(self.catches) > 1:
            self.catches[" + ".join(self.catches)] = np.nansum(list(self.catches.values()), axis=0)
        self.catches |= layout.beside(layout, layout.having("catch"))
        for column in layout.having("index"):  # as in year, index, obs: a number for the series beside it
            coded = _evidence.is_code(values := self.numbers(column)) or len(np.unique(values)) == 1
            if coded and _names.key(column) in ("index", "survey") and any(map(_names.is_value, layout.free)):
                layout.rule_out(column, "it holds codes")
        found = layout.having("index", "unknown")
        named = [c for c in found if layout.free[c] == "index" or not self.wide and _names.is_value(c)]
        self.named = named or list(filter(_names.is_rate, found))
        self.vouched = [column for column in found if self._is_vouched_for(column, errors)]

    def _is_vouched_for(self, column: str, errors: list[str]) -> bool:
        """Whether it has SEs or limits, or is the catch divided by the effort."""
        layout, order = self.layout, list(self.layout.table.cells.columns)
        subjects = {"".join(_names.subject(name)) for name in [*errors, *layout.having("se")]}
        right = order[order.index(column) + 1 :][:1]
        return (
            _names.key(column) in subjects
            or column in layout.choices.se_columns
            or (column in layout.limits and not _names.is_aside(column))
            or any(layout.free.get(name) == "se" and not _names.subject(name) for name in right)
            or any(self._is_ratio(column, effort) for effort in layout.having("effort"))
        )

    def _is_ratio(self, column: str, other: str) -> bool:
        return any(_evidence.factor(self.numbers(column), c, over=self.numbers(other)) for c in self.catches.values())

    def follows_catch(self, column: str, closely: float) -> bool:
        return any(
            _evidence.correlation(self.numbers(column), c, changes=True) > closely for c in self.catches.values()
        )

    def disproof(self, column: str) -> str | None:
        """Why the numbers cannot be those of an index."""
        values = self.numbers(column)
        if _evidence.is_constant(values):
            return "it is constant"
        if _evidence.is_signed(values):
            return "it has negative values, as a log or an anomaly does"
        for name, catch in self.catches.items():
            if _evidence.factor(values, catch):
                return f"it is a multiple of the catch in {name!r}"
        for index in self.named if column not in self.named else ():
            if self._is_ratio(index, column):
                return f"it is the catch divided by {index!r}, and so an effort"
        return None

    def doubt_by_name(self, column: str, others: list[str]) -> str | None:
        named = [other for other in others if other in self.named]
        if _names.is_blank(column):
            return "it has no name"
        if re.sub(r" \[\d+\]$", "", column) in others:
            return "two columns share a name"
        if {"nominal", "raw"} & set(_names.words(column)) and (better := list(filter(_STANDARDIZED.search, others))):
            return f"it may be the same data as {better[0]!r}"
        if column in self.vouched or column in self.layout.shape.roles:
            return None
        for other in others:  # in a table of indices alone, JPN_LL and JPN_LL_early are both indices
            if _names.extends(column, other) and (self.wide or other in named or _names.only_asides(column, other)):
                return f"it may only describe {other!r}"
        if _names.only_asides(column) or _names.is_aside(column) and (named or self.wide and others):
            return "its name suggests that it only describes one"
        rivals = named + self.layout.having("effort") if self.wide else list(filter(_names.is_value, named))
        return f"nothing says what it is, beside {rivals[0]!r}" if rivals and column not in self.named else None

    def doubt_by_numbers(self, column: str, others: list[str]) -> str | None:
        """For a column whose name says nothing."""
        values = self.numbers(column)
        if len(seen := values[values > 0]) < _evidence.ENOUGH:
            return None
        if _evidence.is_code(values) or _evidence.is_counter(values):
            return "it looks like a code, a month or a row number"
        if others and re.match("se|sd|cv", _names.key(column)) and np.median(seen) < 0.7:
            return "it looks like a standard error, to be paired in `se_columns`"
        for other in others:
            counts = _evidence.is_whole(seen) and seen.max() < 1000 and not _evidence.is_whole(self.numbers(other))
            if counts and other in self.named and np.array_equal(values > 0, self.numbers(other) > 0):
                return f"it looks like a count of the samples behind {other!r}"
            if self._is_ratio(column, other):
                return f"it is the catch divided by {other!r}, so one of the two is an effort"
        # A fished stock's index mostly falls, and does not jump with the catch as effort does.
        trend = _evidence.correlation(values, np.exp(np.linspace(0, 1, len(values))))
        flat, follows = seen.max() < 1.3 * seen.min(), self.follows_catch(column, 0.7)
        if self.wide:
            doubtful = flat or follows or trend > -0.3 and len(self.layout.figures.index.unique(0)) == 1
        else:
            follows = follows and _evidence.is_whole(seen) or not others and self.follows_catch(column, 0.85)
            doubtful = follows and trend > 0.5 or flat and bool(self.named)
        return "neither its name nor its numbers tell it from an effort or a covariate" if doubtful else None

    def doubts_together(self, found: list[str]) -> dict[str, str]:
        """Columns that only repeat others: limits with no such name, the parts of a total, and copies."""
        numbers, sure, doubts = {c: self.numbers(c) for c in found}, {*self.named, *self.vouched}, dict[str, str]()
        for trio in zip(found, found[1:], found[2:], strict=False):
            low, middle, high = trio = sorted(trio, key=lambda column: np.nansum(numbers[column]))  # type: ignore[assignment]
            if not {low, high} <= sure and _evidence.look_like_limits(*(numbers[column] for column in trio)):
                doubts |= dict.fromkeys(
                    (low, high), f"it looks like a limit of {middle!r}, to be called lower or upper"
                )
        for column in found:
            for part in _evidence.parts_of(column, numbers):
                doubts[part] = f"{column!r} is the sum of it and others, so use either the parts or the sum"
        for first, second in itertools.combinations(sorted(found, key=lambda column: column not in sure), 2):
            if not {first, second} & doubts.keys() and _evidence.factor(numbers[second], numbers[first]):
                if second in sure:
                    end = " is a multiple of another index. If they are the same data, keep one with `index_columns`."
                    self.layout.notes.warn(f"{self.layout.source}: ", repr(second), end)
                else:
                    doubts[second] = f"it is a multiple of {first!r}"
        return doubts


def _find_limits(layout: Layout, series: list[str]) -> None:
    """Pairs of columns that are named as confidence limits, and do lie either side of a series."""
    named = [c for c in layout.having("index", "unknown", "not data", "catch") if _names.side(c) != ("", None)]
    for pair in filter(lambda pair: _names.are_limits(*pair), itertools.permutations(named, 2)):
        low, high = map(layout.numbers, pair)
        inside = [c for c in series if c not in (*pair, *layout.reasons, *itertools.chain(*layout.limits.values()))]
        inside = [column for column in inside if _evidence.brackets(low, layout.numbers(column), high)]
        inside = [column for column in inside if set(_names.words(column)) <= set(_names.words(pair[0]))] or inside
        if inside and set(pair) <= layout.free.keys():
            owner = min(inside, key=lambda column: min(_evidence.lopsidedness(low, layout.numbers(column), high)))
            for column in pair:
                layout.rule_out(column, f"it is a confidence limit of {owner!r}")
            layout.limits.setdefault(owner, (pair[0], pair[1]))


def _ask(layout: Layout, doubts: dict[str, str]) -> None:
    if layout.index:
        cure = f"To go without, give index_columns={layout.index!r}. Add to it only a separate measure of abundance."
    else:
        cure = "Name a measure of abundance in `index_columns`, and fishing effort in `effort_columns`. "
        cure += f"To go without, give {layout.ignoring(list(doubts))}."
    reasons = "".join(f"\n  {column!r}: {reason}." for column, reason in list(doubts.items())[:20])
    layout.ask(
        f"{layout.source}: it is not clear whether {listed(list(doubts))} is an abundance index. {cure}{reasons}"
    )


def choose_indices(layout: Layout, catches: Layout, errors: list[str]) -> None:
    """`errors` are the columns of the SE table."""
    asked, start = list(layout.choices.index_columns), f"{layout.source}: "
    if len(found := asked or layout.having("index", "unknown")) > limits.MAX_INDICES:
        raise DataError(f"{layout.source} has {len(found)} indices; the limit is {limits.MAX_INDICES}.")
    _find_limits(layout, found + layout.catch + layout.having("catch", "not data"))
    judge, doubts = _Candidates(layout, catches, errors), {}
    if asked:
        layout.index = layout.take(asked)
        for column in asked:
            if reason := judge.disproof(column) or "it is named as effort" * (layout.roles.get(column) == "effort"):
                layout.notes.warn(start, repr(column), f" was used as an index, as asked, though {reason}.")
        return
    found = layout.having("index", "unknown")
    if found == judge.named != [] and all(set(x[~np.isnan(x)]) == {1} for x in map(judge.numbers, found)):
        layout.index = layout.take(found)
        layout.notes.say(f"{start}{listed(found)} holds only ones, so it can only mark years for a simulation.")
        return
    for column in found:
        if (disproof := judge.disproof(column)) and column in judge.named:
            doubts[column] = disproof
        elif disproof:
            layout.rule_out(column, disproof)
    found = layout.having("index", "unknown")
    doubts |= judge.doubts_together([column for column in found if column not in doubts])
    guesses = [column for column in found if column not in (*judge.named, *judge.vouched)]
    for column in found:
        others = [other for other in found if other != column]
        doubt = judge.doubt_by_name(column, others) or column in guesses and judge.doubt_by_numbers(column, others)
        doubts = {column: doubt} | doubts if doubt else doubts
    if doubts and judge.wide:
        doubts = dict.fromkeys(guesses, "nothing says what it is") | doubts
    layout.index = [column for column in layout.take(found) if column not in doubts]
    if doubts:
        _ask(layout, {column: doubts[column] for column in found if column in doubts})
    for column in found:  # survey_cost has the name of an index, but does not move as the others do
        links = [_evidence.correlation(judge.numbers(column), judge.numbers(c)) for c in found if c != column]
        if column not in (*guesses, *judge.vouched) and _names.is_qualified(column) and links and np.max(links) < 0.3:
            layout.notes.warn(
                start, repr(column), " is unlike the other indices. `index_columns` confirms that it is one."
            )
    for column in guesses:
        if judge.wide or len(found) > 1 or judge.follows_catch(column, 0.8):
            end = " taken as abundance indices, though no name says so. Name indices in `index_columns`, and effort"
            layout.notes.warn(start, repr(column), f"{end} in `effort_columns`.")
