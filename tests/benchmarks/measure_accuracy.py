"""Audit the measures' searches against a plain scan of the same curves, on random models.

./run python -m tests.benchmarks.measure_accuracy [MODELS [FIRST_SEED]]

A gap is a distance over the tolerance. `stage_accuracy` audits the curves themselves.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import survres as sr
from survres.evaluation.points import evaluate
from survres.specs.spec import load_spec
from tests.solver.drug_domain import AnyDraw, stage_point
from tests.solver.stage_domain import random_point

TOL, SCAN, ZOOMS = 1e-6, 600, 5


def scan(curve, end, breaks, points=SCAN):
    """Times and values: evenly, ever closer to the start, and on both sides of each break."""
    near = breaks[:, None] + end * np.array([-1e-9, 0, 1e-9])
    times = np.concatenate([np.linspace(0, end, points), np.geomspace(1e-6, 1, 50) * end, *near])
    times = np.unique(times.clip(0, end))
    return times, curve(times)


def least(curve, times, values, sign):
    """The best of the scan's three best valleys, after zooming in on each."""
    padded, found = np.pad(sign * values, 1, constant_values=np.inf), []
    valleys = np.flatnonzero((padded[1:-1] <= padded[:-2]) & (padded[1:-1] <= padded[2:]))
    for at in sorted(valleys, key=lambda x: sign * values[x])[:3]:
        near, own = times, sign * values
        for _ in range(ZOOMS):
            near = np.linspace(near[max(at - 1, 0)], near[min(at + 1, len(near) - 1)], 17)
            at = (own := sign * curve(near)).argmin()
            found.append(own[at])
    return abs(min([*found, (sign * values).min()]))


def relative_gap(value, right):
    return abs(value - right) / max(right, 1e-240) / TOL


def crossing_gap(curve, times, values, level, time):
    """How far the scan passes the level earlier, or the curve misses it around `time`."""
    beyond = np.sign(level - values[0]) * (values / level - 1)
    gap = beyond[times < time * (1 - 1e-8)].max(initial=0)
    if time < np.inf:
        around = curve(np.minimum(time + times[-1] * np.array([-1e-8, 0, 1e-8]), times[-1]).clip(0))
        gap = max(gap, around.min() / level - 1, 1 - around.max() / level)
    return gap / TOL


def with_any_laws(seed):
    """But no fixed age, whose every count takes a solve of its own. Closed forms check those."""
    return AnyDraw(seed, fixed_share=0).any_point(8)


def audit(seed):
    point = (with_any_laws, stage_point, random_point)[seed % 3](seed)
    model, question, random = point.model, dict(point.question), np.random.default_rng(seed)
    end, phase = question.pop("time"), question.get("phase", 0)
    breaks = np.concatenate([x.breaks_between(phase, phase + end) for x in model.drugs.values()])
    mean = partial(sr.mean_cells, model, tol=TOL / 10, counting=point.counting, **question)
    times, values = scan(mean, end, breaks - phase, SCAN)
    measures = {"lowest": "lowest(some)", "highest": "highest(some)"}
    level = random.choice(values[values > 1e-200], 1)[0] * 1.0001 if values[0] > 0 else None
    if level:
        measures["time_to"] = f"time_to(some, {float(level / values[0])!r})"
    names = [x for x, y in point.document["drugs"].items() if y["kind"] != "instants"]
    if names:
        drug = model.drugs[name := names[seed % len(names)]]
        fine, levels = scan(
            lambda x: drug.level_at(phase + x), end * (1 - 1e-10), breaks - phase, 10**5
        )
        measures |= {x: f"{x}({name})" for x in ("peak", "trough", "auc")}
        measures["time_above"] = f"time_above({name}, {(half := float(levels.max() * 0.7))!r})"
    counting = {"some": point.counting or list(model.types)}
    spec = {"model": point.document, "parameters": point.question, "counting": counting}
    spec = load_spec(spec | {"measures": measures, "outputs": [], "tol": TOL})
    found = {x: y[0] for x, y in evaluate(spec.problem, spec.constants, strict=True).items()}
    gaps = {
        name: relative_gap(found[name], least(mean, times, values, sign))
        for name, sign in (("lowest", 1), ("highest", -1))
    }
    if found["lowest"] == 0 and values.min() < 1e-7 * values.max():
        gaps["lowest"] = 0.0  # the scan comes only so near to a kill that leaves no cell
    if level:
        gaps["time_to"] = crossing_gap(mean, times, values, level, found["time_to"])
    if names:
        for key, sign in (("trough", 1), ("peak", -1)):
            right = least(lambda x: drug.level_at(phase + x), fine, levels, sign)
            gaps[key] = abs(found[key] - right) / max(levels.max(), 1e-240) / TOL
        # The scan itself knows these two less well.
        gaps["auc"] = relative_gap(found["auc"], np.trapezoid(levels, fine)) / 10
        above = np.trapezoid(1.0 * (levels > half), fine)
        gaps["time_above"] = abs(found["time_above"] - above) / end / 1e-5 / (len(breaks) + 2)
    return gaps


def main(models=600, first=0):
    rows, refused = {}, []
    for seed in range(int(first), int(first) + int(models)):
        try:
            rows[seed] = audit(seed)
        except (sr.ConvergenceError, sr.InputError) as error:
            refused.append(seed)
            print(seed, "refused:", str(error)[:150], flush=True)
        if max(rows.get(seed, {}).values(), default=0) > 1:
            print(seed, rows[seed], flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"{len(table)} models, and {len(refused)} that the scan or the measures refused")
    print(
        pd.DataFrame(
            {"asked": table.count(), "largest gap": table.max(), "misses": (table > 1).sum()}
        )
    )
    return int((table > 1).any(axis=None))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
