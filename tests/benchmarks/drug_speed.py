"""The cost of paces and kills on one core: ./run python -m tests.benchmarks.drug_speed

It exits with 1 if a target is missed.
"""

import itertools
import json
import math
import statistics
import sys
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import survres as sr
from survres.solver.solution import prepare
from tests.benchmarks.model_speed import in_turns, seconds

MOST_RATIO, MOST_SECONDS = 3, 1
REFERENCES = Path(__file__).parents[1] / "solver" / "drugs.json"
COUNTS = (sr.p_alive, sr.mean_cells)
DRUGS = {
    "pulses": sr.Pulses(24, 48, level=5),
    "doses": sr.Doses(5, 24, 6),
    "ten doses": sr.Doses(5, 24, 6, count=10),
    "infusions": sr.Doses(5, 168, 6, at=[0, 24, 48], duration=2, count=3),
}
QUESTIONS = {
    "p_surv": sr.solve,
    "p_alive": partial(sr.p_alive, times=240),
    "mean_cells": partial(sr.mean_cells, times=240),
    "mean of a population": partial(sr.mean_cells, times=1000, cells=1e6),
    "eradication": lambda model: sr.solve(model).eradication(100),
    "growth_rate": lambda model: prepare(model, 1e-6).growth_rate,
}


def slowed(key):
    """A drug slows division, by its `pace` or by its `response`, and kills at a constant rate."""
    division = sr.Division(sr.Gamma(24, 0.05), **{key: sr.Hill(1, 0.3, 2, 2)})
    return {"cell": [division, sr.Death(sr.Exponential(0.02), sr.Hill(0, 1, 2, 2))]}


def damaged(key):
    """Death needs the drug."""
    death = sr.Death(sr.Gamma(22, 0.1), **{key: sr.Hill(0, 1, 2, 2)})
    return {"cell": [sr.Division(sr.Gamma(24, 0.05)), death]}


def slowed_and_damaged(key):
    """Both at once, so that a cell has two clocks."""
    division = sr.Division(sr.Gamma(24, 0.05), **{key: sr.Hill(1, 0.3, 2, 1.4)})
    return {"cell": [division, sr.Death(sr.Gamma(30, 0.1), **{key: sr.Hill(0, 1, 2)})]}


def arrested(key):
    """The drug holds cells in G1, and kills them in S."""
    enters = sr.Switch(sr.Gamma(12, 0.2), "S", **{key: sr.Hill(1, 0, 2, 2)})
    death = sr.Death(sr.Exponential(0.05), sr.Hill(0, 1, 2, 2))
    return {"G1": [enters], "S": [sr.Division(sr.Gamma(12, 0.05), to="G1"), death]}


def paces():
    """Print each paced model's time over that of the same model with a response."""
    ratios, families = [], (slowed, damaged, slowed_and_damaged, arrested)
    for types, (name, drug) in itertools.product(families, DRUGS.items()):
        models = [sr.Model(types(key), {"drug": drug}) for key in ("pace", "response")]
        parts = []
        for output, question in QUESTIONS.items():
            paced, plain = in_turns(*(seconds(question, x) for x in models), turns=5)
            ratios.append(paced / plain)
            parts.append(f"{output} {1e3 * paced:.1f} ms, {paced / plain:.1f} times")
        print(f"{types.__name__}, {name}: {'; '.join(parts)}", flush=True)
    print(f"A pace costs at most {max(ratios):.1f} times a response; the target is {MOST_RATIO}.")
    return max(ratios) <= MOST_RATIO


def with_responses(block):
    """A `model:` block in which each pace has become one more response."""

    def changed(event):
        given = (event.get(key, []) for key in ("response", "pace"))
        both = [x for own in given for x in (own if isinstance(own, list) else [own])]
        return {x: event[x] for x in event if x != "pace"} | ({"response": both} if both else {})

    return block | {"types": {x: list(map(changed, own)) for x, own in block["types"].items()}}


def references():
    """The same ratio for the reference cases with a paced law, which have harder corners."""
    ratios = []
    for case in json.loads(REFERENCES.read_text("utf-8"))["cases"]:
        events = [event for own in case["model"]["types"].values() for event in own]
        if "times" not in case or not any("pace" in x and "mean" in x for x in events):
            continue
        models = [sr.load_model(x) for x in (case["model"], with_responses(case["model"]))]
        questions = [partial(x, times=case["times"], **case["ask"]) for x in COUNTS]
        for question in [*questions, sr.solve]:
            paced, plain = in_turns(*(seconds(question, x) for x in models), turns=3)
            ratios.append(paced / plain)
    beyond = sum(x > MOST_RATIO for x in ratios)
    print(
        f"Over {len(ratios)} questions of the reference cases, the median is "
        f"{statistics.median(ratios):.1f} times and the most {max(ratios):.1f}. "
        f"{beyond} are above {MOST_RATIO}."
    )
    return not beyond


def fractionated(dose=2):
    """Six weeks of fractions on weekdays, with each phase's own linear-quadratic survival."""

    def kill(alpha):
        return sr.Kill(-math.expm1(-alpha * dose * (1 + dose / 10)), when="beam")

    types = {
        "G1": [sr.Switch(sr.Gamma(40, 0.3), "S"), kill(0.45)],
        "S": [sr.Switch(sr.Gamma(16, 0.1), "M"), kill(0.3)],
        "M": [sr.Division(sr.Gamma(6, 0.1), to="G1"), kill(0.8)],
    }
    return sr.Model(types, {"beam": sr.Instants(at=[0, 24, 48, 72, 96], every=168, count=6)})


def fractions():
    model, end = fractionated(), 6 * 168
    questions = {
        "eradication": lambda: sr.solve(model).eradication(1e8),
        "p_alive": partial(sr.p_alive, model, end, cells=1e8),
        "mean_cells": partial(sr.mean_cells, model, end, cells=1e8),
    }
    times = in_turns(*map(seconds, questions.values()), turns=3)
    for (name, question), time in zip(questions.items(), times, strict=True):
        print(f"Thirty fractions, 1e8 cells: {name} is {question():.4g}, in {time:.3f} s.")
    return max(times) < MOST_SECONDS


if __name__ == "__main__":
    sections = {x.__name__: x for x in (paces, references, fractions)}
    with threadpool_limits(1):
        are_met = [sections[name]() for name in sys.argv[1:] or sections]
    sys.exit(int(not all(are_met)))
