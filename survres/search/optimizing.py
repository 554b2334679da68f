"""Choosing a regimen: the best, the worst, the resonances, and how sure that is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from survres.datasets.variables import GROWTH_AFTER
from survres.model.extrapolation import WASHOUT
from survres.model.refusals import settle
from survres.search.assessing import Assessor
from survres.search.box import Point
from survres.search.evolution import Evolution
from survres.search.extremes import MOST, extreme
from survres.search.landscape import BURDEN, Landscape
from survres.search.readout import companions, own_key, regimen_of, shares_met, sides_at, values_of
from survres.search.resonances import resonances_through
from survres.search.scanning import Found, Search
from survres.search.setting_up import Setup
from survres.search.support import objections_to
from survres.search.trade_off import TradeOff, follow
from survres.search.uncertainty import at_each_draw, carry_through, read_draws
from survres.search.unseen import on_unseen_samples, shortfalls
from survres.search.widening import scan_widely
from survres.search.windows import Windows
from survres.specs.spec import Spec
from survres.stages import Stage
from survres.words import counted

_BINDING = 1e-4  # on its scale: a result this near its limit is held by it
_CUT_SHORT = (
    "The search was stopped before it had settled, so a better regimen may lie near the best. "
    "Narrow the bounds, or raise --max-seconds."
)


@dataclass
class Choice:
    """What a search has found.

    Attributes:
        scan: None if there were too many parameters for one.
        named: The best regimen, and any others to compare it with.
        resonances: None if they were not looked for.
        accepted: The ways in which the search goes beyond a fit's data on purpose.
    """

    setup: Setup
    assessor: Assessor
    scan: Search | None
    named: dict[str, Found]
    resonances: list[Found] | None
    accepted: tuple[str, ...]
    warnings: list[str]
    #: All that is reported, as plain data.
    results: dict[str, Any] = field(default_factory=dict)

    @property
    def landscape(self) -> Landscape:
        return self.setup.landscape

    @property
    def best(self) -> Point:
        return self.named["best"].point

    @property
    def shown(self) -> list[Found]:
        return [*self.named.values(), *(self.resonances or ())]

    @property
    def of_windows(self) -> bool:
        """Whether it is the paper's search, which gives continuous treatment too."""
        return isinstance(self.setup.region, Windows)


def choose(setup: Setup, trade_off: TradeOff | None) -> Choice:
    """Search, and judge the best regimen in a fit's draws, unseen samples and other limits."""
    landscape = setup.landscape
    is_sampled = setup.sampled is not None
    # A damaged fit is refused before the work.
    drawn, edited = ([], []) if is_sampled else read_draws(landscape.spec, landscape.parameters)
    with landscape.effort.stage("Search") as stage:
        choice = (_scan if setup.region else _evolve)(setup, Assessor(landscape), stage)
    # The regimens that were found lie between those that were checked.
    _check_support(choice, [found.point for found in choice.shown if found.ranked_by])
    choice.warnings[:0] = [f"From the fit: {text}" for text in fit_warnings(landscape.spec)]
    if edited:
        choice.warnings.append(
            f"The intervals leave out the laws edited since the fit: {', '.join(edited)}."
        )
    rows = _rows(choice)
    standing = _through_the_draws(choice, rows, drawn[: landscape.effort.draws])
    _check_continuous(choice, rows)
    further = {"unseen": _unseen(choice) if is_sampled else None}
    further["trade_off"] = _trade_off(choice, trade_off) if trade_off else None
    choice.results = {
        "objective": landscape.objective,
        "maximised": landscape.aims.sign < 0,
        "searched": tuple(regimen_of(landscape, choice.best)),
        **dict(zip(choice.named, rows, strict=False)),
        "resonances": rows[len(choice.named) :],
        "period_searched": choice.resonances is not None,
        **_problem(choice),
        "bootstrap": standing,
        **further,
        "warnings": choice.warnings,
        "extrapolations": list(choice.accepted),
    }
    return choice


def _scan(setup: Setup, assessor: Assessor, stage: Stage) -> Choice:
    assert setup.region is not None
    search, best, accepted, widened = scan_widely(assessor, setup.region, setup.unbounded, stage)
    landscape, aims, named = setup.landscape, setup.landscape.aims, {"best": best}
    is_solved = aims.is_solved(aims.objective)
    if is_solved and not aims.on_results:
        named["worst"] = extreme(search, MOST)
    resonances = resonances_through(search, best.point) if is_solved else None
    warnings = [_CUT_SHORT] * search.was_cut_short + widened
    limits = search.region.limits_at(*best.point)
    if limits := [x for x in limits if x.split()[-1] not in setup.unbounded]:
        warnings.append(f"The best schedule has {' and '.join(limits)} that you allow.")
    if search.may_miss_resonances:
        warnings.append(
            f"The scan's step of {search.step:.1%} may miss the narrowest resonances of these "
            "laws. Narrow the bounds, or raise --max-points."
        )
    if failed := int(search.grid.failed.sum()):
        warnings.append(
            f"{counted(failed, 'schedule')} of the scan failed. Each was replaced by schedules "
            "just beside it, or could not have been the best."
        )
    if isinstance(search.region, Windows):
        is_course = "cycles" in landscape.parameters  # which then lasts as long as the best does
        named["continuous"] = Found((sum(best.point) if is_course else best.point[0], 0.0), "")
        warnings += [
            "Every schedule has the same number of cycles, so longer windows give more drug."
        ] * is_course
    setup = replace(setup, region=search.region, bounds=search.region.bounds)
    return Choice(setup, assessor, search, named, resonances, accepted, warnings)


def _evolve(setup: Setup, assessor: Assessor, stage: Stage) -> Choice:
    landscape, evolution = setup.landscape, Evolution(assessor, setup.bounds, stage)
    survey = map(tuple, evolution.survey.tolist())
    accepted = settle(objections_to(landscape, survey), landscape.spec.extrapolate)
    best = evolution.best()
    warnings = [_CUT_SHORT] * evolution.was_cut_short
    if evolution.agreeing < 2 and not warnings:
        warnings.append(
            f"Only one of {evolution.starts} starts reached this regimen, so a better one may "
            "exist. Raise --max-points, or search again from it with narrower bounds."
        )
    values = dict(zip(landscape.names, best.point, strict=True))
    own = (x for x in setup.bounds if x not in landscape.entries.bounds)
    if limits := [words for x in own for words in x.touched_by(values[x.name])]:
        warnings.append(f"The best schedule has {' and '.join(limits)} that you allow.")
    if timing := [x for x in landscape.names if x in landscape.spec.template.timing]:
        warnings.append(
            f"So many parameters cannot be scanned, so a narrow resonance in {timing[0]} may have "
            "been missed. Search it alone too, in the spec that --output writes."
        )
    return Choice(setup, assessor, None, {"best": best}, None, accepted, warnings)


def _check_support(choice: Choice, points: Sequence[Point]) -> None:
    landscape = choice.landscape
    if not choice.accepted:
        choice.accepted = settle(objections_to(landscape, points), landscape.spec.extrapolate)


def _rows(choice: Choice) -> list[dict[str, Any]]:
    landscape, rows = choice.landscape, []
    further = companions(landscape, choice.shown, choice.of_windows)
    for found in choice.shown:
        row = regimen_of(landscape, found.point) | {
            own_key("ranked_by", landscape): found.ranked_by
        }
        row |= {"share": found.point[0] / sum(found.point)} if choice.of_windows else {}
        values = {x: float(landscape.at(y, *found.point)[0]) for x, y in further.items()}
        first = {"p_surv": values.pop("p_surv")} if "p_surv" in values else {}
        rows.append(row | first | values_of(landscape, found.point) | values)
    return rows


def _through_the_draws(
    choice: Choice, rows: list[dict[str, Any]], draws: Sequence[Mapping[str, Any]]
) -> dict[str, Any] | None:
    """Give the rows their intervals, and return the best regimen's standing in a fit's draws."""
    landscape = choice.landscape
    if not (draws and landscape.aims.solved):
        return None
    with landscape.effort.stage("Bootstrap") as stage:
        level, each = (landscape.spec.fit or {}).get("level", 0.95), stage.each(draws, "fit")
        if choice.scan and not landscape.aims.on_results:
            intervals, standing = carry_through(choice.scan, choice.shown, each, level)
        else:
            own, standing = at_each_draw(landscape, choice.best, each, level)
            intervals = [own]
    choice.warnings += stage.warnings
    for row, own in zip(rows, intervals, strict=False):
        row[own_key("intervals", landscape)] = own
    return standing


def _check_continuous(choice: Choice, rows: list[dict[str, Any]]) -> None:
    """Continuous treatment lies outside the region, and so perhaps beyond a fit's data."""
    landscape = choice.landscape
    for row, found in enumerate(choice.shown):
        if not found.ranked_by and (beyond := next(objections_to(landscape, [found.point]), None)):
            if landscape.spec.extrapolate:
                choice.accepted = choice.accepted or (beyond.text,)
                continue
            own = (*landscape.names, "share", "ranked_by")
            rows[row] = {x: y if x in own else math.nan for x, y in rows[row].items()}
            rows[row].pop("intervals", None)
            choice.warnings.append(
                f"Continuous treatment is not given, as it is beyond the data. {beyond.text}"
            )


def _unseen(choice: Choice) -> dict[str, Any] | None:
    with choice.landscape.effort.stage("Validation") as stage:
        found = on_unseen_samples(choice.setup, choice.best, stage)
    if found is None:
        choice.warnings.append(
            "The regimen was not tried in unseen samples. That needs two samples or more, and "
            "time within --max-seconds."
        )
    else:
        choice.warnings += shortfalls(found, choice.landscape.samples.over)
    return found


def _trade_off(choice: Choice, trade_off: TradeOff) -> dict[str, Any]:
    landscape = choice.landscape
    with landscape.effort.stage("Trade-off") as stage:
        points, was_cut_short = follow(trade_off, choice.setup, choice.assessor, choice.best, stage)
    _check_support(choice, [point for point in points if point])
    if was_cut_short:
        choice.warnings.append(
            "A search of the trade-off was stopped before it had settled. Raise --max-seconds."
        )
    rows = [
        point and regimen_of(landscape, point) | values_of(landscape, point) for point in points
    ]
    return {
        "side": trade_off.side,
        "stated": trade_off.stated,
        "limits": list(trade_off.limits),
        "best": rows,
    }


def _problem(choice: Choice) -> dict[str, Any]:
    """What was searched, and what the rows' values are for."""
    landscape, region = choice.landscape, choice.setup.region
    aims, samples = landscape.aims, landscape.samples
    ends = landscape.entries.gathered({x.name: (x.low, x.high) for x in choice.setup.bounds})
    ends |= {drug: ends[drug][0] for drug in landscape.entries.names}
    further = companions(landscape, choice.shown, choice.of_windows)
    template = landscape.spec.template
    at_best = template.endless(landscape.of_the_model(choice.best))
    found = {
        "bounds": ends,
        "burden": dict(landscape.burden.question) if BURDEN in further.values() else None,
        GROWTH_AFTER: template.end_of_treatment(at_best),
    }
    if isinstance(region, Windows):
        return found | {"bounds": ends | {"max_share": region.max_share}}
    binding = []
    if aims.on_results or region is None:
        slacks = choice.assessor.slack(choice.assessor.of(np.array([choice.best])))[0]
        pairs = zip(choice.assessor.comparisons, slacks, strict=True)
        binding = [x.text for x, slack in pairs if abs(slack) < _BINDING and not x.is_equation]
    seen = None
    if samples.columns:
        shares = shares_met(aims, sides_at(landscape, choice.best))
        seen = {"over": samples.over, "samples": len(samples), "shares_met": shares}
    return found | {
        "constraints": [x.text for x in aims.constraints],
        "binding": list(dict.fromkeys(binding)),
        "times": list(landscape.times),
        "fixed": landscape.parameters,
        "seen": seen,
    }


def fit_warnings(spec: Spec) -> tuple[str, ...]:
    """The fit's own warnings, but for that about washout, for which the search was checked."""
    return tuple(x for x in spec.caveats.warnings if not (spec.fit and x.startswith(WASHOUT)))
