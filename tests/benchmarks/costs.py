"""The guess of a sweep's cost beside its measured cost: ./run python -m tests.benchmarks.costs"""

import copy
import sys
import time

import numpy as np
import yaml

from survres.specs.config import load_config
from survres.specs.spec import load_spec
from survres.sweeps.costs import point_seconds
from survres.sweeps.outputs import evaluate_box
from survres.sweeps.tasks import one_thread
from tests.specs.models import DORMANCY, EXAMPLES, birth_and_death, dormancy, under_a_table
from tests.sweeps.processes import LAWS


def times(last, num=40):
    return {"linear": [last / num, last], "num": num}


def under(drug, outputs=("p_surv",), **parameters):
    spec = dormancy(outputs, **parameters)
    del spec["parameters"]["daily"], spec["parameters"]["period"]
    return spec | {"model": DORMANCY["model"] | {"drugs": {"drug": drug}}}


def in_stages(count, outputs=("p_surv",), **parameters):
    """A cell cycle of so many exponential stages, in each of which the drug kills."""
    death = {"event": "death", "rate": 0.05, "response": {"e0": 0, "emax": 1, "ec50": 2}}
    onward = [{"event": "switch", "to": f"s{k + 1}"} for k in range(count - 1)]
    onward += [{"event": "division", "to": "s0"}]
    types = {f"s{k}": [x | {"rate": count / 24}, death] for k, x in enumerate(onward)}
    spec = dormancy(outputs, **parameters)
    del spec["parameters"]["sleep"]
    return spec | {"model": DORMANCY["model"] | {"types": types}}


def one_type():
    return {"model": {"types": {"cell": DORMANCY["model"]["types"]["active"][:2]}}}


def paper(outputs=("p_surv",), keys=None, **parameters):
    own = {"parameters": LAWS | {"t_on": 1.5} | parameters, "outputs": list(outputs)}
    return own | (keys or {})


def drug_cases():
    """Paces, kills and a grown mix, with each output."""
    document = yaml.safe_load((EXAMPLES / "chemoradiation.yaml").read_text("utf-8"))
    mixed = document | {"parameters": {"gray": 4, "mg": 200}}
    fractions = yaml.safe_load((EXAMPLES / "fractionation.yaml").read_text("utf-8"))
    fractions["parameters"] = {"interval": 24, "cv": 0.2}
    course = copy.deepcopy(fractions)
    course["model"]["drugs"]["beam"]["count"] = 30
    paced = dormancy()
    paced["model"] = copy.deepcopy(paced["model"])
    for event in paced["model"]["types"]["active"][:2]:
        event["pace"] = event.pop("response", {"e0": 1, "emax": 0.3, "ec50": 2})
    specs = {"paced": paced, "fractions": fractions, "30 fractions": course, "grown": mixed}
    for name, spec in specs.items():
        for label, output, asked in (
            ("p_surv", "p_surv", {}),
            ("growth_rate", "growth_rate", {}),
            ("p_eradicate", "p_eradicate", {"cells": 1e6}),
            ("5 of cells", "p_eradicate", {"cells": [1e4, 2e4, 1e5, 1e6, 1e7]}),
            ("5 of phase", "p_eradicate", {"cells": 1e6, "phase": times(20, 5)}),
            ("mean_cells", "mean_cells", {"cells": 1e6, "time": times(700)}),
            ("p_alive", "p_alive", {"cells": [10, 100, 1e4], "time": 700}),
        ):
            own = {"outputs": [output], "parameters": spec["parameters"] | asked}
            yield f"drugs: {name}, {label}", spec | own


def cases():
    yield from drug_cases()
    for period in (1, 6, 24, 96, 1000):
        yield f"period {period}", dormancy(period=period)
    for output in ("growth_rate", "p_eradicate"):
        yield output, dormancy([output])
        yield f"{output}, 144 rows", under_a_table(144, [output])
    for tol in (1e-3, 1e-10):
        yield f"tol {tol}", dormancy(keys={"tol": tol})
    yield "rtol", dormancy(keys={"rtol": 1e-8})
    for name in ("age", "phase"):
        yield f"200 of {name}", dormancy(**{name: times(24, 200)})
        yield f"40 of {name}, time 100", dormancy(["p_alive"], time=100, **{name: times(24)})
    yield "40 of age, 144 rows", under_a_table(144, age=times(24))
    yield "10 of phase, p_eradicate", dormancy(["p_eradicate"], phase=times(24, 10))
    for rows in (24, 144, 480, 1440):
        yield f"{rows} rows", under_a_table(rows)
        yield f"{rows} rows, once", under_a_table(rows, repeat=False)
    for rows in (144, 1440):
        table = under_a_table(rows)["model"]["drugs"]
        for name, spec in (("stages", in_stages(2)), ("one type", one_type())):
            model = spec["model"] | {"drugs": table}
            yield f"{rows} rows, {name}", {"model": model}
    yield "1440 rows in 1440 h", under_a_table(1440, period=1440)
    for time_ in (24, 100):
        yield f"144 rows, time {time_}", under_a_table(144, ["p_alive"], time=time_)
    for count in (10, 100, 1000):
        doses = {"kind": "doses", "amount": 5, "every": 24, "half_life": 6, "count": count}
        yield f"{count} doses", under(doses)
        yield f"{count} pulses", under({"kind": "pulses", "t_on": 12, "level": 5, "count": count})
        yield f"paper, {count} cycles", paper(cycles=count, dose=[0.5, 1, 2])
    for output in ("p_alive", "mean_cells"):
        for last in (50, 250, 1000, 8760):
            yield f"{output} at {last}", dormancy([output], time=last)
        for last in (50, 250, 1000):
            yield f"{output}, 40 times to {last}", dormancy([output], time=times(last))
    for period in (6, 7, 95):
        for last in (1000, 3000):
            yield f"period {period}, time {last}", dormancy(["p_alive"], time=last, period=period)
    for last in (50, 250):
        yield f"cells, 10 times to {last}", dormancy(["p_alive"], time=times(last, 10), cells=1e6)
    for count in (2, 8, 28):
        yield f"{count} stages", in_stages(count)
        yield f"{count} stages, 40 times", in_stages(count, ["p_alive"], time=times(240))
    yield "constant rates", birth_and_death(d=times(2))
    yield "constant rates, 40 times", birth_and_death(["mean_cells"], time=times(40))
    yield "constant rates, time 1e4", birth_and_death(["p_alive"], time=1e4)
    yield "8 stages, time 8760", in_stages(8, ["p_alive"], time=8760)
    for last in (5, 50, 200):
        yield f"paper, 40 times to {last}", paper(["p_alive"], time=times(last))
    yield "paper, rtol", paper(keys={"rtol": 1e-6}, t_on=times(4))
    yield "paper, p_relapse", paper(["p_relapse"], t_on=times(4, 5), cells=100)
    yield "paper, tol 1e-10", paper(keys={"tol": 1e-10}, t_on=times(4, 200))
    yield "simulated", dormancy(["p_simulated"], {"lineages": 20_000})
    files = sorted([*EXAMPLES.glob("*.yaml"), *EXAMPLES.glob("published/*.yaml")])
    studies = load_config("config/config.yaml").sweeps
    named = {x.stem: load_spec(x) for x in files} | {x: studies[x] for x in ("fig3b", "fig3c")}
    for name, spec in named.items():  # with at most three values of what the points do not share
        few = {x: y[:: -(-len(y) // 3)].tolist() for x, y in spec.axes.items() if x != "time"}
        yield name, load_spec(spec, few if spec.model else None)


def measured(spec):
    with one_thread(spec.problem.kernels(spec.parameters)):
        start = time.process_time()
        values = evaluate_box(spec.problem, spec.dimensions, spec.constants)
    return time.process_time() - start, np.count_nonzero(values["status"] != 1)


if __name__ == "__main__":
    ratios = []
    measured(
        load_spec(dormancy(["growth_rate", "p_eradicate"], sleep=99))
    )  # imports, and the first laws
    for name, given in cases():
        if all(word in name for word in sys.argv[1:]):
            spec = load_spec(given)
            (seconds, failed), guess = measured(spec), spec.points * point_seconds(spec)
            ratios.append(seconds / guess)
            print(
                f"{name:32} {seconds:9.4f} s, guessed {guess:9.4f} s, {failed} failed", flush=True
            )
    least, middle, most = np.quantile(ratios, [0, 0.5, 1])
    print(f"{len(ratios)} cases cost {least:.2g} to {most:.2g} guesses, the median {middle:.2g}")
