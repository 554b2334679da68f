"""Outputs and measures as functions of the searched parameters, for each sample and time."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.datasets.precision import promised
from survres.datasets.variables import AT_A_TIME, COUNTING, VARIABLES, Status
from survres.evaluation.isolation import REASON
from survres.evaluation.measures import stretches_key
from survres.evaluation.points import Values
from survres.model.errors import ConvergenceError, InputError
from survres.model.events import with_laws
from survres.model.laws import Floats, Law
from survres.model.ranges import LARGEST
from survres.search.aims import ALIVE_STABLE, STABLE, Aims
from survres.search.burden import Burden
from survres.search.effort import Effort
from survres.search.entries import Entries
from survres.search.samples import ONE_MODEL, Samples
from survres.specs.expressions import Expression
from survres.specs.spec import Spec
from survres.sweeps.loose import LoosePoints, Request

#: The objective with the sign that makes less better, and within finite numbers.
COST = "the cost"
#: The mean number of cells at the burden's time.
BURDEN = "the burden"
_VALUES_AT_ONCE = 2**20  # for the evaluator, so that memory does not grow with a scan's samples


@dataclass(frozen=True)
class Landscape:
    """A spec of one point, whose parameters in `names` are free. A failed value is NaN.

    A quantity is an output, a measure, STABLE, ALIVE_STABLE, COST or BURDEN.

    Attributes:
        times: The values of `time` at which a constraint must hold. The spec has the last.
        counted: The named counting of an output at a time, if the spec names its countings.
        cuts: Times that cut the span of a nadir or a peak into stretches, one for each dose.
    """

    spec: Spec
    names: tuple[str, ...]
    aims: Aims
    loose: LoosePoints
    effort: Effort
    entries: Entries = field(default_factory=Entries)
    samples: Samples = ONE_MODEL
    times: tuple[float, ...] = ()
    counted: str | None = None
    cuts: tuple[float, ...] = ()
    burden: Burden = field(default_factory=Burden)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Those that are neither searched nor sampled."""
        free = {*self.names, *self.entries.totals.values(), *self.samples.columns}
        return {name: x for name, x in self.spec.constants.items() if name not in free}

    @property
    def objective(self) -> str:
        """The objective as it is shown."""
        return self.aims.objective.text

    def with_changes(self, changes: Mapping[str, Any]) -> "Landscape":
        """The landscape of a spec with other keys, whose values are known to be valid."""
        return replace(self, spec=self.spec.model_copy(update=changes))

    def noise(self, level: float, quantity: str = COST) -> float:
        """How far two values of a quantity near `level` may differ, and yet be equal."""
        if quantity == COST and not self.aims.is_solved(self.aims.objective):
            return 0.0
        name = self.aims.objective.names[0] if quantity == COST else quantity
        name = (self.spec.measures or {}).get(name, name).removesuffix("_stable")
        if name not in VARIABLES or name == "variance_cells":
            name = "mean_cells"  # whose relative accuracy a measure has too
        return promised(name, {"tol": self.spec.tol, "rtol": self.spec.rtol}).at(level)

    def of_the_model(self, point: Sequence[float]) -> dict[str, Any]:
        """All the parameters of the model and of the question, for one regimen."""
        values = self.spec.constants | dict(zip(self.names, point, strict=True))
        registry = self.spec.template.registry
        return {name: x for name, x in values.items() if name in registry}

    def laws(self, points: Iterable[Sequence[float]]) -> list[Law]:
        """The laws that act at any of these points, in the model's order."""
        template, found = self.spec.template, []
        for point in points:
            # Cycles change no law, and may be more than a model's pulses can be.
            model = template.as_model(template.endless(self.of_the_model(point)))
            events = with_laws(x for own in model.types.values() for x in own)
            found += [x.law for x in events if x.hazard.is_possible]
        return found

    def at(self, quantity: str, *columns: ArrayLike, is_scan: bool = False) -> Floats:
        """A quantity's summary over the samples. A scan shows progress, and may start workers."""
        arrays = [np.array(column, dtype=float, ndmin=1) for column in columns]
        if not arrays[0].size:
            return arrays[0]
        if quantity == COST:
            return self.cost_of(self.sides([self.aims.objective], arrays, is_scan)[0])
        return self.samples.summary(self._solved([quantity], arrays, is_scan)[quantity])

    def cost_of(self, objective: Floats) -> Floats:
        """The COST for the objective's values in each sample."""
        sign = self.aims.sign
        return np.clip(sign * self.samples.summary(objective, sign), -LARGEST, LARGEST)

    def steady_values(self, columns: Sequence[Any]) -> dict[str, Any]:
        """All that arithmetic on the parameters may use."""
        values = self.parameters | dict(zip(self.names, columns, strict=True))
        return values | self.entries.sums(values)

    def sides(
        self, expressions: Sequence[Expression], columns: Sequence[Floats], is_scan: bool = False
    ) -> list[Floats]:
        """The values of some of the aims' expressions, as [regimen, sample, time]."""
        return self.with_stretches(expressions, columns, is_scan)[0]

    def with_stretches(
        self, expressions: Sequence[Expression], columns: Sequence[Floats], is_scan: bool = False
    ) -> tuple[list[Floats], list[Floats]]:
        """`sides`, and if there are `cuts` their values as [regimen, sample, stretch] too."""
        needed = dict.fromkeys(x.names[0] for x in expressions if self.aims.is_solved(x))
        solved = self._solved(needed, columns, is_scan)
        steady = self.steady_values([column[:, None, None] for column in columns])
        shape, sides, stretches = (len(columns[0]), len(self.samples)), [], []
        for side in expressions:
            name = side.names[0] if self.aims.is_solved(side) else ""
            values = solved[name] if name else side.over(steady)
            sides.append(np.broadcast_to(values, (*shape, len(self.times) or 1)))
            if self.cuts:
                own = solved.get(stretches_key(name), sides[-1][..., -1:])
                stretches.append(np.broadcast_to(own, (*shape, len(self.cuts) + 1)))
        return sides, stretches

    def failure_at(self, point: Sequence[float]) -> str:
        """Why the aims have no value at a point."""
        for request, _ in self._requests(self.aims.solved):
            rows = self._rows(request, list(np.array(point)[:, None]))
            if reason := next(filter(None, self.loose.few(request, rows)[REASON]), None):
                return str(reason)
        return "an objective or a constraint that is undefined there."

    def _solved(
        self, quantities: Collection[str], columns: Sequence[Floats], is_scan: bool
    ) -> dict[str, Floats]:
        shape, found = (len(columns[0]), len(self.samples)), {}
        each = len(self.samples) * (len(self.times) or 1) * (len(self.cuts) + 1)
        step = max(1, _VALUES_AT_ONCE // each)
        for request, read in self._requests(quantities):
            parts = [
                self._evaluate(request, [x[at : at + step] for x in columns], is_scan)
                for at in range(0, shape[0], step)
            ]
            for quantity, variable in read.items():
                values = np.concatenate([part[variable] for part in parts])
                values = 1 - values if (quantity, variable) == (STABLE, "p_eradicate") else values
                found[quantity] = values.reshape(*shape, -1)
                if (key := stretches_key(variable)) in parts[0]:
                    values = np.concatenate([part[key] for part in parts])
                    found[key] = values.reshape(*shape, -1, len(self.cuts) + 1)[:, :, -1]
        return found

    def _evaluate(self, request: Request, columns: Sequence[Floats], is_scan: bool) -> Values:
        rows, together = self._rows(request, columns), len(self._times_of(request.spec)) or 1
        if is_scan:
            with self.effort.reporter("scan") as reporter:
                found = self.loose.many(request, rows, reporter, together)
        else:
            found = self.loose.few(request, rows, together)
        expected = ConvergenceError.__name__, InputError.__name__
        for reason in (x for x in found[REASON] if x and not x.startswith(expected)):
            raise ConvergenceError(f"The search has stopped at an unexpected error. {reason}")
        is_solved = found["status"] == Status.SOLVED
        return found | {x: np.where(is_solved, found[x], math.nan) for x in request.variables}

    def _times_of(self, spec: Spec) -> tuple[float, ...]:
        """Only measures are asked for at several times, since only they are constrained."""
        return self.times if spec.measures and "time" in spec.parameters else ()

    def _rows(self, request: Request, columns: Sequence[Floats]) -> dict[str, np.ndarray]:
        """A request's parameters for each regimen, sample and time, in that order."""
        own = dict(zip(self.names, columns, strict=True))
        own |= self.entries.sums(own)
        spec = request.spec
        times = self._times_of(spec)
        shape = len(columns[0]), len(self.samples), len(times) or 1
        spread = {name: x[:, None, None] for name, x in own.items()}
        spread |= {name: x[None, :, None] for name, x in self.samples.columns.items()}
        spread |= {"time": np.array(times)} if times else {}
        rows = {name: x for name, x in spread.items() if name in spec.parameters}
        rows |= {COUNTING: np.array(self.counted)} if request.problem.countings else {}
        if not rows:  # the request is the same for all of them
            rows = dict(itertools.islice(spec.parameters.items(), 1))
        return {name: np.broadcast_to(x, shape).ravel() for name, x in rows.items()}

    @cached_property
    def _known_requests(self) -> dict[tuple[str, ...], list[tuple[Request, dict[str, str]]]]:
        return {}

    def _requests(self, quantities: Collection[str]) -> list[tuple[Request, dict[str, str]]]:
        """Those that give these quantities, each with the variable that it has for each."""
        if (key := tuple(sorted(quantities))) not in self._known_requests:
            measures = [name for name in key if name in (self.spec.measures or ())]
            found = [self._of_output(name) for name in key if name not in measures]
            self._known_requests[key] = found + ([self._of_measures(measures)] if measures else [])
        return self._known_requests[key]

    def _of_measures(self, names: Sequence[str]) -> tuple[Request, dict[str, str]]:
        used = self.spec.problem.measures.needed_for(names)
        parameters = self._without_measures() | {
            name: x for name, x in self.spec.parameters.items() if name in used.parameters
        }
        if not used.is_timed:
            parameters.pop("time", None)
        changes = {"parameters": parameters, "outputs": (), "measures": dict(used.texts)}
        spec = self.spec.model_copy(update=changes)
        return Request(spec, replace(spec.problem, cuts=self.cuts)), {name: name for name in names}

    def _of_output(self, quantity: str) -> tuple[Request, dict[str, str]]:
        parameters, output = self._without_measures(), quantity
        counting = self.burden.counting if quantity == BURDEN else self.spec.counting
        if quantity == ALIVE_STABLE:
            parameters["cells"], output = 1.0, "p_alive"
        elif quantity == STABLE:  # without rtol the subtraction loses nothing
            parameters["cells"], output = 1.0, "p_relapse" if self.spec.rtol else "p_eradicate"
        elif quantity == BURDEN:
            output, parameters = "mean_cells", parameters | dict(self.burden.question)
        elif quantity == "growth_rate":  # the rate while the cycles last, not after them
            parameters = self.spec.template.endless(parameters)
        if output not in AT_A_TIME:
            parameters.pop("time", None)
        changes = {"parameters": parameters, "outputs": (output,), "counting": counting}
        spec = self.spec.model_copy(update=changes | {"measures": None})
        return Request(spec, spec.problem), {quantity: output}

    def _without_measures(self) -> dict[str, Any]:
        """The spec's parameters, but for those that only its measures use."""
        return self.spec.problem.of_the_model(self.spec.parameters)
