"""How long `survres calibrate` takes, and how near it comes to the independent fits.

    python -m tests.benchmarks.calibration_speed [NAME ...]

Beside each table of counts or wells stands a plain SciPy fit of the same stages as an ODE. Last,
one table is fitted with ten times its rows. It exits 1 if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

from tests.lab.calibration.experiments import INPUTS, RIGHT, SIMULATED, reference
from tests.lab.films import REAL
from tests.sweeps.processes import save

MOST_SECONDS = {"counts": 60, "wells": 60, "film": 180}
ODE_STARTS = 3


def run(spec):
    with tempfile.TemporaryDirectory() as folder:
        path, began = save(spec, Path(folder, "spec.yaml")), time.perf_counter()
        command = [sys.executable, "-m", "survres", "calibrate", path, "--cores", "2", "--json"]
        done = subprocess.run(
            [*command, "-o", Path(folder, "a.yaml")], capture_output=True, check=True
        )
    return json.loads(done.stdout), time.perf_counter() - began


def hill(level, ec50, steepness):
    return level**steepness / (level**steepness + ec50**steepness)


def totals(matrices, ends, first, times):
    """The cells at each time, if each matrix of rates holds until its end."""
    found, start = np.empty(len(times)), 0.0
    for matrix, end in zip(matrices, ends, strict=True):
        options = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-30, "dense_output": True}
        path = integrate.solve_ivp(lambda _, x, m=matrix: m @ x, (start, end), first, **options)
        if (inside := (times >= start) & (times <= end)).any():
            found[inside] = path.sol(times[inside]).sum(axis=0)
        first, start = path.y[:, -1], end
    return found


def stable(matrix):
    rates, vectors = np.linalg.eig(matrix)
    shares = np.abs(vectors[:, rates.real.argmax()])
    return shares / shares.sum()


def lognormal(table, logs, sd=None):
    gaps, is_below = np.log(table["value"].to_numpy()) - logs, table["is_below"].to_numpy()
    law = stats.norm(0, sd or np.sqrt(np.mean(gaps**2)))
    return np.where(is_below, law.logcdf(gaps), law.logpdf(gaps) - np.log(table["value"])).sum()


def by_condition(table, columns, curve):
    logs = np.empty(len(table))
    for condition, rows in table.groupby(columns).indices.items():
        logs[rows] = np.log(np.maximum(curve(condition, table["time"].to_numpy()[rows]), 1e-300))
    return logs


def time_kill(_):
    table = pd.read_csv(INPUTS / "time_kill.csv").rename(columns={"time_h": "time"})
    table["value"] = table["cfu_per_ml"].str.lstrip("<").astype(float)
    table["is_below"] = table["value"] <= 50

    def log_likelihood(growth, kill, ec50, sleep, wake, inoculum, scatter):
        def rates(level):
            return np.array([[growth - kill * hill(level, ec50, 2) - sleep, wake], [sleep, -wake]])

        def curve(level, times):
            return totals([rates(level)], [times.max()], inoculum * stable(rates(0)), times)

        return lognormal(table, by_condition(table, "conc_mg_l", curve), scatter)

    return log_likelihood


def baf3(name):
    table = pd.read_csv(REAL / "baf3_counts.csv").dropna().query(f"culture == 'BF_{name[-2:]}'")
    table = table.assign(time=table["time_h"], value=table["count"], is_below=False)

    def log_likelihood(seeded, share, growth, kill, ec50, steepness, other_kill, other_ec50):
        def curve(level, times):
            deaths = np.array([kill, other_kill]) * hill(
                level, np.array([ec50, other_ec50]), steepness
            )
            return totals(
                [np.diag(growth - deaths)], [48], seeded * np.array([1 - share, share]), times
            )

        return lognormal(table, by_condition(table, "dose_uM", curve))

    return log_likelihood


def washout(_):
    wide = pd.read_csv(INPUTS / "washout.txt", sep="\t", skiprows=6).drop(columns="Date Time")
    table = wide.melt("Elapsed", var_name="well").merge(pd.read_csv(INPUTS / "washout_plate.csv"))
    table = table.assign(time=table["Elapsed"], is_below=False)
    stages = np.eye(10, k=-1) + 2 * np.eye(10, k=9) - np.eye(10)

    def log_likelihood(cycle, slowest, ec50, kill, seeded):
        def rates(level):
            effect = hill(level, ec50, 2)
            pace = 1 - (1 - slowest) * effect
            return 10 / cycle * pace * stages - (0.002 + kill * effect) * np.eye(10)

        def curve(condition, times):
            matrices, ends = [rates(condition[0]), rates(0)], [condition[1], times.max()]
            return totals(matrices, ends, seeded * stable(rates(0)), times)

        return lognormal(table, by_condition(table, ["dose_nM", "hours_on"], curve))

    return log_likelihood


def wells(_):
    table = pd.read_csv(INPUTS / "wells.csv")
    levels, rows = np.unique(table["conc_mg_l"], return_inverse=True)
    shares = stable(np.eye(4, k=-1) + 2 * np.eye(4, k=3))

    def log_likelihood(kill, ec50, viable):
        deaths = kill * hill(levels, ec50, 2)

        def slopes(_, flat):
            alive = flat.reshape(4, -1)
            following = np.vstack([alive[1:], 2 * alive[0] - alive[0] ** 2])
            return (4 * (following - alive) - deaths * alive).ravel()

        options = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-14}
        alive = integrate.solve_ivp(slopes, (0, 1000), np.ones(4 * len(levels)), **options).y[:, -1]
        chances = np.maximum(shares @ alive.reshape(4, -1), 1e-12)[rows]
        grows = -np.expm1(-viable * table["cells_per_well"] * chances)
        return stats.binom.logpmf(table["grew"], 96, np.minimum(grows, 1 - 1e-15)).sum()

    return log_likelihood


ODES = {
    "time_kill": time_kill,
    "washout": washout,
    "wells": wells,
    "baf3_41": baf3,
    "baf3_11": baf3,
}


def by_ode(name, spec):
    """The seconds that one climb of L-BFGS-B takes on one core, and how many reach the optimum."""
    log_likelihood, random, began = ODES[name](name), np.random.default_rng(0), time.perf_counter()
    bounds = np.log([x["estimate"] for x in spec["parameters"].values() if isinstance(x, dict)])
    costs = [
        optimize.minimize(
            lambda x: -log_likelihood(*np.exp(x)),
            random.uniform(*bounds.T),
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-6, "maxfun": 3000},
        ).fun
        for _ in range(ODE_STARTS)
    ]
    reached = sum(cost < 0.1 - RIGHT[name]["log_likelihood"] for cost in costs)
    seconds = (time.perf_counter() - began) / ODE_STARTS
    return f" As an ODE: {seconds:.1f} s a start, and {reached} of {ODE_STARTS} reach it."


def with_more_rows(folder):
    spec, table = reference("time_kill"), pd.read_csv(INPUTS / "time_kill.csv")
    copies = [table.assign(flask=table["flask"] + str(k)) for k in range(10)]
    pd.concat(copies).to_csv(folder / "more.csv", index=False)
    seconds = [run(spec)[1]]
    spec["data"][0]["file"] = str(folder / "more.csv")
    return run(spec)[1] / seconds[0]


def main(*names):
    run(reference("wells") | {"starts": 1})  # which compiles the solver
    missed = False
    for name in names or (RIGHT if REAL.exists() else SIMULATED):
        (found, seconds), right = run(spec := reference(name)), RIGHT[name]
        gap = found["log_likelihood"] - right["log_likelihood"]
        ends = np.array(
            [[*found["intervals"][x], *y] for x, y in right["intervals"].items()], float
        )
        worst = np.nanmax(np.abs(ends[:, :2] / ends[:, 2:] - 1))
        missed |= seconds > MOST_SECONDS[spec["data"][0]["kind"]] or abs(gap) > 0.1 or worst > 0.02
        missed |= not np.array_equal(*np.isnan(np.hsplit(ends, 2)))
        starts = "{reached} of {tried} starts".format(**found["starts"])
        line = f"{name}: {seconds:.0f} s, {starts}, log L {gap:+.3f}, intervals within {worst:.2%}."
        print(line + (by_ode(name, spec) if name in ODES else ""), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        print(f"Ten times the rows take {with_more_rows(Path(folder)):.2f} times as long.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
