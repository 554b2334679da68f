"""Curves and real lengths, on one core: ./run python -m tests.benchmarks.time_courses [SECTION ...]

Whatever is compared takes turns, so that a machine's changes of pace reach all of it alike.
"""

import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import numba
import numpy as np
from scipy.integrate import odeint, solve_ivp
from threadpoolctl import threadpool_limits

import survres as sr
from tests.benchmarks import course_cases as cases
from tests.benchmarks.model_speed import RELEASE, in_turns, released_tree, seconds
from tests.docs.generate import ROOT

TOL = 1e-6


@contextmanager
def timer_in(tree):
    """A function that gives a case's seconds and MB, in a process with the survres of a tree."""
    environment = {**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-P", cases.__file__], env=environment, **pipes) as run:

        def timed(case):
            print(case, file=run.stdin, flush=True)
            return [float(x) for x in run.stdout.readline().split()]

        yield timed


def curves():
    with timer_in(released_tree()) as old, timer_in(ROOT) as new:
        for name in cases.CURVES:
            then, now = in_turns(partial(old, name), partial(new, name), turns=5)[:, 0]
            print(f"{name}: {1e3 * now:.1f} ms, {then / now:.0f} times as fast as {RELEASE}")


def lengths():
    for name, (_, size) in cases.LENGTHS.items():
        with timer_in(ROOT) as timed:
            (usual, megabytes), (tenfold, more) = (
                in_turns(partial(timed, f"{name}={n}"), turns=2)[0] for n in (size, 10 * size)
            )
        print(
            f"{name}: {usual:.3f} s and {megabytes:.0f} MB at {size}; "
            f"{tenfold / usual:.1f} times as long and {more:.0f} MB at {10 * size}"
        )


@numba.njit
def forwards(y, time, out, death, dose):
    """A ring of stages, the last of which divides. `dose` scales the deaths, from its time on."""
    level = dose[0] * np.exp2((dose[1] - time) / 6)
    killing = level**2 / (4 + level**2) if dose[0] else 1.0
    slope = -(out + death * killing) * y
    slope[1:] += out[:-1] * y[:-1]
    slope[0] += 2 * out[-1] * y[-1]
    return slope


@numba.njit
def backwards(p, time, out, death, dose):
    level = dose[0] * np.exp2((dose[1] - time) / 6)
    slope = (out + death * level**2 / (4 + level**2)) * p
    slope[:-1] -= out[:-1] * p[1:]
    slope[-1] -= out[-1] * p[0] * (2 - p[0])
    return slope


def ring_of(model):
    """Each stage's rates of leaving and of death, at the constant level or the highest."""
    level = getattr(next(iter(model.drugs.values())), "level", np.inf)

    def rate(event):
        return np.prod([x.factor(level) for x in event.responses]) / event.law.mean

    out = np.array([rate(events[0]) for events in model.types.values()])
    return out, np.array([sum(map(rate, x[1:]), 0.0) for x in model.types.values()])


def integrate(method, rtol, slope, state, times, arguments):
    if method == "odeint":
        return odeint(slope, state, times, arguments, rtol=rtol, atol=rtol / 100)
    settings = {"t_eval": times, "rtol": rtol, "atol": rtol / 100}
    span, function = times[[0, -1]], lambda time, y: slope(y, time, *arguments)
    return solve_ivp(function, span, state, method, **settings).y.T


def gemcitabine_by(method, rtol, ring, times):
    state, constant = np.eye(1, len(ring[0]))[0], np.zeros(2)
    return integrate(method, rtol, forwards, state, times, (*ring, constant)).sum(axis=1)


def doses_by(method, rtol, ring, days, is_mean):
    """A dose is a jump, so each day is integrated by itself. The mean is given every hour."""
    peak, days = 5 / (1 - 2**-4), 24.0 * np.arange(days + 1)
    if is_mean:
        state, means = np.eye(1, len(ring[0]))[0], [1.0]
        for start, end in pairwise(days):
            hours, dose = np.linspace(start, end, 25), np.array([peak, start])
            *_, state = found = integrate(method, rtol, forwards, state, hours, (*ring, dose))
            means += found[1:].sum(axis=1).tolist()
        return np.array(means)
    state = np.ones(len(ring[0]))
    for end, start in pairwise(days[::-1]):
        arguments = *ring, np.array([peak, start])
        state = integrate(method, rtol, backwards, state, np.array([end, start]), arguments)[-1]
    return state[0]


def peers():
    """Each of SciPy's methods gets its loosest tolerance that serves, found beforehand for free.

    Its right-hand side is compiled, and written for the one model.
    """
    model, times = cases.gemcitabine(), np.linspace(0, 94, 189)
    work = {"gemcitabine": (partial(sr.mean_cells, model, times), gemcitabine_by, times)}
    rings = {"gemcitabine": ring_of(model)}
    for stages in (2, 28, 280):
        model, hours = cases.chain(stages), np.arange(241.0)
        for name, ours, is_mean in (
            (f"mean_cells each hour, {stages} stages", partial(sr.mean_cells, model, hours), True),
            (f"p_alive after 10 doses, {stages} stages", partial(sr.p_alive, model, 240), False),
        ):
            work[name], rings[name] = (ours, doses_by, 10, is_mean), ring_of(model)
    for name, (ours, theirs, *more) in work.items():
        exact = theirs("DOP853", 1e-13, rings[name], *more)
        own_error = np.max(np.abs(ours() / exact - 1))
        for goal in (TOL, max(own_error, 1e-11)):
            timers = {"survres": seconds(ours)}
            for method in ("odeint", "LSODA", "RK45", "DOP853"):
                for rtol in 10.0 ** -np.arange(3, 13.5, 0.5):
                    run = partial(theirs, method, rtol, rings[name], *more)
                    if np.max(np.abs(run() / exact - 1)) <= goal:
                        timers[method] = seconds(run)
                        break
            found = (1e3 * in_turns(*timers.values(), turns=5)).round(1).tolist()
            print(f"{name}, within {goal:.0e}, in ms: {dict(zip(timers, found, strict=True))}")


if __name__ == "__main__":
    sections = {x.__name__: x for x in (curves, lengths, peers)}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in sys.argv[1:] or sections:
            sections[name]()
