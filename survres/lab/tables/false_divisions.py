"""A tracker's false divisions, in which a cell sheds a fragment and its life is cut in two."""

from dataclasses import replace

import numpy as np
from scipy import special

from survres.lab.tables.cells import Cells
from survres.lab.tables.tracks import STOPPED, Tracks
from survres.lab.tables.trees import NO_MOTHER, Tree
from survres.sheets.columns import Mask
from survres.sheets.errors import UnsureError
from survres.words import counted

_SHORT = 1 / 4  # of the median life. Real films have single lives of a third of it.
_BY_CHANCE = 1e-3
_NOTABLE = 1 / 4  # of the law's cv2: short lives that add less are not worth a question
_FEWEST_DIVISIONS = 10  # that show a spread
_MARGIN = 1.5  # on the variance of the other lives, which lacks the short ones and may be unlucky
_LEAST_CV2 = 1e-3  # for lives that are all the same
#: Of the median life. Two parts that add up to less than twice this are one life, and not two.
_PART = 3 / 4


def check_short_lives(name: str, cells: Cells) -> None:
    """Refuse divisions at ages far younger than the spread of the other divisions allows."""
    for group in (cells.doses > 0, cells.doses == 0):
        ages = cells.ages[group & cells.had("division") & (cells.ages > 0)]
        if len(ages) < _FEWEST_DIVISIONS:
            continue
        median = np.median(ages)
        short, others = ages[ages < _SHORT * median], ages[ages >= _SHORT * median]
        cv2 = _MARGIN * (others.var() + cells.frame**2) / median**2 + _LEAST_CV2
        expected = len(ages) * special.gammainc(1 / cv2, _SHORT / cv2)
        is_notable = np.sum(np.log(short / median) ** 2) / len(ages) > _NOTABLE * cv2
        if is_notable and special.pdtrc(len(short) - 1, expected) < _BY_CHANCE:
            raise UnsureError(
                f"In {name}, {counted(len(short), 'cell')} divided after very short lives of up to "
                f"{short.max():.3g}, where the median is {median:.3g}. A tracker makes such false "
                "divisions when a cell sheds a fragment. Undo them with --shortest-life. If they "
                "are real, give --shortest-life 0.",
                {"shortest_life": float(f"{_SHORT * median:.2g}")},
            )


def without_false_divisions(tracks: Tracks, shortest: float) -> Tracks:
    """The tracks without their fragments, and with the two parts of each such life joined."""
    cut_short = tracks.family.mothers_of(_fragments(tracks, shortest))
    is_sound = tracks.are_whole & ~cut_short & ~tracks.family.daughters_of(cut_short)
    lives, undone = tracks.lengths[is_sound & (tracks.lengths >= shortest)], 0
    usual = float(np.median(lives)) if len(lives) else shortest
    while (false := _false_daughters(tracks, shortest, usual)).any():
        tree = tracks.family
        mothers = tree.mothers_of(false)
        undone += int(mothers.sum())
        # A false daughter that divides later is a cell, but one whose birth was not seen.
        kept = ~false | (tree.daughters > 0)
        cut = replace(tracks, tree=Tree(np.where(false, NO_MOTHER, tree.mothers)))
        tracks = cut.some(kept).joined((tree.daughters_of(mothers) & ~false)[kept])
    tracks.table.notes.append(f"Undid {counted(undone, 'false division')}.")
    return tracks


def _fragments(tracks: Tracks, shortest: float) -> Mask:
    return (tracks.inferred_fates(has_clock=True) == STOPPED) & (tracks.lengths < shortest)


def _false_daughters(tracks: Tracks, shortest: float, usual: float) -> Mask:
    """The daughters of false divisions, but for the one of each that is the cell itself."""
    tree, lengths = tracks.family, tracks.lengths
    order = np.lexsort((np.nan_to_num(lengths), tree.daughters > 0))
    order = order[tree.is_linked[order]]
    heirs = np.zeros(len(lengths), np.intp)
    heirs[tree.mothers[order]] = order  # the daughter that divides, or else lasts longest
    others = tree.is_linked.copy()
    others[heirs[tree.daughters > 0]] = False
    # A daughter that really died young has a mother and a sister whose lives are both whole.
    known = np.where(tracks.are_whole, lengths, np.fmax(lengths, _PART * usual))
    is_one_life = known + known[heirs] < 2 * _PART * usual
    is_one_life |= np.minimum(known, known[heirs]) < usual / 2
    mothers = tree.mothers_of(others & _fragments(tracks, shortest)) & is_one_life
    if not mothers.any():  # only now, since a short life may be the rest of one that was cut
        mothers = tracks.are_whole & (lengths < shortest)
    return others & tree.daughters_of(mothers)
