"""The solver beside the paper's method, on one core: ./run python -m tests.benchmarks.speed"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import survres as sr
from survres.model.cases import build_case
from survres.solver import solve_points
from tests.solver import stepping
from tests.solver.domain import main_sweep_sample

TOL, COMPARED, ALONE = 1e-6, 100, 4000


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def a_point(columns, outputs=()):
    """Seconds a point, once the laws are tabulated, as they are through most of a block."""
    solve_points(columns, TOL, outputs)
    return timed(solve_points, columns, TOL, outputs)[1] / len(columns["t_on"])


def stepped(method, schedule, step):
    window = schedule.segments[0].duration
    return timed(method, schedule, window / np.ceil(window / step), tol=TOL / 4, left=TOL / 10)


def baseline(method, schedule, exact):
    """The coarsest step that is within TOL, and the time of that one run.

    This favours the baseline: a user, not knowing the answer, would pay for the search too.
    """
    for step in 0.1 * 2 ** -np.arange(0, 11, 0.25):
        value, seconds = stepped(method, schedule, step)
        if abs(value - exact) <= TOL:
            break
    return step, seconds


def points(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def side_by_side(sample, schedules, exact):
    """The methods take turns, so that a machine's changes of pace reach them alike."""
    stepping.survival(schedules[0], 0.05)
    ours, runs = [], {stepping.survival: [], stepping.extrapolated: []}
    for schedule, value in zip(schedules, exact, strict=True):
        ours.append(a_point(sample))
        for method, found in runs.items():
            found.append(baseline(method, schedule, value))
    worst = np.abs(solve_points(sample, TOL)["p_surv"] - exact).max()
    print(f"{COMPARED} points: solver {1e3 * np.mean(ours):.3f} ms a point, error {worst:.0e}")
    for method, found in runs.items():
        steps, costs = np.transpose(found)
        common = np.quantile(steps, 0.05, method="lower")
        shared = [stepped(method, schedule, common)[1] for schedule in schedules]
        for name, cost in (("the best step of each point", costs), (f"step {common:.2g}", shared)):
            ratio = np.mean(cost) / np.mean(ours)
            print(f"  {method.__name__}, {name}: {1e3 * np.mean(cost):.1f} ms, {ratio:.0f} times")


def main():
    sample, many = main_sweep_sample(COMPARED), main_sweep_sample(ALONE)
    schedules = [build_case(point).treatment for point in points(sample)]
    exact = solve_points(sample, 1e-9)["p_surv"]
    side_by_side(sample, schedules, exact)
    sr.simulate(schedules[0], 1)
    needed = [1e6 * p * (1 - p) / 2000 for p in exact]
    costs = [
        timed(sr.simulate, x, 2000, 1)[1] * n for x, n in zip(schedules, needed, strict=True) if n
    ]
    print(f"  simulator at a standard error of 1e-3: {1e3 * np.sum(costs) / COMPARED:.0f} ms")

    print(f"{ALONE} points: {1e3 * a_point(many):.3f} ms a point")
    for name, changes in {
        "weights of 0.99": {"weight_division": 0.99, "weight_death": 0.99},
        "log-normal laws": {"family_division": "lognormal", "family_death": "lognormal"},
    }.items():
        print(f"  {name}: {1e3 * a_point(many | changes):.3f} ms")
    singles = [{name: np.array([value]) for name, value in x.items()} for x in points(sample)]
    rates = [1e3 * a_point(single, ["growth_rate"]) for single in singles]
    print(f"  with the growth rate: median {np.median(rates):.1f} ms, most {max(rates):.0f} ms")
    each = [
        (min(timed(sr.solve, build_case(x).treatment)[1] for _ in range(2)), x)
        for x in points(many)
    ]
    print(f"  one sr.solve: median {1e3 * np.median([t for t, _ in each]):.2f} ms; the slowest:")
    for seconds, point in sorted(each, key=lambda pair: -pair[0])[:3]:
        print(f"    {1e3 * seconds:.1f} ms at", ", ".join(f"{k} {v:.3g}" for k, v in point.items()))

    fig3b = sr.on_off(sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 1e-3)), 1.8)
    print(f"lineages a second at Fig. 3b: {5e5 / timed(sr.simulate, fig3b, 500_000, 1)[1]:,.0f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
