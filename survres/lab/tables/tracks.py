"""Tracks with a first and a last time, and the lives and fates that follow from their tree."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from survres.lab.tables.cells import Fault
from survres.lab.tables.fates import Fates
from survres.lab.tables.table import Table
from survres.lab.tables.trees import NO_MOTHER, Tree, first_ancestors
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Mask
from survres.sheets.headings import listing

#: The fate of a track that stops before the film does, until the user says what that means.
STOPPED = "stopped"
_MOST_OVERLAPS = 0.1  # of the daughters. With more, it is the tracker's habit and no mishap.
_MOST_SHOWN = 5
_ROUNDING = 1e-3  # the share of a time that may be lost in writing it down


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
        step: The time from one frame to the next, or 0 if the table does not show it.
        faults: Rows that cannot be used.
    """

    table: Table
    first: Floats
    last: Floats
    fates: Fates
    tree: Tree | None
    films: Indices
    ids: Column | None
    step: float = 0.0
    faults: list[Fault] = field(default_factory=list)

    def delays(self) -> Floats:
        """For each track, the time from its mother's last to its own first, or else NaN."""
        delays = np.full(len(self.first), math.nan)
        if self.tree is not None:
            linked = self.tree.is_linked
            delays[linked] = self.first[linked] - self.last[self.tree.mothers[linked]]
        return delays

    def gap(self) -> float:
        """What a life lasts beyond last − first: the usual delay of a daughter's track."""
        delays = self.delays()
        delays = delays[np.isfinite(delays)]
        if np.sum(delays < -self._slack()) > max(1, _MOST_OVERLAPS * len(delays)):
            example = self._examples(self.delays() < -self._slack())
            raise InputError(
                f"In {self.table.name}, many tracks begin before their mother's ends: {example}. "
                "Export the tracks so that a mother's ends at her division and both daughters get "
                "new ids. If the rows come from several films, name their column with --film."
            )
        usual = float(np.quantile(delays, 0.5, method="lower")) if len(delays) else self.step
        return usual if usual > _ROUNDING * self._slack() else 0.0

    def _slack(self) -> float:
        """Times closer than this are one frame's, or differ by rounding."""
        return self.step / 2 or _ROUNDING * float(np.nanmax(np.abs(self.last), initial=0))

    def _examples(self, which: Mask) -> str:
        rows = np.flatnonzero(which)
        if self.ids is None:
            return f"line {self.table.sheet.lines[rows[0]]}"
        return listing([self.ids[row] for row in rows], _MOST_SHOWN)

    def report(self, which: Mask, what: str) -> None:
        """Warn of the tracks of which something odd is true."""
        if count := int(which.sum()):
            tracks = "1 track" if count == 1 else f"{count} tracks"
            self.table.warnings.append(f"Odd tree, at {tracks} ({self._examples(which)}): {what}")

    def report_oddities(self) -> None:
        """Warn of all that a tree of cells that divide in two would not show."""
        if (tree := self.tree) is None:
            return
        late = self.delays() - self.gap()
        self.report(
            tree.daughters > 2, "a mother has three or more daughters. It counts as one division."
        )
        self.report(
            (tree.daughters == 1) & np.isin(self.fates, ("", "censored")),
            "a mother has one daughter. It counts as a division. If your tracker gives a cell a "
            "new id after a gap, add --one-daughter same.",
        )
        self.report(
            (tree.daughters > 0) & np.isin(self.fates, ("died", "censored")),
            "a cell has daughters, but another fate than division. It keeps that fate.",
        )
        self.report(
            tree.has_mother & ~tree.is_linked, "the mother has no row. The birth counts as seen."
        )
        self.report(late < -self._slack(), "a daughter begins early, while her mother goes on.")
        self.report(late > self._slack(), "a daughter begins late, so her life may seem too short.")

    def joined(self) -> "Tracks":
        """The tracks, with each only daughter as the continuation of her mother."""
        if (tree := self.tree) is None:
            return self
        only = tree.is_linked & (tree.daughters[np.where(tree.is_linked, tree.mothers, 0)] == 1)
        heads = first_ancestors(np.where(only, tree.mothers, NO_MOTHER))
        if heads is None or not only.any():
            return self
        self.table.notes.append(
            f"{only.sum()} only daughters were joined to their mothers' tracks."
        )
        tails = np.flatnonzero(tree.daughters != 1)
        renumbered = np.cumsum(tree.daughters != 1) - 1
        mothers, linked = tree.mothers[heads[tails]], tree.is_linked[heads[tails]]
        mothers[linked] = renumbered[mothers[linked]]
        ids = self.ids and replace(self.ids, codes=self.ids.codes[tails])
        faults = [_of_rows(fault, tails) for fault in self.faults]
        about = self.first[heads[tails]], self.last[tails], self.fates[tails], Tree(mothers)
        return Tracks(self.table.take(tails), *about, self.films[tails], ids, self.step, faults)

    def inferred_fates(self, has_clock: bool) -> Fates:
        """The stated fates, and the tree's for the other tracks. Some may be STOPPED."""
        inferred = np.full(len(self.last), STOPPED, dtype="U8")
        if has_clock:
            inferred[self._reach_the_end()] = "censored"
        if self.tree is not None:
            inferred[self.tree.daughters > 0] = "divided"
        return np.where(self.fates == "", inferred, self.fates)

    def _reach_the_end(self) -> Mask:
        """Whether a track ends with its film. One track alone does not show an early end."""
        ends = np.full(self.films.max() + 1, -math.inf)
        np.fmax.at(ends, self.films, self.last)
        is_last = self.last >= ends[self.films] - self._slack()
        is_shown = (np.bincount(self.films, is_last) > 1) | (ends >= ends.max() - self._slack())
        return is_last & is_shown[self.films]


def _of_rows(fault: Fault, rows: Indices) -> Fault:
    return Fault(fault.cells[rows], lambda n: fault.describe(rows[n]))
