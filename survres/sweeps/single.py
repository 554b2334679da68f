"""One point of a spec, with the values that a sweep gives it, or else the reason why it fails."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from survres.datasets.variables import VARIABLES
from survres.solver.batch.queries import QueryBatch
from survres.specs.spec import Spec
from survres.sweeps.model_outputs import answers, questions_in, refusal, treatment_at
from survres.sweeps.outputs import point_seed, simulate_point, simulated_variables


def solve_one(spec: Spec, point: Mapping[str, Any], outputs: Collection[str]) -> dict[str, float]:
    """The variables for these outputs, which are among those that any model has."""
    model, questions = spec.model_text, questions_in(point, np.zeros(1, int))
    queries = QueryBatch(
        treatment_at(point, model), questions, 1, spec.tol, spec.rtol, spec.counting
    )
    found, solved = answers(queries, outputs)
    if not np.all(solved):
        raise refusal(queries)
    if "p_simulated" in outputs:
        run = simulate_point(point, model, spec.lineages, point_seed(spec.seed, point, model))
        found |= simulated_variables(run)
    return {name: np.ravel(found[name])[0].item() for name in VARIABLES if name in found}
