"""Seeded random points of the solver's stated domain, and of the main sweep."""

from typing import NamedTuple

import numpy as np

import survres as sr


class Point(NamedTuple):
    schedule: sr.Schedule
    age: float
    phase: float
    tol: float


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_law(random, mean):
    family, widest = (sr.Gamma, 10) if random.random() < 0.65 else (sr.LogNormal, 2)
    cv2 = 0 if random.random() < 0.12 else log_uniform(random, 1e-4, widest)
    weight = random.choice([1, random.random(), 0.99, 0], p=[0.65, 0.23, 0.1, 0.02])
    return family(mean, cv2, weight)


def random_point(seed):
    """Times are in mean division ages."""
    random = np.random.default_rng([2402, seed])
    drug = sr.Environment(random_law(random, 1), random_law(random, log_uniform(random, 0.05, 20)))
    environments = [drug, sr.Environment(drug.division)]
    if random.random() < 0.15:
        death = random_law(random, log_uniform(random, 1, 20)) if random.random() < 0.5 else None
        environments[1] = sr.Environment(random_law(random, log_uniform(random, 0.5, 2)), death)
    count = 2 if random.random() < 0.95 else round(log_uniform(random, 3, 100))
    longest = 100 if count == 2 else max(200 / count, 2)
    lengths = [log_uniform(random, 0.01, longest) for _ in range(count)]
    if count == 2 and random.random() < 0.5:
        lengths[1] = lengths[0]
    if random.random() < 0.02:
        lengths[random.integers(2)] = 0
    schedule = sr.Schedule([(length, environments[k % 2]) for k, length in enumerate(lengths)])
    age = 0 if random.random() < 0.6 else log_uniform(random, 0.01, 3)
    phase = 0 if random.random() < 0.5 else random.random() * schedule.period
    return Point(schedule, age, phase, 10.0 ** -random.choice([3, 4, 6, 6, 6, 8, 9]))


def main_sweep_sample(size):
    """Columns of parameters, drawn from the grid of `phase_diagram`."""
    random = np.random.default_rng(19045)
    return {
        "t_on": random.choice(np.geomspace(0.108, 5.4, 256), size),
        "mean_ratio": random.choice(np.linspace(0.2, 2.5, 128), size),
        "cv2_division": random.choice([1e-3, 0.1, 1], size),
        "cv2_death": random.choice([1e-3, 1e-2, 1e-1], size),
        "mean_division": np.full(size, 1.8),
    }
