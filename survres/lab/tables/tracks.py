"""Tracks with a first and a last time, and the lives and fates that follow from their tree."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from survres.lab.tables.cells import Fault
from survres.lab.tables.fates import Fates
from survres.lab.tables.table import Table
from survres.lab.tables.trees import NO_MOTHER, Tree, first_ancestors
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Mask
from survres.sheets.headings import listing
from survres.words import counted

#: The fate of a track that stops before the film does, until the user says what that means.
STOPPED = "stopped"
_MOST_OVERLAPS = 0.1  # of the daughters. With more, it is the tracker's habit and no mishap.
_MOST_SHOWN = 5
_ROUNDING = 1e-3  # the share of a film's length that may be lost in writing a time down


@dataclass(frozen=True, eq=False)
class Tracks:
    """Tracks, each of which is one row of `table`.

    Attributes:
        table: For a track with a row for each frame, its last row.
        first: The time at which each track begins, which is NaN for an unseen birth.
        last: The time at which it ends.
        fates: The fates that the table states, with "" for none.
        tree: The tracks' mothers, if they are known.
        films: A number for each track's film.
        ids: The tracks' names, for messages.
        steps: The time from one frame to the next in its film, or 0 if the table does not show it.
        is_span: Whether a life has both its first and its last frame, if no tree shows that.
        faults: Rows that cannot be used.
    """

    table: Table
    first: Floats
    last: Floats
    fates: Fates
    tree: Tree | None
    films: Indices
    ids: Column | None
    steps: Floats
    is_span: bool = True
    faults: list[Fault] = field(default_factory=list)

    @cached_property
    def family(self) -> Tree:
        """The `tree`, or one without any mothers."""
        return Tree(np.full(len(self.last), NO_MOTHER)) if self.tree is None else self.tree

    @property
    def are_whole(self) -> Mask:
        """Whether each track goes from one division to the next."""
        return self.family.has_mother & (self.family.daughters > 0)

    @property
    def step(self) -> float:
        """The usual one of the `steps`."""
        return _usual(self.steps)

    @cached_property
    def slack(self) -> Floats:
        """Times closer than this are one frame's, or differ by rounding."""
        times = np.concatenate([self.first, self.last, [math.nan]])
        span = np.fmax.reduce(times) - np.fmin.reduce(times)
        return np.where(self.steps > 0, self.steps / 2, _ROUNDING * np.nan_to_num(span))

    @cached_property
    def delays(self) -> Floats:
        """For each track, the time from its mother's last to its own first, or else NaN."""
        delays, linked = np.full(len(self.first), math.nan), self.family.is_linked
        delays[linked] = self.first[linked] - self.last[self.family.mothers[linked]]
        return delays

    @cached_property
    def gaps(self) -> Floats:
        """What each life lasts beyond last − first: the usual delay of a daughter's track."""
        is_known, is_early = np.isfinite(self.delays), self.delays < -self.slack
        if is_early.sum() > max(1, _MOST_OVERLAPS * is_known.sum()):
            raise InputError(
                f"In {self.table.name}, many tracks begin before their mother's ends: "
                f"{self.examples(is_early)}. Export the tracks so that a mother's ends at her "
                "division and both daughters get new ids. If the rows come from several films, "
                "name their column with --film."
            )
        if not is_known.any():
            return self.steps * self.is_span
        units = np.where(self.steps > 0, self.steps, 1.0)
        gaps = _usual((self.delays / units)[is_known]) * units
        return np.where(gaps > _ROUNDING * self.slack, gaps, 0.0)

    @property
    def lengths(self) -> Floats:
        """How long each life lasts."""
        return self.last - self.first + self.gaps

    def examples(self, which: Mask) -> str:
        """The first few of some tracks, for a message."""
        rows = np.flatnonzero(which)
        if self.ids is None:
            return f"line {self.table.sheet.lines[rows[0]]}"
        return listing([self.ids[row] for row in rows], _MOST_SHOWN)

    def report(self, which: Mask, what: str) -> None:
        """Warn of the tracks of which something odd is true."""
        if count := int(which.sum()):
            tracks = counted(count, "track")
            self.table.warnings.append(f"Odd tree, at {tracks} ({self.examples(which)}): {what}")

    def some(self, kept: Mask) -> "Tracks":
        """Some of the tracks. One whose mother is not among them has none."""
        rows, tree = np.flatnonzero(kept), self.tree
        if tree is not None:
            numbers = np.where(kept, np.cumsum(kept) - 1, NO_MOTHER)
            mothers = tree.mothers.copy()
            mothers[tree.is_linked] = numbers[mothers[tree.is_linked]]
            tree = Tree(mothers[rows])
        arrays = {x: getattr(self, x)[rows] for x in ("first", "last", "fates", "films", "steps")}
        ids = self.ids and replace(self.ids, codes=self.ids.codes[rows])
        faults = [fault.of_rows(rows) for fault in self.faults]
        table = self.table.take(rows)
        return replace(self, table=table, tree=tree, ids=ids, faults=faults, **arrays)

    def joined(self, goes_on: Mask) -> "Tracks":
        """The tracks, with some as the continuations of their mothers, who have no other."""
        if not goes_on.any():
            return self
        tree = self.family
        heads = first_ancestors(np.where(goes_on, tree.mothers, NO_MOTHER))
        whole = replace(self, first=self.first[heads], tree=Tree(tree.mothers[heads]))
        return whole.some(~tree.mothers_of(goes_on))

    def inferred_fates(self, has_clock: bool) -> Fates:
        """The stated fates, and the tree's for the other tracks. Some may be STOPPED."""
        inferred = np.full(len(self.last), STOPPED, dtype="U8")
        if has_clock:
            inferred[self._reach_the_end()] = "censored"
        inferred[self.family.daughters > 0] = "divided"
        return np.where(self.fates == "", inferred, self.fates)

    def _reach_the_end(self) -> Mask:
        """Whether a track ends with its film. One track alone does not show an early end."""
        ends = np.full(self.films.max() + 1, -math.inf)
        np.fmax.at(ends, self.films, self.last)
        is_last = self.last >= ends[self.films] - self.slack
        is_shown = np.bincount(self.films, is_last)[self.films] > 1
        return is_last & (is_shown | (self.last >= ends.max() - self.slack))


def are_censored(table: Table, fates: Fates) -> Mask:
    """Whether each track is censored, by its fate or by what the user says of those that stop."""
    stops_are = table.layout.ends_are == "censored"
    return np.isin(fates, ("censored", STOPPED) if stops_are else "censored")


def _usual(values: Floats) -> float:
    return float(np.quantile(values, 0.5, method="lower"))
