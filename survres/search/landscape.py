"""What is to be minimised, and the growth rate, as functions of the searched parameters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.datasets.precision import promised
from survres.datasets.variables import AT_A_TIME, Status
from survres.evaluation.isolation import REASON
from survres.evaluation.points import Values
from survres.model.errors import ConvergenceError, InputError
from survres.model.events import with_laws
from survres.model.laws import Floats, Law
from survres.reporter import Reporter
from survres.specs.spec import Spec
from survres.sweeps.loose import LoosePoints

#: The survival of one cell whose type and age follow the untreated population's distribution.
#: Eradicating N cells has probability (1 − p_surv_stable)^N: the same ranking for any N, but
#: one that does not vanish into rounding when N is large.
STABLE = "p_surv_stable"
#: The same for the chance of a living cell at a time.
ALIVE_STABLE = "p_alive_stable"


@dataclass(frozen=True)
class Landscape:
    """A spec of one point, whose parameters in `names` are free. A failed value is NaN.

    Schedules are ranked by `objective`, which is an output, STABLE or ALIVE_STABLE.
    """

    spec: Spec
    names: tuple[str, ...]
    objective: str
    loose: LoosePoints

    @property
    def parameters(self) -> dict[str, Any]:
        """Those that are not searched."""
        return {name: x for name, x in self.spec.constants.items() if name not in self.names}

    def with_changes(self, changes: Mapping[str, Any]) -> "Landscape":
        """The landscape of a spec with other keys, whose values are known to be valid."""
        return replace(self, spec=self.spec.model_copy(update=changes))

    def noise(self, level: float) -> float:
        """How far two values of the objective near `level` may differ, and yet be equal."""
        tolerances = {"tol": self.spec.tol, "rtol": self.spec.rtol}
        output = self.objective if self.objective in AT_A_TIME else "p_surv"
        return promised(output, tolerances).at(level)

    def laws(self, points: Iterable[Sequence[float]]) -> list[Law]:
        """The laws that act at any of these points, in the model's order."""
        template, found = self.spec.template, []
        for point in points:
            values = self.parameters | dict(zip(self.names, point, strict=True))
            # Cycles change no law, and may be more than a model's pulses can be.
            model = template.as_model(template.endless(values))
            events = with_laws(x for own in model.types.values() for x in own)
            found += [x.law for x in events if x.hazard.is_possible]
        return found

    def at(self, quantity: str, *columns: ArrayLike) -> Floats:
        """A quantity at a few points, for which no workers are started."""
        arrays = [np.array(column, dtype=float, ndmin=1) for column in columns]
        if not arrays[0].size:
            return arrays[0]
        spec, points = self._request(quantity), dict(zip(self.names, arrays, strict=True))
        return self._read(quantity, spec, self.loose.few(spec, points))

    def failure_at(self, point: Sequence[float]) -> str:
        """Why the objective has no value at a point."""
        points = dict(zip(self.names, np.array(point)[:, None], strict=True))
        return str(self.loose.few(self._request(self.objective), points)[REASON][0])

    def over(self, quantity: str, *columns: Floats) -> Floats:
        """A quantity at many points, with workers if they are worth starting."""
        spec, points = self._request(quantity), dict(zip(self.names, columns, strict=True))
        with Reporter("scan") as reporter:
            return self._read(quantity, spec, self.loose.many(spec, points, reporter))

    def _request(self, quantity: str) -> Spec:
        parameters, output = dict(self.spec.parameters), quantity
        if quantity == ALIVE_STABLE:
            parameters["cells"], output = 1.0, "p_alive"
        elif quantity == STABLE:  # without rtol the subtraction loses nothing
            parameters["cells"], output = 1.0, "p_relapse" if self.spec.rtol else "p_eradicate"
        elif quantity == "growth_rate":  # the rate while the cycles last, not after them
            parameters = self.spec.template.endless(parameters)
        if output not in AT_A_TIME:
            parameters.pop("time", None)
        return self.spec.model_copy(update={"parameters": parameters, "outputs": (output,)})

    @staticmethod
    def _read(quantity: str, spec: Spec, found: Values) -> Floats:
        (output,) = spec.outputs
        expected = ConvergenceError.__name__, InputError.__name__
        for reason in (x for x in found[REASON] if x and not x.startswith(expected)):
            raise ConvergenceError(f"The search has stopped at an unexpected error. {reason}")
        values = np.where(found["status"] == Status.SOLVED, found[output], np.nan)
        return 1 - values if (quantity, output) == (STABLE, "p_eradicate") else values
