"""The bootstrap's draws in a model file, as changes to its spec."""

from collections.abc import Mapping
from typing import Any

from survres.lab.fitting.estimates import dose_effects, dose_events
from survres.lab.fitting.results import EFFECT
from survres.model.errors import InputError
from survres.model.parameters import PARAMETERS, check_value
from survres.model.ranges import FINITE
from survres.specs.fit_block import is_calibration
from survres.specs.model_documents import canonical_model
from survres.specs.spec import Spec

Changes = dict[str, Any]

_DAMAGED = (
    "The model's fit block is damaged: draws must hold one list for each of its estimates, all of "
    "one length. Run the fit again, or remove the block."
)


def read_draws(spec: Spec, constants: Mapping[str, Any]) -> tuple[list[Changes], list[str]]:
    """For each draw the keys of the spec that it changes, and the laws that are left out of them.

    A law that was edited since the fit, or is not among the `constants`, is left out: its draws
    describe another law.
    """
    block = spec.fit or {}
    if not is_calibration(block) and ("doses" in block) != (spec.model is not None):
        return [], []  # the block was kept from another model
    columns, estimates = block.get("draws") or {}, block.get("estimates") or {}
    if not _well_formed(columns, estimates):
        raise InputError(_DAMAGED)
    draws = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not draws:
        return [], []
    if is_calibration(block):
        used = [name for name in columns if name in spec.parameters]
        kept = [name for name in used if constants.get(name) == estimates[name]]
        own = ({name: FINITE.check(name, draw[name]) for name in kept} for draw in draws)
        changes = [{"parameters": spec.parameters | x} for x in own if x]
        return changes, [name for name in used if name not in kept]
    if spec.model is not None:
        try:
            return _of_doses(spec.model, estimates, draws)
        except KeyError:
            raise InputError(_DAMAGED) from None
    if not columns.keys() <= PARAMETERS.keys():
        raise InputError(_DAMAGED)
    edited = {_law_of(name) for name in columns if constants.get(name) != estimates[name]}
    kept = [name for name in columns if _law_of(name) not in edited]
    values = ({name: check_value(name, draw[name]) for name in kept} for draw in draws)
    return [{"parameters": spec.parameters | own} for own in values if own], sorted(edited)


def _of_doses(
    model: Mapping[str, Any], estimates: Mapping[str, Any], draws: list[dict[str, Any]]
) -> tuple[list[Changes], list[str]]:
    """Each event that is still as it was fitted gives way to the draw's, in whatever type."""
    fitted = _canonical_events(estimates)
    present = [event for events in model["types"].values() for event in events]
    edited = [name for name, event in fitted.items() if event not in present]
    effect = model.get("drugs", {}).get(EFFECT, {})
    has_delay = effect.get("half_life", 0) == estimates.get("delay_death") and "death" not in edited
    edited += ["delay"] * ("delay_death" in estimates and not has_delay)
    names = {repr(event): name for name, event in fitted.items()}
    changes = []
    for draw in draws if fitted.keys() - edited else ():
        drawn = _canonical_events(draw)
        types = {
            name: [drawn[names[repr(x)]] if x in fitted.values() else x for x in events]
            for name, events in model["types"].items()
        }
        delayed = {EFFECT: {**effect, "half_life": draw["delay_death"]}} if has_delay else {}
        changes.append(
            {"model": {**model, "types": types, "drugs": model.get("drugs", {}) | delayed}}
        )
    return changes, edited


def _canonical_events(flat: Mapping[str, Any]) -> dict[str, Any]:
    events = dose_events(flat)
    drugs = {"drug": {"kind": "constant", "level": 0}, **dose_effects(flat)}
    block = canonical_model({"types": {"cell": list(events.values())}, "drugs": drugs})
    return dict(zip(events, block["types"]["cell"], strict=True))


def _well_formed(draws: Any, estimates: Any) -> bool:
    return (
        isinstance(draws, Mapping)
        and isinstance(estimates, Mapping)
        and all(name in estimates for name in draws)
        and all(isinstance(values, list | tuple) for values in draws.values())
        and len({len(values) for values in draws.values()}) <= 1
    )


def _law_of(name: str) -> str:
    return ("off " if name.startswith("off_") else "") + name.rpartition("_")[2]
