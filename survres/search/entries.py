"""A drug whose every amount or level is free. Each of these entries becomes a parameter."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from survres.model.errors import InputError
from survres.model.names import check_known
from survres.model.ranges import NON_NEGATIVE
from survres.model.timetables import DOSE_COUNT
from survres.search.bounds import Bounds, checked_ends
from survres.specs.expressions import parse_expression
from survres.specs.model_documents import canonical_model, template_of
from survres.specs.validation import as_number

#: One gradient takes a solve for each entry, and SLSQP's own work grows with their cube.
MOST_ENTRIES = 400
_KEYS = {"doses": "amount", "table": "levels"}
_SUM = re.compile(r"(?i)(?<![\w.])sum\s*\(\s*(['\"]?)(.*?)\1\s*\)")


def unused_name(name: str, taken: Collection[str]) -> str:
    """A name, with as many underscores after it as make it new."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class Entries:
    """The parameters that stand for the entries of some drugs.

    Attributes:
        names: For each drug, those of its entries.
        totals: For each drug, the name that stands for `sum(drug)`.
        given: The values that the spec had for the entries, where it had numbers.
    """

    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    totals: Mapping[str, str] = field(default_factory=dict)
    bounds: Sequence[Bounds] = ()
    given: Mapping[str, float] = field(default_factory=dict)

    def with_totals(self, text: str) -> str:
        """An expression with a name in place of each `sum(drug)`."""

        def total(call: re.Match[str]) -> str:
            if call[2] not in self.totals:
                raise InputError(
                    f"{call[0]} adds up the entries that --vary-each frees. Give it that drug, as "
                    f"in --vary-each {call[2] or 'drug'}=0:10, or write the sum with +."
                )
            return self.totals[call[2]]

        return _SUM.sub(total, text)

    def sums(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The value of each of the `totals`."""
        return {self.totals[x]: sum(values[y] for y in own) for x, own in self.names.items()}

    def gathered(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Some parameters, with each drug's entries as one list under its name."""
        entries = {name for own in self.names.values() for name in own}
        lists = {x: [values[y] for y in own] for x, own in self.names.items()}
        return {name: x for name, x in values.items() if name not in entries} | lists

    def written_in(self, model: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
        """A canonical model in which these drugs have the entries that `values` lists for them."""
        drugs = dict(model["drugs"])
        for name in self.names:
            own = {
                key: x for key, x in drugs[name].items() if key != "count" or "at" in drugs[name]
            }
            drugs[name] = own | {_KEYS[own["kind"]]: list(values[name])}
        return {**model, "drugs": drugs}


def freed(
    document: Mapping[str, Any], ranges: Mapping[str, Sequence[float]]
) -> tuple[dict[str, Any], Entries]:
    """An unchecked spec with a parameter for each entry of these drugs, which has no value yet."""
    if not ranges:
        return dict(document), Entries()
    if document.get("model") is None:
        raise InputError("--vary-each needs a `model:` block with a drug that is given in doses.")
    model, parameters = canonical_model(document["model"]), document.get("parameters") or {}
    taken = {*template_of(model).registry, *parameters, *(document.get("measures") or ())}
    names, totals, bounds, given = {}, {}, list[Bounds](), {}
    for number, (drug, ends) in enumerate(ranges.items()):
        check_known("--vary-each", "drug", drug, model.get("drugs", {}))
        low, high = checked_ends(f"each entry of {drug}", ends, NON_NEGATIVE)
        if low == high:
            raise InputError(f"Both bounds on each entry of {drug} are {low:g}. Widen them.")
        listed = _listed(drug, model["drugs"][drug], parameters)
        if len(bounds) + len(listed) > MOST_ENTRIES:
            raise InputError(
                f"--vary-each would free {len(bounds) + len(listed):,} entries, and the limit is "
                f"{MOST_ENTRIES}. List fewer, or shape them with a few parameters."
            )
        stem = drug if re.fullmatch(r"[a-z]\w{0,30}", drug, re.ASCII) else f"drug{number}"
        names[drug] = tuple(unused_name(f"{stem}_{k}", taken) for k in range(len(listed)))
        totals[drug] = unused_name(f"sum_of_{stem}", taken)
        taken |= {*names[drug], totals[drug]}
        bounds += [Bounds(name, low, high) for name in names[drug]]
        for name, entry in zip(names[drug], listed, strict=True):
            with suppress(InputError):
                given[name] = float(np.clip(_value(entry, parameters), low, high))
    entries = Entries(names, totals, bounds, given)
    return {**document, "model": entries.written_in(model, names)}, entries


def _listed(name: str, drug: Mapping[str, Any], parameters: Mapping[str, Any]) -> list[Any]:
    """A drug's entries. One amount stands for that of every dose."""
    if drug["kind"] not in _KEYS:
        raise InputError(
            f"--vary-each frees the amounts of doses or the levels of a table, but {name} is of "
            f"the kind {drug['kind']}. Write it as one of those two, or use --vary."
        )
    if isinstance(entry := drug[_KEYS[drug["kind"]]], list):
        return entry
    if "at" in drug:
        return [entry] * (len(drug["at"]) if isinstance(drug["at"], list) else 1)
    with suppress(InputError, KeyError):
        return [entry] * int(DOSE_COUNT.check("count", _value(drug["count"], parameters)))
    raise InputError(
        f"--vary-each needs a fixed number of doses, and {name} has none. List its amounts, as in "
        "amount: [5, 5, 5], or give it a `count` that is not searched."
    )


def _value(entry: float | str, parameters: Mapping[str, Any]) -> float:
    """The number for an entry, unless it uses a parameter that has not just one value."""
    expression = parse_expression(str(entry))
    values = {x: as_number(x, parameters.get(x)) for x in expression.names}
    if not all(isinstance(x, int | float) for x in values.values()):
        raise InputError(f"{entry} has no one value.")
    return expression.value(values)  # type: ignore[arg-type]
