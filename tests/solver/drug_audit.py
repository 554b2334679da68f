"""The solver's distance from independent answers, for the models that `drug_domain` draws.

Each judge gives a seed's `Check`s. The tests and `tests/benchmarks/drug_accuracy.py` share them.
"""

import hashlib
import json
import math
from typing import NamedTuple

import survres as sr
from tests.solver.drug_domain import any_point, stage_point, twins
from tests.solver.stage_domain import Point, allowed_error, solved
from tests.solver.stages import UnsettledError, exact
from tests.solver.unchecked import unchecked

VARIANCE_EVERY, GROWTH_EVERY = 3, 4
LINEAGES = 20_000
SIGMAS = 5  # one comparison in a million fails by chance, and more where counts are skewed
LEAST_SEEN = 200  # lineages with a cell left, below which the mean's standard error is unreliable


class Check(NamedTuple):
    point: Point
    output: str
    right: float
    allowed: float

    def gap(self, as_usual=True):
        """The solver's error, over that which is allowed."""
        allowed = self.allowed + 1e-15 * (self.output == "p_relapse" and not as_usual)  # rounding
        gap = abs(solved(self.point, self.output, as_usual) - self.right) / allowed
        return math.inf if math.isnan(gap) else gap


def _exact(point, output, folder):
    """The equations' answer, or None. It is kept in `folder`, under a digest of the question."""
    asked = json.dumps([point.document, point.question, point.counting, output])
    file = folder and folder / f"{hashlib.sha256(asked.encode()).hexdigest()[:24]}.json"
    if file and file.exists():
        return json.loads(file.read_text())
    try:
        value = float(exact(point.document, output, counting=point.counting, **point.question))
    except UnsettledError:
        value = None
    if file:
        file.write_text(json.dumps(value))
    return value


def by_stages(seed, folder=None):
    point = stage_point(seed)
    outputs = ["mean_cells", "p_alive", "p_relapse" if "cells" in point.question else "p_surv"]
    outputs += ["variance_cells"] * (seed % VARIANCE_EVERY == 0)
    outputs += ["growth_rate"] * (seed % GROWTH_EVERY == 0)
    rights = {output: _exact(point, output, folder) for output in outputs}
    return [
        Check(point, output, right, allowed_error(point, output, right, rights["mean_cells"]))
        for output, right in rights.items()
        if right is not None
    ]


def by_identities(seed):
    """The simpler twin is solved to a tenth of the tolerance, which is allowed for."""
    point, twin, outputs, factor = twins(seed)
    twin = twin._replace(tol=twin.tol / 10, rtol=twin.rtol and twin.rtol / 10)
    rights = {output: factor * solved(twin, output, True) for output in outputs}
    return [
        Check(point, x, right, 1.1 * allowed_error(point, x, right, rights["mean_cells"]))
        for x, right in rights.items()
    ]


@unchecked()
def by_simulation(seed):
    point = any_point(seed)._replace(tol=1e-5, rtol=None)
    start = {name: value for name, value in point.question.items() if name != "time"}
    counts = sr.simulate_counts(
        point.model, point.question["time"], LINEAGES, seed, counting=point.counting, **start
    )
    is_seen = counts.p_alive / start.get("cells", 1) > LEAST_SEEN / LINEAGES
    checks = []
    for output in ["p_alive"] + ["mean_cells"] * bool(is_seen):
        right, error = (float(getattr(counts, output + end)) for end in ("", "_stderr"))
        # What happens to a few lineages in so many may not have happened in the sample.
        unseen = 3 * start.get("cells", 1) * max(right, 1) / LINEAGES
        checks.append(Check(point, output, right, SIGMAS * error + unseen))
    return checks
