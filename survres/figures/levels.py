"""The drugs' levels over time, from the model in a dataset's spec. Nothing is solved."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from survres.datasets.variables import SAMPLE
from survres.evaluation.templates import PAPER, Template
from survres.figures.extremes import bin_starts, extreme_indices
from survres.figures.gaps import gap_kinds
from survres.figures.scales import spec_in
from survres.figures.summaries import Median, has_samples
from survres.model.errors import InputError
from survres.model.instants import Instants
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.models import Model
from survres.specs.model_documents import template_of

MOST_DRUGS = 4  # more strips would leave no room for the time course
#: The samples of which a level's median and band are taken. Each costs about a millisecond.
MOST_SAMPLES = 100
_EVEN_STEPS = 500
_MOST_PERIODS = 5000  # that are drawn; more are finer than a pixel
#: A level rises and falls within these many half-lives after a break. Steps of this ratio come
#: within 1% of the height of its peak.
_FIRST_STEP, _LAST_STEP, _STEP_RATIO = 0.1, 20.0, 1.25
_MOST_TIMES = 50_000  # of all the samples together, beyond which the first one's times serve
_OF_THE_PAPERS_SCHEDULE = ("t_on", "t_off", "on_off_ratio", "cycles")


def drawn_until(drug: Drug, start: float, end: float) -> float:
    """`end`, or the earlier time by which a drug has repeated too often to be drawn."""
    return min([end, *(start + _MOST_PERIODS * part.period for part in drug.parts if part.period)])


def breaks_of(drug: Drug, start: float, end: float) -> Floats:
    return drug.breaks_between(start, drawn_until(drug, start, end))


def times_of(drug: Drug, start: float, end: float) -> Floats:
    """Even steps, both sides of every jump, and finer steps where a peak may follow one."""
    breaks, end = breaks_of(drug, start, end), drawn_until(drug, start, end)
    parts = [np.linspace(start, end, _EVEN_STEPS), breaks]
    parts.append(np.nextafter(breaks[breaks > start], -math.inf))
    if len(half_lives := drug.half_lives) > 1:  # with one compartment, peaks are at breaks
        first, last = _FIRST_STEP * min(half_lives), _LAST_STEP * sum(half_lives)
        waits = first * _STEP_RATIO ** np.arange(math.log(last / first, _STEP_RATIO))
        later = np.append(start, breaks)[:, None] + waits
        parts.append(later[later < np.append(breaks, end)[:, None]])
    return np.unique(np.concatenate(parts))


def level_parameters(template: Template) -> set[str]:
    """The parameters on which a model's levels depend, as time passes from the start."""
    if template is PAPER:
        return {"phase", *_OF_THE_PAPERS_SCHEDULE}
    numbers = (x for x in template.numbers if x.place.startswith("model.drugs."))
    return {"phase", *(name for number in numbers for name in number.names)}


class Level(NamedTuple):
    """One drug over the time since the start. Instants have only their `times`.

    If the samples differ in it, `levels` is their median, and `band` has two rows of quantiles.
    """

    times: Floats
    levels: Floats | None = None
    band: Floats | None = None


_NO_LEVEL = Level(np.empty(0), np.empty(0))


class Levels:
    """The drugs of a time course, for any position in its grid.

    Attributes:
        labels: The label of each drug that is shown. A constant level is not.
        dims: The dimensions along which a level can change, besides any samples.
        samples: The number of samples that are read for each position.
        notes: What a reader must know. Reading a level may add to them.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        spec = spec_in(dataset.attrs)
        self._template = template = template_of(spec.get("model"))
        given, used = spec.get("parameters", {}), level_parameters(template)
        # Each parameter's dimensions and values. A part that a user saved may lack its constants.
        columns: dict[Any, tuple[tuple[Any, ...], list[Any]]]
        columns = {x: ((), [y]) for x, y in given.items() if not isinstance(y, dict | list)}
        columns |= {x: (y.dims, np.ravel(y.values).tolist()) for x, y in dataset.coords.items()}
        self._columns = {x: y for x, y in columns.items() if x in template.registry}
        self._end = float(dataset["time"].max())
        varied = {dim for name, (dims, _) in self._columns.items() if name in used for dim in dims}
        self.dims = [str(dim) for dim in dataset["status"].dims if dim in varied]
        self.labels = _labels(spec) if given.keys() <= columns.keys() else {}
        self.notes, self.samples = list[str](), 1
        if len(self.labels) > MOST_DRUGS:
            self.notes.append(f"The first {MOST_DRUGS} of the {len(self.labels)} drugs are shown.")
            self.labels = dict(list(self.labels.items())[:MOST_DRUGS])
        if has_samples(self.dims, spec):
            self.dims.remove(SAMPLE)
            self.samples = min(dataset.sizes[SAMPLE], MOST_SAMPLES)
            if self.labels and self.samples < dataset.sizes[SAMPLE]:
                self.notes.append(f"The levels are those of the first {self.samples} samples.")

    def at(self, place: Mapping[str, Any], most: int) -> dict[str, Level]:
        """Each drug at these values of `dims`, with up to `most` times that keep its extremes."""
        models = []
        for sample in range(self.samples):
            point = {
                name: place[name] if name in self.dims else values[sample * (SAMPLE in dims)]
                for name, (dims, values) in self._columns.items()
            }
            try:
                models.append((self._template.as_model(point), point.get("phase", 0.0)))
            except InputError:  # at which the sweep's point has failed too
                self._add_note("No level is drawn where the parameters give no valid model.")
        return {x: self._level(models, x, most) if models else _NO_LEVEL for x in self.labels}

    def _add_note(self, text: str) -> None:
        self.notes += [text] * (text not in self.notes)

    def _level(self, models: Sequence[tuple[Model, float]], name: str, most: int) -> Level:
        """`models` has the model of each sample, and the time on its drugs' clock at the start."""
        spans = [(model.drugs[name], start, start + self._end) for model, start in models]
        if any(drawn_until(*span) < span[-1] for span in spans):
            self._add_note(f"Only the first {_MOST_PERIODS:,} periods of {name} are drawn.")
        if isinstance(spans[0][0], Instants):
            return Level(np.unique(np.concatenate([breaks_of(*x) - x[1] for x in spans])))
        own = [times_of(*span) for span in spans]
        starts = [start for _, start in models]
        times = np.unique(np.concatenate(own)) if len({*starts}) == 1 else own[0]
        times = own[0] if len(times) > _MOST_TIMES else times
        # A shift by 0 keeps the two sides of a jump apart, which subtracting the start might not.
        levels = np.array([x.level_of(name, times + (y - starts[0])) for x, y in models])
        rows = levels[:1] if (levels == levels[0]).all() else np.array(Median()(levels.T))
        kept = _telling(times, rows, most)
        return Level(
            times[kept] - starts[0], rows[0, kept], rows[1:, kept] if len(rows) > 1 else None
        )


def _telling(times: Floats, rows: Floats, most: int) -> Any:
    """The indices that keep the extremes of each row, without those within a flat stretch."""
    is_flat = ((rows[:, :-2] == rows[:, 1:-1]) & (rows[:, 1:-1] == rows[:, 2:])).all(axis=0)
    indices = np.delete(np.arange(len(times)), 1 + np.flatnonzero(is_flat))
    starts, rows = bin_starts(times[indices], most // len(rows)), rows[:, indices]
    return indices[
        np.union1d(extreme_indices(rows, gap_kinds(rows), starts, 1), [0, len(indices) - 1])
    ]


def _labels(spec: Mapping[str, Any]) -> dict[str, str]:
    if "model" not in spec:
        return {"drug": "drug on"} if "t_on" in spec.get("parameters", ()) else {}
    kinds = {name: drug["kind"] for name, drug in spec["model"].get("drugs", {}).items()}
    return {
        name: name if kind == "instants" else f"level of {name}"
        for name, kind in kinds.items()
        if kind != "constant"
    }
