"""What `survres optimize` prints."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from survres.datasets.precision import error_of
from survres.datasets.variables import GROWTH_AFTER, VARIABLES
from survres.printing import columns, with_interval, wrapped
from survres.search.optimizing import Choice
from survres.search.readout import own_key
from survres.search.uncertainty import range_key
from survres.search.unseen import FRESH
from survres.words import to_its_error

_RANKED = {
    "growth_rate": "Many schedules share its {aim}, so the {name} one is chosen by growth rate.",
    "burden": "Many schedules share its {aim}, so the {name} one is chosen by mean_cells.",
    "tie": "Many schedules are equal in {aim}, and nothing else that could be computed sets them "
    "apart. The {name} one shown is one of them.",
}


def named_rows(results: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each row of the results' table, with its name."""
    yield from (
        (name, results[name]) for name in ("best", "worst", "continuous") if name in results
    )
    yield from (("resonance", row) for row in results["resonances"])


def choice_report(choice: Choice) -> str:
    """A table of schedules, and then what qualifies it."""
    results, table = choice.results, _Table(choice)
    lines = [*table.of_schedules(), *table.entries(results["best"]), ""]
    remarks = [*_about_the_values(choice), *_about_ties(choice)]
    if choice.scan and choice.landscape.aims.is_solved(choice.landscape.aims.objective):
        remarks.append(_about_resonances(results))
    if results["bootstrap"]:
        remarks.append(_standing(results["bootstrap"], results["searched"], results["objective"]))
    if results.get("seen"):
        remarks += _about_samples(results)
    lines += map(wrapped, remarks)
    if results["trade_off"]:
        lines += ["", *table.of_trade_off(), ""]
    remarks = [f"Extrapolation: {text}" for text in results["extrapolations"]]
    remarks += [f"Warning: {text}" for text in results["warnings"]]
    remarks.append("This is a research model, not clinical advice.")
    return "\n".join([*lines, *map(wrapped, remarks)])


class _Table:
    """A drug's entries are too many for columns, and so stand under the table."""

    def __init__(self, choice: Choice) -> None:
        self._results, landscape = choice.results, choice.landscape
        self._spec, self._drugs = landscape.spec.resolved(), landscape.entries.names
        self._intervals, self._of_windows = own_key("intervals", landscape), choice.of_windows
        self._parameters = [x for x in self._results["searched"] if x not in self._drugs]
        self._others = {
            own_key("ranked_by", landscape),
            self._intervals,
            *self._results["searched"],
        }
        self._others |= {"share"} if choice.of_windows else set()

    def _field(self, row: Mapping[str, Any], name: str) -> str:
        """A value and its interval, without the digits that the spec's tolerances leave open."""
        numbers = [row[name], *(row.get(self._intervals, {}).get(name) or ())]
        if (variable := name.removesuffix("_stable")) in VARIABLES:
            numbers = [float(to_its_error(x, error_of(variable, x, self._spec))) for x in numbers]
        return with_interval(numbers[0], numbers[1:] or None)

    def of_schedules(self) -> list[str]:
        quantities = [name for name in self._results["best"] if name not in self._others]
        rows = [["schedule", *self._parameters, *["drug share"] * self._of_windows, *quantities]]
        for name, row in named_rows(self._results):
            point = ["" if name == "continuous" else f"{row[x]:.4g}" for x in self._parameters]
            share = [f"{row['share']:.0%}"] if self._of_windows else []
            rows.append([name, *point, *share, *(self._field(row, x) for x in quantities)])
        return columns(rows)

    def entries(self, row: Mapping[str, Any]) -> Iterator[str]:
        for drug in self._drugs:
            yield ""
            yield wrapped(f"{drug}: {', '.join(f'{round(x, 9):.4g}' for x in row[drug])}")
            if capped := row[drug].count(high := self._results["bounds"][drug][1]):
                yield f"  At the upper bound of {high:g}: {capped} of {len(row[drug])}."

    def of_trade_off(self) -> list[str]:
        curve = self._results["trade_off"]
        some: Mapping[str, Any] = next(filter(None, curve["best"]), {})
        quantities = [name for name in some if name not in self._others]
        rows = [[f"limit on {curve['side']}", *self._parameters, *quantities, ""]]
        for limit, row in zip(curve["limits"], curve["best"], strict=True):
            if row is None:
                rows.append([f"{limit:g}", *[""] * (len(rows[0]) - 2), "cannot be met"])
            else:
                point = [f"{row[x]:.4g}" for x in self._parameters]
                rows.append([f"{limit:g}", *point, *(self._field(row, x) for x in quantities), ""])
        return columns(rows)


def _about_the_values(choice: Choice) -> Iterator[str]:
    results = choice.results
    if burden := results["burden"]:
        start = f"{burden['cells']:g} cells" if "cells" in burden else "one cell"
        when = f" at time {burden['time']:g}" if "time" in burden else ""
        unit = f" {choice.landscape.spec.time_unit or ''}".rstrip() * bool(when)
        yield f"mean_cells is the burden{when}{unit}, from {start}."
    if "growth_rate" in results["best"] and "growth_rate" not in results["searched"]:
        if choice.landscape.spec.model is None and "cycles" in choice.landscape.spec.parameters:
            yield "growth_rate is the rate while the cycles last."
        elif (end := results[GROWTH_AFTER]) is not None:
            yield f"growth_rate is the rate after the best course has ended, at time {end:g}."
    if times := results.get("times"):
        yield (
            f"The objective is that at time {times[-1]:g}. The constraints hold at each of the "
            f"{len(times)} times, and the table has their values nearest to the limits."
        )
    if binding := results.get("binding"):
        yield f"The best lies on the limit of {' and of '.join(map(repr, binding))}."


def _about_ties(choice: Choice) -> Iterator[str]:
    for name, found in choice.named.items():
        if found.ranked_by in _RANKED:
            yield _RANKED[found.ranked_by].format(name=name, aim=choice.results["objective"])


def _about_resonances(results: Mapping[str, Any]) -> str:
    if not results["period_searched"]:
        return "No range of periods was searched, so no resonances are listed."
    if "continuous" not in results:
        held = "under the constraints on parameters and " * bool(results["constraints"])
        held += "with all else as in the best schedule"
        if results["resonances"]:
            kind = "dips" if results["maximised"] else "peaks"
            return f"Resonances are the {kind} over the period, {held}. Avoid them."
        return f"No resonance shows over the period, {held}."
    if results["resonances"]:
        return "Resonances are the peaks over the period, at one share of drug time. Avoid them."
    return "No resonance shows over the period, at the best schedule's share of drug time."


def _shares(shares: Mapping[str, float]) -> str:
    return " and ".join(f"{text!r} holds in {share:.1%}" for text, share in shares.items())


def _standing(standing: Mapping[str, Any], searched: Sequence[str], objective: str) -> str:
    level = f"{standing['level']:.0%}"
    text = f"Brackets hold {level} of {standing['draws']} bootstrap fits."
    if standing.get("shares_met"):
        return (
            f"{text} The regimen is for the fit's estimates: {_shares(standing['shares_met'])} of "
            "those fits. For one that is safe in nine of ten, add --over 0.9."
        )
    if "regret" not in standing:
        return text
    if standing["regret"] <= 0:
        return f"{text} In {level} of them, no schedule that was tried does better than the best."
    where = " and ".join(
        "{} is from {:.3g} to {:.3g}".format(x, *standing[range_key(x)]) for x in searched
    )
    return (
        f"{text} In {level} of them, the best {where}. Taking the schedule above would cost at "
        f"most {standing['regret']:.2g} in {objective}."
    )


def _about_samples(results: Mapping[str, Any]) -> Iterator[str]:
    seen, unseen = results["seen"], results["unseen"]
    if isinstance(over := seen["over"], str):
        text = f"The values are means over {seen['samples']:,} samples."
    else:
        text = (
            f"Each value is one that {100 * over:g}% of {seen['samples']:,} samples match or beat."
        )
    yield text + f" Of those, {_shares(seen['shares_met'])}." * bool(seen["shares_met"])
    if unseen:
        if unseen["method"] == FRESH:
            text = f"In {unseen['samples']:,} new samples, which the search did not see, "
        else:
            text = (
                "With each sample under a regimen that was chosen without it (cross-validation), "
            )
        values = {x: y for x, y in unseen["values"].items() if x not in results["searched"]}
        text += " and ".join(f"{x} is {with_interval(y, None)}" for x, y in values.items())
        yield f"{text}." + f" There {_shares(unseen['shares_met'])}." * bool(unseen["shares_met"])
