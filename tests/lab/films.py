"""Simulated cells, as a film of limited length shows them."""

import numpy as np

import survres as sr


def filmed(environment, cells=3000, seed=1):
    lives = sr.simulate_trees(environment, 0, cells, seed)
    watched = np.random.default_rng(seed).uniform(5, 90, cells)
    return np.minimum(lives.end, watched), np.where(lives.end < watched, lives.fate, "censored")
