"""The check of a spec's questions against its model, all over its grid."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from survres.datasets.caveats import EXTRAPOLATIONS, FIT_WARNINGS
from survres.datasets.dimensions import parameters_in
from survres.datasets.variables import AT_A_TIME
from survres.model.cases import build_case
from survres.model.errors import ConvergenceError, InputError
from survres.model.models import GROWN, Model
from survres.model.refusals import Objection, Question, known_until, objections, settle
from survres.model.schedules import Treatment
from survres.specs.fit_block import observed_in, with_observed_laws, with_observed_model
from survres.specs.model_grids import suspects
from survres.specs.spec import Spec

Point = Mapping[str, Any]


def checked(spec: Spec) -> Spec:
    """Refuse a sweep, or return its spec with its fit's warnings and accepted extrapolations."""
    if spec.model is None and spec.fit is None:
        return spec
    points = suspects(spec.template, spec.with_constants(), periods=False)
    # Refits have seen the same data as their fit, which speaks for them all.
    estimates = _estimates(spec)
    points = [dict(x) for x in dict.fromkeys(tuple((x | estimates).items()) for x in points)]
    found = settle(objections_at(spec, points, stores_p_surv=bool(spec.outputs)), spec.extrapolate)
    if spec.fit is None:  # the workflow's jobs get a spec without it, and with what was found here
        return spec
    return spec.model_copy(update={EXTRAPOLATIONS: found, FIT_WARNINGS: spec.caveats.warnings})


def _estimates(spec: Spec) -> dict[str, Any]:
    """The fit's own values of the parameters that `samples: fit` draws."""
    return spec.samples.get("estimates", {}) if isinstance(spec.samples, dict) else {}


def objections_at(
    spec: Spec, points: Iterable[Point], stores_p_surv: bool = False
) -> Iterator[Objection]:
    """What stands against a spec's outputs, with its parameters changed as in each point.

    A dataset `stores_p_surv` beside any other output, wherever the drugs' levels are known.
    """
    axes, observed = parameters_in(spec.dimensions), observed_in(spec.fit, spec.model is not None)
    template, problem = spec.template, spec.problem
    estimates = _estimates(spec)
    questions, is_timed = problem.questions, set(problem.computed) <= set(AT_A_TIME)
    # The latest time, the greatest age and the largest population ask the most of a model.
    base = {
        x: (v.max() if x in questions and v.dtype.kind == "f" else v[0]).item()
        for x, v in axes.items()
    }
    base = problem.of_the_model(spec.constants | base)
    for point in points:
        values = {**base, **point}
        try:
            treatment: Treatment | Model
            if spec.model is not None:
                treatment = with_observed_model(template.as_model(values), spec.fit, observed)
            else:
                case = build_case({name: x for name, x in values.items() if name != "time"})
                treatment = with_observed_laws(case, values, spec.fit, observed)
        except InputError:  # a sweep marks such a point
            continue
        cells = 1.0 if "type" in values else values.get("cells", 1.0)
        question = Question(cells=cells, age=values.get("age", 0.0))
        is_stored = stores_p_surv and known_until(treatment)[0] == math.inf
        if is_timed and not is_stored:
            question = question._replace(until=values.get("phase", 0.0) + values.get("time", 0.0))
        varied = [x for x in values if x in point or (x in axes and x not in questions)]
        here = ", ".join(f"{x} = {_short(values[x])}" for x in varied if x not in estimates)
        is_population = "cells" in base and "type" not in values
        growth = _lack_of_growth(treatment) if is_population else ()
        for found in (*objections(treatment, question), *growth):
            yield found._replace(text=f"At {here}: {found.text}") if here else found


def _lack_of_growth(treatment: Treatment | Model) -> Iterator[Objection]:
    """The solver would refuse this too, but only point by point, once the sweep has begun."""
    if isinstance(treatment, Model) and treatment.mix == GROWN:
        from survres.solver.grown import check_growth

        try:
            check_growth(treatment)
        except InputError as error:
            yield Objection("grown", f"model.{error}")
        except ConvergenceError:  # a sweep marks such a point
            return


def _short(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"
