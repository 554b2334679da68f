"""Write the tables in films/, one in each layout of the lab guide. No real cell is in them."""

from pathlib import Path

import numpy as np
import pandas as pd

import survres as sr

#: The cells grow for so long before the film, so that its founders have unknown ages.
LEAD_HOURS = 40
UNTREATED = sr.Environment(sr.Gamma(24, 0.05))
FATE_UNDER_DOSES = [
    sr.Division(sr.Gamma(24, 0.05), response=sr.Hill(e0=1, emax=0.3, ec50=20, hill=1.5)),
    sr.Death(sr.Gamma(20, 0.2), response=sr.Hill(e0=0, emax=1, ec50=10, hill=2)),
]


def pulsed(start: float, end: float) -> sr.Model:
    """Cells that divide at 24 h, and under a pulse of drug divide at 30 h and die at 22 h."""
    on, off = sr.Linear(0, 1), sr.Linear(1, -1)
    events = [
        sr.Division(sr.Gamma(24, 0.05), response=off),
        sr.Division(sr.Gamma(30, 0.1), response=on),
        sr.Death(sr.Gamma(22, 0.03), response=on),
    ]
    drug = sr.Pulses(end - start, count=1, start=LEAD_HOURS + start)
    return sr.Model({"cell": events}, {"drug": drug})


def film(cells: sr.Model | sr.Environment, hours: float, lineages: int, seed: int) -> pd.DataFrame:
    """A row for each cell in a film. A founder has no birth, and 0 as its parent."""
    trees = sr.simulate_trees(cells, LEAD_HOURS + hours, lineages, seed)
    birth, end = trees.birth - LEAD_HOURS, trees.end - LEAD_HOURS
    table = {
        "cell": np.arange(len(birth)) + 1,
        "parent": np.where(birth > 0, trees.parent + 1, 0),
        "birth_h": np.where(birth > 0, birth, np.nan),
        "end_h": np.minimum(end, hours),
        "fate": np.where(end < hours, trees.fate, "censored"),
    }
    return pd.DataFrame(table)[end > 0].reset_index(drop=True)


def track_file(cells: pd.DataFrame, step: float) -> pd.DataFrame:
    """Each cell's first and last frame, if a frame is taken every `step` hours."""
    first = np.ceil(cells["birth_h"].fillna(0) / step).astype(int)
    last = np.floor(cells["end_h"] / step).astype(int)
    tracks = cells[["cell"]].assign(first=first, last=last, parent=cells["parent"])
    return tracks[first <= last]


def frames(tracks: pd.DataFrame) -> pd.DataFrame:
    """A row for each frame of each track."""
    rows = tracks.loc[tracks.index.repeat(tracks["last"] - tracks["first"] + 1)]
    frame = rows["first"] + rows.groupby("cell").cumcount()
    table = pd.DataFrame({"track": rows["cell"], "frame": frame, "mother": rows["parent"]})
    return table.reset_index(drop=True)


def trackmate(rows: pd.DataFrame, step: float) -> tuple[str, str]:
    """The text of TrackMate's spots and of its edges, with only a few of their columns."""
    spots = (
        "LABEL,ID,TRACK_ID,POSITION_T,FRAME\nLabel,Spot ID,Track ID,T,Frame\n"
        "Label,Spot ID,Track ID,T,Frame\n,,,(hour),\n"
    )
    edges = (
        "TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID,LINK_COST\n"
        "Track ID,Source spot ID,Target spot ID,Edge cost\n"
        "Track ID,Source ID,Target ID,Cost\n,,,(cost)\n"
    )
    latest, families = {}, {}
    for spot, (track, frame, mother) in enumerate(rows.to_numpy().tolist()):
        family = families.setdefault(track, families.get(mother, track))
        spots += f"ID{spot},{spot},{family},{frame * step},{frame}\n"
        if (before := latest.get(track, latest.get(mother))) is not None:
            edges += f"{family},{before},{spot},1.0\n"
        latest[track] = spot
    return spots, edges


def lives(cells: sr.Model | sr.Environment, count: int, seed: int) -> pd.DataFrame:
    """Unrelated cells, each of which is watched from its birth for up to 72 h."""
    trees = sr.simulate_trees(cells, 0, count, seed)
    watched = np.random.default_rng(seed).uniform(10, 72, count)
    fates = np.where(trees.end < watched, trees.fate, "censored")
    return pd.DataFrame({"age_h": np.minimum(trees.end, watched), "fate": fates})


def at_doses(doses: list[float], count: int, seed: int) -> pd.DataFrame:
    """So many cells at each dose."""
    models = {x: sr.Model({"cell": FATE_UNDER_DOSES}, {"drug": sr.Constant(x)}) for x in doses}
    tables = [lives(models[x], count, seed + n).assign(dose_nM=x) for n, x in enumerate(doses)]
    return pd.concat(tables, ignore_index=True)


def tables() -> dict[str, str]:
    """The text of each file."""
    pulse = film(pulsed(36, 60), hours=96, lineages=14, seed=1)
    tracks = track_file(film(pulsed(40, 50), hours=60, lineages=5, seed=2), step=2)
    late = lives(UNTREATED, 300, seed=3)
    late.insert(0, "entry_age_h", np.random.default_rng(4).uniform(0, 25, len(late)))
    looks = lives(UNTREATED, 150, seed=5).query("fate == 'divided'")
    csv = {
        "pulse.csv": pulse,
        "frames.csv": frames(tracks),
        "late.csv": late.query("entry_age_h < age_h"),
        "looks.csv": looks.assign(age_h=6 * np.ceil(looks["age_h"] / 6)),
        "doses.csv": at_doses([0, 5, 15, 50, 150], count=200, seed=6).round(1),
    }
    texts = {x: table.round(2).to_csv(index=False, lineterminator="\n") for x, table in csv.items()}
    texts["res_track.txt"] = tracks.to_csv(sep=" ", header=False, index=False, lineterminator="\n")
    texts["spots.csv"], texts["edges.csv"] = trackmate(frames(tracks), step=2.0)
    return texts


if __name__ == "__main__":
    for name, text in tables().items():
        Path(__file__).with_name("films").joinpath(name).write_text(text, encoding="utf-8")
