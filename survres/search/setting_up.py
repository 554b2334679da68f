"""From an unchecked spec and a search's settings to a landscape and bounds, before any solve."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from survres.datasets.dimensions import is_draw
from survres.datasets.variables import AT_A_TIME, OF_A_POPULATION, UNDER_RTOL
from survres.evaluation.measures import Measures
from survres.evaluation.problem import Counting
from survres.model.errors import InputError
from survres.model.models import GROWN
from survres.model.parameters import QUESTIONS
from survres.model.ranges import FINITE
from survres.search.aims import ALIVE_STABLE, STABLE, AimParser, Aims, usual_objective
from survres.search.bounds import Bounds, checked_ends, values_in
from survres.search.box import Box
from survres.search.burden import Burden, burden_time
from survres.search.effort import Effort
from survres.search.entries import MOST_ENTRIES, freed, unused_name
from survres.search.landscape import Landscape
from survres.search.samples import samples_of, with_samples_for
from survres.search.scanning import corners
from survres.search.whole_numbers import whole, with_whole_counts
from survres.search.windows import Windows, share_limit, window_bounds
from survres.specs.measures import checked_texts, measures_of, without_measures
from survres.specs.model_documents import template_in
from survres.specs.model_values import mapping_at
from survres.specs.questions import asking, checked_counting, with_counting
from survres.specs.samples import with_samples
from survres.specs.sampling import columns_in
from survres.specs.search import SearchSettings
from survres.specs.spec import Spec, load_spec, overlaid, spec_of
from survres.sweeps.loose import LoosePoints

#: Tiny probabilities have to be ranked too. This costs little more than an absolute tolerance.
_RANKING_RTOL = 1e-4
_MOST_SCANNED = 6  # parameters: a scan of more has no room for four values of each
_CHECKED_POINTS = 2000  # in the grid at whose corners the model is checked
_A_RANGE = "as in --vary period=6:96"


@dataclass(frozen=True)
class Setup:
    """A search that is ready to start.

    Attributes:
        region: What to scan, or None if there are too many parameters for that.
        unbounded: The parameters whose bounds are a default, and not the user's.
        document: The user's spec with the settings' changes, from which the result is made.
        sampled: The spec with its samples, if the search is over those.
    """

    landscape: Landscape
    bounds: Sequence[Bounds]
    region: Box | None
    unbounded: Sequence[str]
    document: Mapping[str, Any]
    sampled: Spec | None = None


def set_up(
    document: Mapping[str, Any],
    settings: SearchSettings,
    source: object,
    loose: LoosePoints,
    effort: Effort,
) -> Setup:
    """`source` is the spec's path, for messages."""
    changes = dict(settings.parameters)
    with _naming(source):
        document, searched = with_samples_for(document, settings.over, changes)
    has_aims = settings.minimise or settings.maximise or settings.constraints or settings.trade_off
    is_named = settings.vary or settings.vary_each or settings.over or "time" in changes
    settings = settings.model_copy(update={"parameters": changes})
    if document.get("model") is not None or has_aims or is_named:
        return _Named(document, searched, settings, source).set_up(loose, effort)
    return _of_windows(document, searched, settings, source, loose, effort)


@contextmanager
def _naming(source: object) -> Iterator[None]:
    """For faults of the spec itself."""
    try:
        yield
    except InputError as error:
        if not isinstance(source, str | Path):
            raise
        raise InputError(f"{source}: {error}") from None


def _of_windows(
    document: Mapping[str, Any],
    searched: Mapping[str, Any],
    settings: SearchSettings,
    source: object,
    loose: LoosePoints,
    effort: Effort,
) -> Setup:
    """The two windows of the paper's model, which the search sets itself."""
    searched = with_counting(without_measures(searched), settings.counting)
    with _naming(source):
        times = values_in(
            "time",
            mapping_at("parameters", searched.get("parameters") or {}, "dose: 1").get("time"),
        )
    timeless = {"time": None} if times else {}
    spec = spec_of(
        asking(searched, timeless), settings.parameters | timeless, {"t_on": 1.0}, source
    )
    model = spec.single_point(ignoring=("t_on", "t_off", "on_off_ratio"))
    ends, unbounded = window_bounds(spec.parameters, settings.t_on, settings.t_off)
    region = Windows(ends["t_on"], ends["t_off"], settings.max_share)
    point = model | {x.name: x.high for x in region.bounds}
    one = load_spec(dict(spec) | {"parameters": point, "outputs": ["p_surv"]})
    aims = Aims.least(STABLE if "cells" in model else "p_surv")
    landscape = Landscape(one, region.names, aims, loose, effort)
    time = times[-1] if times else burden_time(landscape.models([[x.high for x in region.bounds]]))
    document = {
        **document,
        "parameters": overlaid(document.get("parameters") or {}, settings.parameters),
    }
    landscape = replace(landscape, burden=Burden.of(time, model))
    return Setup(landscape, region.bounds, region, unbounded, document)


class _Named:
    """A search over named parameters. `searched` is the `document` without any unused samples."""

    def __init__(
        self,
        document: Mapping[str, Any],
        searched: Mapping[str, Any],
        settings: SearchSettings,
        source: object,
    ) -> None:
        self._settings, self._source, changes = settings, source, settings.parameters
        has_model = document.get("model") is not None

        def changed(own: Mapping[str, Any]) -> dict[str, Any]:
            given = mapping_at("parameters", own.get("parameters") or {}, "period: 24")
            return {**own, "parameters": overlaid(given, changes, has_model)}

        with _naming(source):
            self._document, data = changed(document), changed(searched)
            self._ranges, self._unbounded = self._named_ranges(data)
            data = with_samples(data, [*changes, *self._ranges])
            self._times = values_in("time", data["parameters"].get("time"))
            before = template_in(data).parameters
        parameters = {x: y for x, y in data["parameters"].items() if x not in self._ranges}
        parameters |= {"time": self._times[-1]} if self._times and "time" in parameters else {}
        data, self._entries = freed(data | {"parameters": parameters}, settings.vary_each)
        self._data, self._template = data, template_in(data)
        #: The parameters that only the freed entries had used.
        self._replaced = {*before} - {*self._template.parameters}
        self._ranges |= {x.name: (x.low, x.high) for x in self._entries.bounds}
        if not self._ranges:
            raise InputError(f"Name the parameters to search, {_A_RANGE}, or use --vary-each.")
        for name in self._entries.names.keys() & self._ranges.keys():
            raise InputError(f"{name} is both a drug and a searched parameter. Rename one.")

    def _named_ranges(
        self, data: Mapping[str, Any]
    ) -> tuple[dict[str, Sequence[float]], list[str]]:
        """Without any named, those that the spec gives as a range, but for the question's."""
        settings, parameters, unbounded = self._settings, data["parameters"], list[str]()
        windows: dict[str, Any] = {"t_on": settings.t_on, "t_off": settings.t_off}
        if data.get("model") is None and not settings.vary:
            windows, unbounded = window_bounds(parameters, settings.t_on, settings.t_off)
        ranges: dict[str, Any] = {name: x for name, x in windows.items() if x} | settings.vary
        if not ranges and not settings.vary_each:
            is_range = {x: isinstance(y, dict) and not is_draw(y) for x, y in parameters.items()}
            ranges = {x: None for x in parameters if is_range[x] and x not in QUESTIONS}
        for name, ends in ranges.items():
            setting = parameters.get(name)
            if ends is None and (
                name == "type" or not isinstance(setting, dict | list) or is_draw(setting)
            ):
                raise InputError(f"The spec has no range for {name}. Give its bounds, {_A_RANGE}.")
            ranges[name] = ends or [pick(values_in(name, setting)) for pick in (min, max)]
        return ranges, unbounded

    def set_up(self, loose: LoosePoints, effort: Effort) -> Setup:
        with _naming(self._source):
            counting, counted = self._counting()
            own = checked_texts(self._data.get("measures")) or {}
            measures_of(own, self._template, counting)
        aims, texts = self._aims(own, counting)
        every = measures_of(texts, self._template, counting)
        written = {" ".join(x.text.split()) for x in aims.expressions}
        wanted = [
            x for x, y in texts.items() if x not in own or x in aims.solved or {x, y} & written
        ]
        data, used = self._asking_for(aims, every, every.needed_for(wanted), counting)
        sampled = self._somewhere(data)
        spec, samples = samples_of(sampled, self._settings.over)
        if spec.countings and not counted:
            raise InputError(
                "An output at a time is for one counting, and the spec names several. Write it as "
                f"in mean_cells({spec.countings[0]}), or choose one with --counting: "
                f"{', '.join(spec.countings)}."
            )
        fixed = spec.single_point(ignoring=self._ranges)
        bounds = [self._bounds(spec, name, ends) for name, ends in self._ranges.items()]
        fixed |= {x.name: x.low for x in bounds if x.low == x.high}
        bounds = with_whole_counts([x for x in bounds if x.low < x.high], self._template, fixed)
        fixed |= {x.name: x.low for x in bounds if x.low == x.high}
        if not (bounds := [x for x in bounds if x.low < x.high]):
            raise InputError(f"Nothing is left to search. Give two different bounds, {_A_RANGE}.")
        self._check(aims, [*(x.name for x in bounds), *self._entries.totals.values()])
        region = None
        if len(bounds) <= _MOST_SCANNED and not self._entries.names:
            region = Box(bounds, aims.on_parameters, fixed, set(self._template.timing))
        names = region.names if region else tuple(x.name for x in bounds)
        is_timed = len(self._times) > 1 and "time" not in self._ranges and used.is_timed
        landscape = Landscape(
            spec.model_copy(update={"parameters": spec.parameters | fixed}),
            names,
            self._ranked_stably(aims, spec, fixed),
            loose,
            effort,
            self._entries,
            samples,
            tuple(self._times) * is_timed,
            counted,
        )
        points = self._corners(landscape, bounds, region)
        steady = {x: y for x, y in fixed.items() if x not in samples.columns}
        for point in points:
            spec_of(data, steady | dict(zip(names, point, strict=True)), source=self._source)
        landscape = replace(landscape, burden=self._burden(landscape, points))
        landscape = (
            landscape.with_changes(
                {
                    "parameters": landscape.spec.parameters
                    | dict(zip(names, points[-1], strict=True))
                }
            )
            if points
            else landscape
        )
        if used.has_extremes:
            landscape = replace(landscape, cuts=self._cuts(landscape))
        document = self._document | {"counting": counting}
        return Setup(
            landscape,
            bounds,
            region,
            self._unbounded,
            document,
            sampled if sampled.samples else None,
        )

    def _counting(self) -> tuple[Counting, str | None]:
        """The spec's, and if that names its countings the one that `--counting` has chosen."""
        own = checked_counting(self._data.get("counting"), self._template)
        if not self._settings.counting:
            return own, None
        types = checked_counting(
            with_counting(self._data, self._settings.counting)["counting"], self._template
        )
        if not isinstance(own, Mapping):
            return types, None
        name = next((x for x, y in own.items() if y == types), unused_name("counted", own))
        return {**own, name: types}, name  # type: ignore[dict-item]

    def _aims(self, own: Mapping[str, str], counting: Counting) -> tuple[Aims, dict[str, str]]:
        """The aims, and the spec's measures with those that the aims add."""
        settings, parameters = self._settings, self._data["parameters"]
        varying = [
            *columns_in(self._data.get("samples")),
            *(x for x, y in parameters.items() if is_draw(y)),
        ]
        varying += ["time"] * (len(self._times) > 1 and "time" not in self._ranges)
        steady = [
            *self._ranges,
            *self._entries.totals.values(),
            *(x for x in parameters if x not in varying),
        ]
        parser = AimParser(self._template, counting, own, self._entries, steady, varying)
        text = settings.maximise or settings.minimise or usual_objective(self._data, settings)
        if text.strip().lower() == "p_surv" and settings.parameters.get("cells") is not None:
            text = "p_relapse"
        constraints = [*settings.constraints, *share_limit(settings.max_share)]
        return parser.aims(text, -1 if settings.maximise else 1, constraints), parser.measures

    def _asking_for(
        self, aims: Aims, every: Measures, used: Measures, counting: Counting
    ) -> tuple[dict[str, Any], Measures]:
        """The spec with only what the aims need, and without what only its other outputs read."""
        outputs = [name for name in aims.solved if name not in used.texts]
        computed = {*outputs, *used.outputs, *used.counts}
        unread = every.parameters.keys() - self._template.registry.keys() | self._replaced
        unread |= set() if used.is_timed or computed & {*AT_A_TIME} else {"time"}
        unread |= set() if computed & {*AT_A_TIME, *OF_A_POPULATION} else {"cells"}
        unread -= used.parameters.keys()
        data: dict[str, Any] = self._data | {
            "outputs": outputs,
            "measures": dict(used.texts) or None,
        }
        data["parameters"] = {x: y for x, y in data["parameters"].items() if x not in unread}
        data["parameters"] |= {
            x: 0.0 for x in self._entries.totals.values() if x in used.parameters
        }
        if columns := columns_in(data.get("samples")):
            data["samples"] = {
                **data["samples"],
                "columns": {x: y for x, y in columns.items() if x not in unread},
            }
        is_bare = not {*outputs, *used.outputs}.isdisjoint(AT_A_TIME)
        is_named = isinstance(counting, Mapping) and bool(used)
        data["counting"] = counting if is_bare or is_named or self._settings.counting else None
        if data.get("rtol") is None and computed & {*UNDER_RTOL, *OF_A_POPULATION}:
            # An optimiser takes differences, and rtol also replaces tol for counts and measures.
            is_ranking = (
                computed == {*outputs}
                and not self._entries.names
                and len(self._ranges) <= _MOST_SCANNED
            )
            data["rtol"] = (
                _RANKING_RTOL if is_ranking else data.get("tol", Spec.model_fields["tol"].default)
            )
        return data, used

    def _somewhere(self, data: Mapping[str, Any]) -> Spec:
        """The spec somewhere within the bounds. It need be valid only where constraints allow."""
        for pick in (np.mean, max):
            with suppress(InputError):
                return spec_of(data, {name: pick(ends) for name, ends in self._ranges.items()})
        least = {name: min(ends) for name, ends in self._ranges.items()}
        return spec_of(data, least, source=self._source)

    @staticmethod
    def _bounds(spec: Spec, name: str, ends: Sequence[float]) -> Bounds:
        valid = spec.registry[name].range
        bounds = Bounds(name, *checked_ends(name, ends, valid or FINITE))
        return whole(bounds) if valid and valid.whole else bounds

    def _check(self, aims: Aims, searched: Sequence[str]) -> None:
        for constraint in (x for x in aims.on_parameters if not {*x.names} & {*searched}):
            raise InputError(
                f"The constraint {constraint.text!r} has no parameter that is searched. "
                f"Search one of them, {_A_RANGE}, or remove it."
            )
        if not aims.is_solved(aims.objective) and not {*aims.objective.names} & {*searched}:
            raise InputError(
                f"The objective {aims.objective.text!r} has no parameter that is searched, so it "
                f"cannot change. Search one of them, {_A_RANGE}."
            )
        has_several = len(self._times) > 1 or isinstance(self._settings.over, float)
        for equation in (x for x in aims.on_results if x.is_equation and has_several):
            raise InputError(
                f"{equation.text!r} cannot hold exactly at several times or in many samples. "
                "Use <= or >=."
            )

    def _ranked_stably(self, aims: Aims, spec: Spec, fixed: Mapping[str, Any]) -> Aims:
        """With the chance for one cell as the objective, where that ranks as the one for all does.

        It does not for a mean over samples, nor where the mutants depend on the number of cells.
        """
        stable = {"p_relapse": STABLE} | ({"p_alive": ALIVE_STABLE} if "cells" in fixed else {})
        is_grown = (spec.model or {}).get("mix") == GROWN
        if is_grown or self._settings.over or "cells" in self._ranges or aims.sign < 0:
            return aims
        if (
            (output := aims.objective.term) not in stable
            or output in (spec.measures or ())
            or output not in aims.solved
        ):
            return aims
        return replace(aims, solved={*aims.solved} - {output}).ranking_by(stable[str(output)])

    @staticmethod
    def _corners(landscape: Landscape, bounds: Sequence[Bounds], region: Box | None) -> list[Any]:
        """Allowed regimens at which the model is most likely to be invalid."""
        if region:
            return corners(region.grid(region.finest_step(_CHECKED_POINTS)))
        ends = np.array([(x.low, x.high) for x in bounds])
        values = landscape.steady_values(list(ends))
        allowed = np.ones(2, bool)
        for constraint in landscape.aims.on_parameters:
            allowed &= constraint.holds(values)
        return list(ends.T[allowed].tolist())

    def _cuts(self, landscape: Landscape) -> tuple[float, ...]:
        """The times of the freed entries, after the first."""
        (model,) = landscape.models([[landscape.spec.parameters[x] for x in landscape.names]])
        first = landscape.spec.parameters.get("phase", 0.0)
        last = first + landscape.spec.parameters["time"]
        times = {
            y
            for x in self._entries.names
            for y in model.drugs[x].breaks_between(first, last).tolist()
        }
        return tuple(sorted(times - {first, last})[: 2 * MOST_ENTRIES])

    def _burden(self, landscape: Landscape, points: Sequence[Sequence[float]]) -> Burden:
        """At the spec's time, or else at one that suits the model."""
        if "time" in landscape.spec.parameters:
            is_own = landscape.objective.removesuffix("_stable") in AT_A_TIME
            time = landscape.parameters.get("time")
            return Burden.of(
                time, self._data["parameters"], landscape.spec.counting if is_own else None
            )
        points = points or [[landscape.spec.parameters[name] for name in landscape.names]]
        time = self._times[-1] if self._times else burden_time(landscape.models(points))
        return Burden.of(time, self._data["parameters"])
