"""From the user's spec to the one that a search solves, which computes just what its aims need."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from survres.datasets.dimensions import is_draw
from survres.datasets.variables import AT_A_TIME, OF_A_POPULATION, UNDER_RTOL
from survres.evaluation.measures import Measures
from survres.evaluation.problem import Counting
from survres.model.errors import InputError
from survres.model.parameters import QUESTIONS
from survres.search.aims import AimParser, Aims, usual_objective
from survres.search.bounds import values_in
from survres.search.entries import freed, unused_name
from survres.search.windows import share_limit, window_bounds
from survres.specs.measures import checked_texts, measures_of
from survres.specs.model_documents import template_in
from survres.specs.questions import checked_counting, with_counting
from survres.specs.samples import with_samples
from survres.specs.sampling import columns_in
from survres.specs.search import SearchSettings
from survres.specs.spec import Spec

A_RANGE = "as in --vary period=6:96"
#: Tiny probabilities have to be ranked too. This costs little more than an absolute tolerance.
_RANKING_RTOL = 1e-4
_MOST_SCANNED = 6  # parameters: a scan of more has no room for four values of each


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a spec's path before the faults that are found in it."""
    try:
        yield
    except InputError as error:
        if not isinstance(source, str | Path):
            raise
        raise InputError(f"{source}: {error}") from None


class Asked:
    """A search over named parameters, of an unchecked spec that has the settings' changes.

    Attributes:
        ranges: The bounds of each searched parameter, with one for each of the `entries`.
        unbounded: Those whose bounds are a default, and not the user's.
        given: The spec's other parameters.
        times: The spec's values of `time`, unless that is searched.
        counting: The spec's, or what the settings have chosen.
        counted: If that names its countings, the one that an output at a time is for.
        used: The measures that the aims need.
        document: The spec to solve, in which the searched parameters have no value yet.
    """

    def __init__(
        self, document: Mapping[str, Any], settings: SearchSettings, source: object
    ) -> None:
        self._settings = settings
        with naming(source):
            self.ranges, self.unbounded = _ranges(document, settings)
            document = with_samples(document, [*settings.parameters, *self.ranges])
            given = {x: y for x, y in document["parameters"].items() if x not in self.ranges}
            self.times, before = values_in("time", given.get("time")), template_in(document)
        self.given = given | ({"time": self.times[-1]} if self.times else {})
        self._spec, self.entries = freed(document | {"parameters": self.given}, settings.vary_each)
        self.template = template_in(self._spec)
        self.ranges |= {x.name: (x.low, x.high) for x in self.entries.bounds}
        if not self.ranges:
            raise InputError(f"Name the parameters to search, {A_RANGE}, or use --vary-each.")
        for name in self.entries.names.keys() & self.ranges.keys():
            raise InputError(f"{name} is both a drug and a searched parameter. Rename one.")
        with naming(source):
            self.counting, self.counted = self._counting()
            own = measures_of(checked_texts(document.get("measures")), self.template, self.counting)
        self.aims, self.used = self._aims(own.texts)
        unread = {*before.parameters, *own.parameters} - self.template.registry.keys()
        self.document = self._document(unread, own.parameters.keys())

    @property
    def is_scanned(self) -> bool:
        free = sum(low != high for low, high in self.ranges.values())
        return free <= _MOST_SCANNED and not self.entries.names

    @property
    def _sampled(self) -> set[str]:
        drawn = (name for name, setting in self.given.items() if is_draw(setting))
        return {*columns_in(self._spec.get("samples")), *drawn}

    def _counting(self) -> tuple[Counting, str | None]:
        own = checked_counting(self._spec.get("counting"), self.template)
        if not self._settings.counting:
            return own, None
        chosen = with_counting(self._spec, self._settings.counting)["counting"]
        types: Any = checked_counting(chosen, self.template)
        if not isinstance(own, Mapping):
            return types, None
        name = next((x for x, y in own.items() if y == types), unused_name("counted", own))
        return {**own, name: types}, name

    def _aims(self, own: Mapping[str, str]) -> tuple[Aims, Measures]:
        settings, stated = (
            self._settings,
            [*self.ranges, *self.entries.totals.values(), *self.given],
        )
        varying = self._sampled | ({"time"} if len(self.times) > 1 else set())
        steady = [name for name in stated if name not in varying]
        # The evaluator knows the defaults of those that are not stated.
        others = sorted({*varying, *self.template.registry} - {*steady})
        parser = AimParser(self.template, self.counting, own, self.entries, steady, others)
        text = settings.maximise or settings.minimise or usual_objective(self._spec, settings)
        if text.strip().lower() == "p_surv" and settings.parameters.get("cells") is not None:
            text = "p_relapse"
        constraints = [*settings.constraints, *share_limit(settings.max_share)]
        aims = parser.aims(text, -1 if settings.maximise else 1, constraints)
        return aims, measures_of(parser.measures, self.template, self.counting).needed_for(
            parser.used
        )

    def _document(self, unread: set[str], of_measures: Collection[str]) -> dict[str, Any]:
        """`unread` are the parameters that the model no longer has. Some are `of_measures`."""
        used, outputs = self.used, [x for x in self.aims.solved if x not in self.used.texts]
        computed = {*outputs, *used.outputs, *used.counts}
        questions = {"time"} if not (used.is_timed or computed & {*AT_A_TIME}) else set()
        questions |= set() if computed & {*AT_A_TIME, *OF_A_POPULATION} else {"cells"}
        unread = (unread | questions) - used.parameters.keys()
        # A measure keeps each sampled parameter, or the others would get other random numbers.
        kept = sorted(unread & self._sampled & {*of_measures, *questions})
        measures = dict(used.texts) | {unused_name(f"of_{x}", used.texts): x for x in kept}
        parameters = {x: y for x, y in self.given.items() if x not in unread or x in kept}
        parameters |= {x: 0.0 for x in self.entries.totals.values() if x in used.parameters}
        is_counted = not {*outputs, *used.outputs}.isdisjoint(AT_A_TIME) or self._settings.counting
        has_names = isinstance(self.counting, Mapping) and used
        document = self._spec | {
            "parameters": parameters,
            "outputs": outputs,
            "measures": measures or None,
            "counting": self.counting if is_counted or has_names else None,
        }
        if document.get("rtol") is None and computed & {*UNDER_RTOL, *OF_A_POPULATION}:
            # Many parameters need exact differences, and for a mean, rtol would replace tol.
            only_ranks = self.is_scanned and computed.isdisjoint(("mean_cells", "variance_cells"))
            tol = document.get("tol", Spec.model_fields["tol"].default)
            document["rtol"] = _RANKING_RTOL if only_ranks else tol
        return document


def _ranges(
    document: Mapping[str, Any], settings: SearchSettings
) -> tuple[dict[str, Sequence[float]], list[str]]:
    """Without any named, those that the spec gives as a range, but for the question's."""
    parameters, unbounded = document["parameters"], list[str]()
    windows: dict[str, Any] = {"t_on": settings.t_on, "t_off": settings.t_off}
    if document.get("model") is None and not settings.vary:
        windows, unbounded = window_bounds(parameters, settings.t_on, settings.t_off)
    named: dict[str, Any] = {name: x for name, x in windows.items() if x} | settings.vary
    swept = {x: y for x, y in parameters.items() if isinstance(y, dict | list) and not is_draw(y)}
    if not named and not settings.vary_each:
        named = {x: None for x, y in swept.items() if isinstance(y, dict) and x not in QUESTIONS}
    for name in (name for name, ends in named.items() if ends is None):
        if name == "type" or name not in swept:
            raise InputError(f"The spec has no range for {name}. Give its bounds, {A_RANGE}.")
        values = values_in(name, swept[name])
        named[name] = values[0], values[-1]
    return named, unbounded
