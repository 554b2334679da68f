"""Checking a dataset: that it is whole, and that its spec gives its numbers again."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from survres.datasets.caveats import caveats_of
from survres.datasets.dimensions import Dimension, coordinates_of, is_draw, parameters_in
from survres.datasets.integrity import Problem, find_damage
from survres.datasets.opening import DamagedError, UnfinishedError, open_finished
from survres.datasets.tiles import tile_shape, tiles
from survres.datasets.variables import ERRORS, SAMPLE, VARIABLES, Accuracy, Status
from survres.evaluation.isolation import REASON
from survres.evaluation.measures import error_key
from survres.evaluation.points import evaluate, simulate_point
from survres.model.fingerprint import fingerprint
from survres.model.ranges import SMALLEST_MEAN, SMALLEST_PROBABILITY
from survres.specs.spec import Spec, load_spec
from survres.sweeps.failures import failure_lines, stored_failures
from survres.sweeps.target import count_points
from survres.words import counted

_FALSE_ALARM = 1e-6  # the chance that a right value fails against the simulator, a point
_ROUNDING = 1e-12  # relative, of a measure that is plain arithmetic


@dataclass
class Verification:
    """What was checked, and all that is wrong.

    Attributes:
        largest_difference: Of p_surv, between a stored value and the recomputed one.
        differences: The same for each output and measure that was compared. It is NaN for one that
            is undefined at every point of the sample.
        relative: Those of them whose difference is given as a share of the value.
        lineages: Those simulated at each point. The simulator checks p_surv alone.
        caveats: The warnings of the model's fit, and any extrapolation that was accepted.
    """

    path: Path
    problems: list[Problem] = field(default_factory=list)
    points_recomputed: int = 0
    points_simulated: int = 0
    points_not_converged: int = 0
    largest_difference: float = 0.0
    same_code: bool = False
    differences: dict[str, float] = field(default_factory=dict)
    relative: list[str] = field(default_factory=list)
    lineages: int = 0
    caveats: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.problems:
            return "\n  ".join([f"{self.path} fails verification:", *map(str, self.problems)])
        code = f"{'the same' if self.same_code else 'other'} numerical code"
        lines = [f"{self.path} is whole: every value matches its digest."]
        if self.points_recomputed:
            lines.append(f"{counted(self.points_recomputed, 'point')} recomputed with {code}.")
            lines.append("Every value there agrees with the stored one, within its tolerance:")
            lines += [f"  {name} {self._in_words(name)}." for name in self.differences]
            lines += self._about_the_simulator() if self.lineages else []
        else:
            lines.append("No point was recomputed.")
        if self.points_not_converged:
            lines.append(f"{counted(self.points_not_converged, 'point')} marked as not converged.")
        if self.caveats:
            lines.append("These checks do not test the model against its data. It has caveats:")
        return "\n".join(lines + [f"  {text}" for text in self.caveats])

    def _in_words(self, name: str) -> str:
        if math.isnan(gap := self.differences[name]):
            return "is undefined at those points, both as stored and as recomputed"
        if not gap:
            return "is the same"
        by_chance = ", since it is simulated" * (name == "p_simulated")
        return f"differs by at most {gap:.1g}{' of its value' * (name in self.relative)}{by_chance}"

    def _about_the_simulator(self) -> list[str]:
        if not self.points_simulated:
            return ["Nothing was simulated: the simulator checks only p_surv, which is NaN there."]
        points = counted(self.points_simulated, "point")
        each = counted(self.lineages, "lineage")
        lines = [f"p_surv agrees with the simulator at {points}, with {each} at each."]
        if others := [name for name in self.differences if name != "p_surv"]:
            lines.append(f"The simulator did not check {', '.join(others)}.")
        return lines


def verify(path: Path, sample: int, seed: int | None, lineages: int = 0) -> Verification:
    """Check a dataset. With `lineages`, the sampled points are simulated too."""
    result = Verification(path, lineages=lineages)
    try:
        dataset = open_finished(path)
    except (UnfinishedError, DamagedError) as error:
        kind = "unfinished sweep" if isinstance(error, UnfinishedError) else "damaged"
        result.problems.append(Problem(kind, str(error)))
        return result
    with dataset:
        result.caveats = caveats_of(dataset.attrs).lines()
        result.problems += find_damage(dataset, path)
        if not result.problems:
            _recompute(dataset, result, sample, np.random.default_rng(seed), lineages)
    return result


def _recompute(
    dataset: xr.Dataset, result: Verification, sample: int, random: Any, lineages: int
) -> None:
    spec, counts = load_spec(json.loads(dataset.attrs["spec"])), count_points(dataset)
    result.points_not_converged = counts[Status.NOT_CONVERGED]
    result.same_code = dataset.attrs.get("code_fingerprint") == fingerprint()
    if missing := counts[Status.NOT_COMPUTED]:
        result.problems.append(Problem("unfinished sweep", f"{missing:,} points not computed"))
    dimensions = _as_stored(spec, dataset)
    for name, values in (
        {x: y for x, (_, y) in coordinates_of(dimensions).items()} | spec.constants
    ).items():
        if name not in dataset.coords or not np.array_equal(dataset[name].values, values):
            result.problems.append(Problem("changed value", f"{name} is not as the spec gives it"))
    if result.problems:
        return
    if sample and not counts[Status.SOLVED]:
        reasons = failure_lines(stored_failures(dataset.attrs), spec.points)
        detail = "\n  ".join(["the dataset is whole, but every one of its points failed", *reasons])
        result.problems.append(Problem("not recomputed", detail))
    ranks = random.choice(counts[Status.SOLVED], min(sample, counts[Status.SOLVED]), replace=False)
    ranks, problem = np.sort(ranks), spec.problem
    for flat in (
        ranks if counts[Status.SOLVED] == spec.points else _flat_indices(dataset["status"], ranks)
    ):
        part = dataset.isel(dict(zip(dimensions, np.unravel_index(flat, spec.shape), strict=True)))
        stored = {name: part[name].values.item() for name in problem.variables}
        point = spec.constants | {x: part[x].values.item() for x in parameters_in(dimensions)}
        found = {k: v.item() for k, v in evaluate(problem, point, with_errors=True).items()}
        where = ", ".join(f"{x} = {part[x].values.item()}" for x in dimensions) or "the only point"
        if found[REASON]:
            result.problems.append(Problem("not recomputed", f"at {where}, {found[REASON]}"))
            continue
        result.points_recomputed += 1
        _record_differences(result, stored, found, spec)
        for name in _differing(stored, found, spec, point):
            detail = f"{name} at {where} is {stored[name]:.9g}, but recomputes to {found[name]:.9g}"
            result.problems.append(Problem("changed value", detail))
        if lineages and not math.isnan(stored["p_surv"]):
            result.points_simulated += 1
            seed = int(random.integers(2**62))
            if text := _against_simulation(point, stored["p_surv"], spec, lineages, seed):
                result.problems.append(Problem("unlike the simulator", f"at {where}, {text}"))


def _record_differences(
    result: Verification, stored: dict[str, float], found: dict[str, float], spec: Spec
) -> None:
    """Of the outputs and measures, and last of the p_surv that a dataset may hold beside them."""
    measures = list(spec.measures or ())
    names = [name for name in (*spec.outputs, *measures) if name not in ERRORS.values()]
    names += ["p_surv"] * ("p_surv" not in names and not math.isnan(stored["p_surv"]))
    for name in names:
        # Equal infinities have no difference, and a NaN on both sides gives none.
        gap = 0.0 if stored[name] == found[name] else abs(stored[name] - found[name])
        if name in measures or VARIABLES[name].accuracy is Accuracy.RELATIVE:
            result.relative += [name] * (name not in result.relative)
            gap = gap / max(abs(stored[name]), abs(found[name])) if gap > 0 else gap
        result.differences[name] = float(np.fmax(result.differences.get(name, math.nan), gap))
    result.largest_difference = max(0.0, result.differences.get("p_surv", 0.0))  # 0 for a NaN


def _as_stored(spec: Spec, dataset: xr.Dataset) -> dict[str, Dimension]:
    """The spec's dimensions with the dataset's own draws, which a library may no longer repeat."""
    dimensions = spec.dimensions
    if drawn := [x for x, y in spec.parameters.items() if is_draw(y) and x in dataset.coords]:
        parameters = {**dimensions[SAMPLE].parameters, **{x: dataset[x].values for x in drawn}}
        dimensions[SAMPLE] = replace(dimensions[SAMPLE], parameters=parameters)
    return dimensions


def _flat_indices(status: xr.DataArray, ranks: np.ndarray) -> Iterator[int]:
    """Where the solved points of these ranks lie, in row-major order. It reads a tile at a time."""
    first = 0
    for index in tiles(status.shape, tile_shape(status.shape)):
        part = status.variable[index].values
        solved = first + np.flatnonzero(part == Status.SOLVED)
        yield from solved[ranks[ranks < len(solved)]].tolist()
        ranks, first = ranks[ranks >= len(solved)] - len(solved), first + part.size


def _allowed(name: str, size: float, spec: Spec, point: dict[str, Any]) -> float:
    """How far two right values of about this size may differ."""
    allowed = 2 * spec.tol + 1e-9
    accuracy = VARIABLES[name].accuracy
    if accuracy is Accuracy.RELATIVE:
        return 2 * (spec.rtol or spec.tol) * max(size, SMALLEST_MEAN)
    if accuracy is Accuracy.PROBABILITY and spec.rtol:
        return min(allowed, 2 * spec.rtol * max(size, SMALLEST_PROBABILITY))
    if accuracy is Accuracy.RATE:
        return allowed * max(10 / spec.template.time_scale(point), size)
    return allowed


def _differing(
    stored: dict[str, float], found: dict[str, float], spec: Spec, point: dict[str, Any]
) -> Iterator[str]:
    """Both values lie within tol of the truth. Simulations differ with numpy's generator."""
    variables = spec.problem.variables
    for name in stored:
        variable = variables[name]
        if error_key(name) in found:
            allowed = 2 * found[error_key(name)] + _ROUNDING * abs(found[name])
        elif variable.accuracy is not Accuracy.NONE:
            allowed = _allowed(name, max(abs(stored[name]), abs(found[name])), spec, point)
        elif variable.error:
            allowed = 6 * math.hypot(stored[variable.error], found[variable.error])
        else:
            continue
        both_undefined = math.isnan(stored[name]) and math.isnan(found[name])
        is_finite = math.isfinite(stored[name] - found[name])
        if not (
            both_undefined
            or stored[name] == found[name]
            or (is_finite and abs(stored[name] - found[name]) <= allowed)
        ):
            yield name


def _against_simulation(
    point: dict[str, Any], stored: float, spec: Spec, lineages: int, seed: int
) -> str | None:
    from scipy.stats import binom

    run, tol = simulate_point(replace(spec.problem, lineages=lineages, seed=seed), point), spec.tol
    fewest, most = (round(share * lineages) for share in run.bounds)
    highest = min(stored + tol + run.cap_bias + 1 / lineages, 1.0)
    too_many = binom.sf(fewest - 1, lineages, highest) < _FALSE_ALARM
    too_few = binom.cdf(most, lineages, max(stored - tol, 0.0)) < _FALSE_ALARM
    text = f"p_surv is {stored:.6g}, but simulation gives {run.p_surv:.4g} ± {run.stderr:.1g}"
    return text if too_many or too_few else None
