"""General models on one core: ./run python -m tests.benchmarks.model_speed [SECTION ...]

Whatever is compared takes turns, so that a machine's changes of pace reach all of it alike.
"""

import itertools
import os
import pickle
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

import survres as sr
from survres.specs.model_block import model_template
from tests.benchmarks.course_cases import chain
from tests.benchmarks.speed import TOL, a_point, timed
from tests.docs.generate import ROOT
from tests.solver.domain import main_sweep_sample

EXAMPLE, RELEASE, TURNS = ROOT / "examples/dormancy.yaml", "88c6538", 9
SWEEP = main_sweep_sample(4000)

#: Times the main sweep's points in the survres of its folder, once for each line that it reads.
TIMER = f"""
import pickle, sys, time
from survres.solver import solve_points
columns = pickle.load(open("columns.pickle", "rb"))
for _ in sys.stdin:
    start = time.process_time()
    solve_points(columns, {TOL})
    print((time.process_time() - start) / len(columns["t_on"]), flush=True)
"""


def in_turns(*timers, turns=TURNS):
    """The least that each timer returns, since other work on the machine can only add time."""
    return np.min([[timer() for timer in timers] for _ in range(turns)], axis=0)


def seconds(function, *arguments, **options):
    return lambda: timed(function, *arguments, **options)[1]


def released_tree():
    """The last release's files. They are kept, with their compiled kernels."""
    folder = Path(tempfile.gettempdir(), f"survres-{RELEASE}")
    if not (folder / "Snakefile").exists():
        folder.mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def release():
    folder = released_tree()
    (folder / "columns.pickle").write_bytes(pickle.dumps(SWEEP))
    environment = {**os.environ, "PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", TIMER], cwd=folder, env=environment, **pipes
    ) as old:

        def released():
            print(file=old.stdin, flush=True)
            return float(old.stdout.readline())

        then, now = in_turns(released, partial(a_point, SWEEP))
    print(
        f"main sweep: {1e3 * now:.3f} ms a point, {now / then:.2f} of {RELEASE}'s {1e3 * then:.3f}"
    )


def example_points():
    grid = itertools.product(np.geomspace(6, 96, 9), np.linspace(1, 10, 4), (50, 100, 200))
    return [{"period": period, "daily": daily, "sleep": sleep} for period, daily, sleep in grid]


def example():
    template = model_template(yaml.safe_load(EXAMPLE.read_text())["model"])
    points = example_points()
    timers = [seconds(lambda x=x: sr.solve(template.build(x))) for x in points]
    plain, *each = in_turns(partial(a_point, SWEEP), *timers)
    print(f"two-type example: {1e3 * np.mean(each):.2f} ms a point; in points of the main sweep:")
    for sleep in (50, 100, 200):
        ratios = [t / plain for t, x in zip(each, points, strict=True) if x["sleep"] == sleep]
        print(f"  sleep {sleep}: mean {np.mean(ratios):.1f}, most {max(ratios):.1f}")


def courses(cycles):
    """Each is so many cycles long, and a cycle lasts 24 h."""
    drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
    medium = sr.Environment(sr.Gamma(24, 0.05))
    example = sr.load_model(EXAMPLE, period=24, sleep=100)
    return {
        "the paper's model": sr.Course(sr.on_off(drug, 12, off=medium), cycles, medium),
        "the example": sr.Model(example.types, {"drug": sr.Doses(5, 24, 6, count=cycles)}),
    }


def length():
    counts = (30, 300, 3000)
    for name in courses(1):
        subjects = {n: courses(n)[name] for n in counts}
        for question, timers in {
            "p_surv": [seconds(sr.solve, x) for x in subjects.values()],
            "p_alive": [seconds(sr.p_alive, x, 24 * n) for n, x in subjects.items()],
        }.items():
            times = 1e3 * in_turns(*timers, turns=3)
            print(
                f"{name}, {question} after {counts} cycles: {times.round(1)} ms; "
                f"the last is {times[-1] / times[-2]:.1f} times the one before"
            )


def hourly(stages):
    """A chain that grows longer with more stages, and no finer."""
    return chain(stages, stages)


def ladder(levels):
    """Levels of resistance at constant rates, between which cells drift up and down."""
    types, drift = {}, sr.Exponential(0.01)
    for k in range(levels):
        death = sr.Death(sr.Exponential(0.08), sr.Hill(0, 1, 1 + 3 * k / levels, 2))
        steps = [sr.Switch(drift, str(x)) for x in (k - 1, k + 1) if 0 <= x < levels]
        types[str(k)] = [sr.Division(sr.Exponential(0.04)), death, *steps]
    return sr.Model(types, {"drug": sr.Doses(5, 24, 6)})


def types():
    questions = {x.__name__: partial(x, times=96) for x in (sr.p_alive, sr.mean_cells)}
    questions = {"p_surv": sr.solve, **questions}
    for make, (name, question) in itertools.product((ladder, hourly, chain), questions.items()):
        few, many = 1e3 * in_turns(seconds(question, make(28)), seconds(question, make(280)))
        print(f"{name}, {make.__name__} of 28 and 280 types: {few:.1f} and {many:.0f} ms")


def simulator():
    model, lineages = sr.load_model(EXAMPLE, period=24, sleep=100), 20_000
    exact, sampled = in_turns(seconds(sr.solve, model), seconds(sr.simulate, model, lineages, 1))
    p = sr.solve(model).p_surv
    needed = sampled * p * (1 - p) / 1e-3**2 / lineages
    print(f"the example: solver {1e3 * exact:.1f} ms; simulator {lineages / sampled:,.0f} lineages")
    print(
        f"  a second, so {needed:.1f} s for a standard error of 1e-3: {needed / exact:,.0f} times"
    )


if __name__ == "__main__":
    sections = {x.__name__: x for x in (release, example, length, types, simulator)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or sections:
            sections[name]()
