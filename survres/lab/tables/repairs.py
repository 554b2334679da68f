"""What trackers get wrong in a tree, and how it is mended or asked about."""

from dataclasses import replace

import numpy as np

from survres.lab.tables.false_divisions import without_false_divisions
from survres.lab.tables.tracks import STOPPED, Tracks
from survres.model.errors import InputError
from survres.sheets.columns import Mask
from survres.sheets.errors import UnsureError
from survres.words import counted

#: So many mothers, or this share of them, are a mishap. More are the tracker's habit.
_FEW, _FEW_SHARE = 2, 0.02
_MANY_ODD = 0.1  # of the daughters: a tree with more that are odd cannot be trusted
#: Far more tracks stop in a film's last frame than in the frames around it: over so many times as
#: many, and so many more.
_CROWD = 4
_AROUND = 5  # half frames


def repaired(tracks: Tracks, scale: float) -> Tracks:
    """Tracks that are whole lives. `scale` turns their times into the unit of the options."""
    layout = tracks.table.layout
    if tracks.tree is not None and tracks.ids is not None:
        _check_mothers(tracks)
        tracks = _with_only_daughters(tracks)
        if layout.shortest_life:
            tracks = without_false_divisions(tracks, layout.shortest_life / scale)
        tracks = _born_with_sisters(tracks)
        _check_oddities(tracks)
    elif layout.shortest_life:
        raise InputError("--shortest-life needs the tracks' tree. Add --track and --parent.")
    if layout.film_end is not None:
        return _until(tracks, layout.film_end / scale)
    if layout.ends_are == "died":
        _check_last_frame(tracks, scale)
    return tracks


def _check_mothers(tracks: Tracks) -> None:
    table, tree = tracks.table, tracks.family
    absent = np.flatnonzero(tree.has_mother & ~tree.is_linked)
    if tree.lineages() is None:
        raise InputError(f"In {table.name}, a cell descends from itself. Check its parents' ids.")
    if (tracks.fates == "").any() and len(absent) > tree.is_linked.sum():
        raise InputError(
            f"{table.sheet.place(absent[0])}: the mother is no track of the table, like those "
            f"of most tracks, so no fates follow from the tree. --parent must give her id as "
            "--track spells it."
        )


def unclear_daughters(tracks: Tracks) -> Mask:
    """The only daughters of mothers that are not said to have divided."""
    tree = tracks.family
    return tree.daughters_of((tree.daughters == 1) & np.isin(tracks.fates, ("", "censored")))


def check_only_daughters(tracks: Tracks, unclear: Mask, meanings: list[str]) -> None:
    """Ask what only daughters are, if they are many."""
    mothers = np.sum(tracks.family.daughters > 0)
    if tracks.table.layout.one_daughter is None and unclear.sum() > max(_FEW, _FEW_SHARE * mothers):
        raise UnsureError(
            f"In {tracks.table.name}, {unclear.sum()} of {mothers} mothers have only one daughter, "
            f"such as {tracks.examples(unclear)}. The other daughter may have been lost, or the "
            "cell may just have got a new id. Say which with --one-daughter divided or "
            "--one-daughter same.",
            *({"one_daughter": meaning} for meaning in meanings),
        )


def _with_only_daughters(tracks: Tracks) -> Tracks:
    """An only daughter lost her sister, or is her mother under a new id.

    A few are read in the way that leaves the lives most alike.
    """
    table, tree, unclear = tracks.table, tracks.family, unclear_daughters(tracks)
    # In the Challenge's format, that is how a cell that was missed for some frames is linked.
    bridged = unclear & (tracks.delays > tracks.steps + tracks.slack) & table.sheet.is_bare
    readings = {"divided": bridged, "same": unclear}
    if (meaning := table.layout.one_daughter) == "same":
        readings["same"] = tree.daughters_of(tree.daughters == 1)
    elif meaning is None and (asked := unclear & ~bridged).any():
        meanings = sorted(readings, key=lambda x: _spread(tracks.joined(readings[x])))
        check_only_daughters(tracks, asked, meanings)
        if (meaning := meanings[0]) == "divided":
            what = "a mother has one daughter. It counts as a division."
            tracks.report(tree.mothers_of(asked), what)
    if (joined := readings[meaning or "divided"]).any():
        table.notes.append(
            f"Joined {counted(int(joined.sum()), 'only daughter')} to their mothers."
        )
    fates = np.where(tree.mothers_of(unclear), "", tracks.fates)
    return replace(tracks, fates=fates).joined(joined)


def _spread(tracks: Tracks) -> float:
    """The variance of the logarithms of whole lives, which a wrong reading inflates."""
    lengths = tracks.lengths[tracks.are_whole & (tracks.lengths > 0)]
    return float(np.var(np.log(lengths))) if len(lengths) > _FEW else np.inf


def _born_with_sisters(tracks: Tracks) -> Tracks:
    """A daughter that the tracker found some frames after her sister was born with her."""
    tree, late = tracks.family, tracks.delays - tracks.gaps
    has_prompt_daughter = tree.mothers_of(np.abs(late) <= tracks.slack)
    is_late = (late > tracks.slack) & tree.daughters_of(has_prompt_daughter)
    if not is_late.any():
        return tracks
    tracks.report(is_late, "a daughter begins late. She counts as born with her sister.")
    return replace(tracks, first=tracks.first - np.where(is_late, late, 0.0))


def _check_oddities(tracks: Tracks) -> None:
    """Warn of all that a tree of cells that divide in two would not show, or refuse much of it."""
    tree, late = tracks.family, tracks.delays - tracks.gaps
    has_other_fate = (tree.daughters > 0) & np.isin(tracks.fates, ("died", "censored"))
    for which, what, effect in (
        (tree.daughters > 2, "a mother has three or more daughters", " It counts as one division."),
        (has_other_fate, "a mother has another fate than division", " She keeps that fate."),
        (late < -tracks.slack, "a daughter begins early, while her mother goes on", ""),
        (late > tracks.slack, "a daughter begins late, so her life may seem too short", ""),
    ):
        if which.sum() > max(_FEW + 1, _MANY_ODD * tree.is_linked.sum()):
            raise InputError(
                f"In {tracks.table.name}, {what}, at {which.sum()} tracks such as "
                f"{tracks.examples(which)}. So many would bias the fit. Correct the tree."
            )
        tracks.report(which, f"{what}.{effect}")
    tracks.report(
        tree.has_mother & ~tree.is_linked, "the mother has no row. The birth counts as seen."
    )


def _until(tracks: Tracks, end: float) -> Tracks:
    """The tracks as if the film had ended at that time."""
    is_seen = ~(tracks.first > end + tracks.slack)
    if not is_seen.any():
        raise InputError("Every track begins after --film-end. Give it in the model's unit.")
    tracks = tracks.some(is_seen)
    reaches = (tracks.last >= end - tracks.slack) & (tracks.inferred_fates(False) == STOPPED)
    fates = np.where((tracks.last > end + tracks.slack) | reaches, "censored", tracks.fates)
    return replace(tracks, last=np.minimum(tracks.last, end), fates=fates)


def _check_last_frame(tracks: Tracks, scale: float) -> None:
    """Refuse a crowd of deaths in one frame, which is rather the end of a film."""
    stops = tracks.inferred_fates(has_clock=True) == STOPPED
    for film in np.unique(tracks.films[stops]):
        own = stops & (tracks.films == film)
        times, counts = np.unique(tracks.last[own], return_counts=True)
        reach = _AROUND * tracks.slack[own][0]
        for time, count in zip(times[counts > _CROWD], counts[counts > _CROWD], strict=True):
            around = counts[(np.abs(times - time) <= reach) & (times != time)].max(initial=0)
            if count > _CROWD * (around + 1):
                end, last = (float(f"{x * scale:.12g}") for x in (time, np.nanmax(tracks.last)))
                raise UnsureError(
                    f"In {tracks.table.name}, {count} tracks stop together at {end:.12g}, as if "
                    f"that were the film's last frame, but others go on to {last:.12g}. If those "
                    "are stray detections, give --film-end. If they are of a longer film, name the "
                    "column of films with --film. If the cells did die at once, give --film-end "
                    f"{last:.12g}.",
                    {"film_end": end},
                )
