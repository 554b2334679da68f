"""Simulated cells, as a film of limited length shows them, and the command that fits them."""

import json
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import survres as sr
from tests.cli.helpers import survres

ROOT = Path(__file__).parents[2]
INPUTS = Path(__file__).with_name("inputs")
REAL = ROOT.parent / "shared" / "data"
needs_real_films = pytest.mark.skipif(not REAL.exists(), reason="no real films beside the checkout")
#: The functions that simulate the lab guide's tables.
simulated = SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / "simulate_films.py")))


def cells_at(drug, hours):
    """For each dose of the real film, the cells at some time for each one at the start."""
    cells = pd.read_csv(REAL / "au565_cells.csv").query(f"drug == '{drug}'")
    is_alive = (cells["t_start_h"] <= hours) & (cells["t_end_h"] > hours)
    sums = cells.assign(alive=is_alive, first=cells["birth_seen"] == 0).groupby("dose_nM")
    return (sums["alive"].sum() / sums["first"].sum()).to_dict()


def filmed(environment, cells=3000, seed=1):
    lives = sr.simulate_trees(environment, 0, cells, seed)
    watched = np.random.default_rng(seed).uniform(5, 90, cells)
    return np.minimum(lives.end, watched), np.where(lives.end < watched, lives.fate, "censored")


def run_fit(table, *options):
    """`survres fit` with gamma laws and no persistence."""
    return survres("fit", table, "--family", "gamma", "--persistence", "no", "--json", *options)


def fitted(table, *options):
    outcome = run_fit(table, *options)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def law(result, name):
    """The mean and cv2 of "division", "death" or "off division"."""
    off, _, event = name.rpartition(" ")
    numbers = result.get("estimates", result["parameters"])
    return tuple(numbers[f"{off and 'off_'}{field}_{event}"] for field in ("mean", "cv2"))


def proposed(outcome):
    """The arguments of each command that a refusal prints."""
    lines = [line for line in outcome.err.splitlines() if line.startswith("  survres fit ")]
    return [shlex.split(line)[2:] for line in lines]


def saved(table, folder, name="cells.csv"):
    """The path of a data frame or a text."""
    text = table if isinstance(table, str) else table.to_csv(index=False)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name
