"""What a spec's `fit` block says that the data have seen, put on the model that the spec gives."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from survres.datasets.caveats import GROSS, one_line_each
from survres.model.cases import Case
from survres.model.errors import InputError
from survres.model.events import Event, with_laws
from survres.model.models import Model
from survres.model.observed import NO_CONTROLS, Observed, Watched
from survres.model.responses import Hill, Response
from survres.model.schedules import Course, Treatment, on_off

Block = Mapping[str, Any] | None

#: The fitted numbers of a law, and those of its Hill curve.
FIELDS, RESPONSE_FIELDS = ("mean", "cv2", "weight"), ("e0", "emax", "ec50", "hill")
#: The name of the delayed level in a fit over doses.
EFFECT = "effect"
_DAMAGED = (
    "The model's fit block is damaged: it no longer says at which ages and levels cells were "
    "watched. Run survres fit again, or remove the block."
)
# 0.1.0 recorded only the highest dose. The response counts as having levelled off above this share
# of it if every ec50's interval lies below. Without controls, the square is taken as the lowest.
_WELL_BELOW = 0.1
# Nor did it tell gross misfits apart. Its warnings give both shares, which must be 20 points apart.
_OLD_MISFIT, _OLD_GROSS = re.compile(r"(\d+)% of cells had \w+, and the model gives (\d+)%"), 20


def dose_events(flat: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The events of a fit over doses, from its estimates, as a `model:` block has them."""
    events = {}
    for event in (event for event in ("division", "death") if f"family_{event}" in flat):
        curve = {field: flat[f"{field}_{event}"] for field in RESPONSE_FIELDS}
        if "delay_death" in flat:
            curve["drug"] = EFFECT if event == "death" else "drug"
        law = {field: flat[f"{field}_{event}"] for field in ("family", *FIELDS)}
        events[event] = {"event": event, **law, flat.get(f"action_{event}", "response"): curve}
    if "background_mean_death" in flat:
        law = {field: flat[f"background_{field}_death"] for field in FIELDS[:2]}
        events["background"] = {"event": "death", **law}
    return events


def dose_effects(flat: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The levels that a fit over doses has beside its drug."""
    delay = flat.get("delay_death")
    return {EFFECT: {"kind": "effect", "of": "drug", "half_life": delay}} if delay else {}


def is_calibration(block: Block) -> bool:
    """Whether `survres calibrate` wrote a block."""
    return isinstance(block, Mapping) and "tables" in block


def warnings_in(block: Mapping[str, Any]) -> tuple[str, ...]:
    """A fit's warnings, each on one line. Every gross misfit has the words `GROSS`."""
    given = block.get("warnings") or ()
    texts = one_line_each(map(str, given if isinstance(given, list | tuple) else [given]))
    watched = block.get("watched")
    if is_calibration(block) or (isinstance(watched, Mapping) and "lowest_level" in watched):
        return texts
    return tuple(map(_with_verdict, texts))


def _with_verdict(old_warning: str) -> str:
    shares = _OLD_MISFIT.search(old_warning)
    is_gross = shares is not None and abs(int(shares[1]) - int(shares[2])) >= _OLD_GROSS
    return old_warning + f" So the fit {GROSS}." * (is_gross and GROSS not in old_warning)


def _misfits(block: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(text for text in warnings_in(block) if GROSS in text)


def observed_in(block: Block, has_model: bool) -> Observed | None:
    """What a fit saw. It is None without a fit, or if the block was kept from another model."""
    if block and has_model and is_calibration(block):
        return _of_a_calibration(block)
    if not block or not block.keys() & ({"doses"} if has_model else {"treated"}):
        return None
    try:
        warnings = [str(text) for text in block.get("warnings") or ()]
        given = {**_derived(block, warnings), **block.get("watched", {})}
        watched = Watched(**{name: float(x) for name, x in given.items()})
        is_sound = all(x >= 0 for x in vars(watched).values())
        if is_sound and 0 < max(watched.oldest_on, watched.oldest_off) < math.inf:
            return Observed(watched, _misfits(block))
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise InputError(_DAMAGED)


def _of_a_calibration(block: Mapping[str, Any]) -> Observed:
    try:
        levels = tuple((x, float(low), float(high)) for x, (low, high) in block["levels"].items())
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            "The model's fit block is damaged: it no longer says which levels the data cover. Run "
            "survres calibrate again."
        ) from None
    return Observed(None, _misfits(block), levels=levels)


def of_the_data_alone(block: object) -> set[str]:
    """A calibration's parameters that the model does not use, such as the cells seeded."""
    names = block.get("data_parameters") if isinstance(block, Mapping) else None
    return set(map(str, names)) if isinstance(names, list | tuple) else set()


def _derived(block: Mapping[str, Any], warnings: list[str]) -> dict[str, float]:
    """What 0.1.0 did not record of `Watched`, from what it did."""
    if "watched" not in block:
        on, off = (block.get(x, block["treated"])["longest"] for x in ("treated", "control"))
        return {"oldest_on": on, "oldest_off": off}
    if "doses" not in block or "lowest_level" in block["watched"]:
        return {}
    low = _WELL_BELOW * block["watched"]["highest_level"]
    ec50s = [x[1] for name, x in block["doses"]["intervals"].items() if name.startswith("ec50")]
    is_level = all(not isinstance(x, str) and x <= low for x in ec50s)  # .inf is read as text
    lacks_controls = any(x.startswith("No cell was watched without the drug") for x in warnings)
    return {
        "next_highest": low * is_level,
        "lowest_level": _WELL_BELOW * low * lacks_controls,
    }


def with_observed_laws(
    case: Case, parameters: Mapping[str, Any], block: Block, observed: Observed | None
) -> Treatment:
    """The treatment of the paper's model, whose environments say what their data saw."""
    if not (block and observed and (seen := observed.watched)):
        return case.treatment
    drug = replace(case.drug, observed=observed)
    if case.t_on is None:
        return drug
    off = case.off
    if "off_mean_division" not in parameters:
        off = replace(off, observed=NO_CONTROLS)
    elif "control" in block:  # else the user has stated the law
        own = replace(seen, oldest_on=seen.oldest_off, youngest_on=seen.youngest_off)
        off = replace(off, observed=Observed(own))
    schedule = on_off(drug, case.t_on, case.t_off, off)
    if isinstance(case.treatment, Course):
        return Course(schedule, case.treatment.cycles, off)
    return schedule


def with_observed_model(model: Model, block: Block, observed: Observed | None) -> Model:
    """The model with what its data saw. It may have gained types and drugs since the fit."""
    if observed and is_calibration(block):
        return Model(model.types, model.drugs, model.mix, observed=observed)
    if not (block and observed and model.drugs):
        return model
    estimates = block.get("estimates")
    numbers = list(estimates.values()) if isinstance(estimates, Mapping) else []

    def fitted_responses(event: Event) -> list[Response]:
        return [x for x in event.hazard.influences if isinstance(x, Hill) and x.ec50 in numbers]

    def is_fitted(event: Event) -> bool:
        return event.law.mean in numbers or bool(fitted_responses(event))

    events = {name: with_laws(own) for name, own in model.types.items()}
    # Where every number has been edited, the first type and its drug are still the fitted ones.
    types = [name for name, own in events.items() if any(map(is_fitted, own))] or [*events][:1]
    theirs = [event for name in types for event in events[name]]
    responses = [x for event in theirs for x in fitted_responses(event)]
    responses = responses or [x for event in theirs for x in event.responses][:1]
    responses = responses or [x for event in theirs for x in event.hazard.paces][:1]
    if not responses:
        return model
    drugs = tuple(dict.fromkeys(map(model.drug_of, responses)))
    treated = (
        name
        for name in types
        if any(model.drug_of(x) in drugs for event in events[name] for x in event.hazard.influences)
    )
    own = replace(observed, types=tuple(treated), drugs=drugs)
    return Model(model.types, model.drugs, model.mix, observed=own)
