"""The bootstrap's draws in a `fit` block, as a column of values for each parameter."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from survres.model.errors import InputError
from survres.model.parameters import PARAMETERS, check_value
from survres.model.ranges import FINITE
from survres.specs.fit_block import EFFECT, dose_effects, dose_events, is_calibration
from survres.specs.model_documents import canonical_model, template_of

_DAMAGED = (
    "The model's fit block is damaged: draws must hold one list for each of its estimates, all of "
    "one length. Run the fit again, or remove the block."
)


class Draws(NamedTuple):
    """A fit's refits, as far as they still describe a spec.

    Attributes:
        model: The spec's, with parameters in place of any numbers that were fitted.
        columns: For each parameter, its value in each refit.
        estimates: For each of those, the fit's own value.
        edited: The laws or parameters that are left out, since the spec has changed them.
    """

    model: dict[str, Any] | None
    columns: dict[str, list[Any]]
    estimates: dict[str, Any]
    edited: list[str]


def draws_of(
    block: Mapping[str, Any] | None, model: dict[str, Any] | None, constants: Mapping[str, Any]
) -> Draws:
    """The draws for a canonical `model`. Any whose estimate is not in `constants` is left out."""
    block, none = block or {}, Draws(model, {}, {}, [])
    if not is_calibration(block) and ("doses" in block) != (model is not None):
        return none  # the block was kept from another model
    columns, estimates = block.get("draws") or {}, block.get("estimates") or {}
    if not _well_formed(columns, estimates):
        raise InputError(_DAMAGED)
    if not any(columns.values()):
        return none
    kept: dict[str, list[Any]]
    if is_calibration(block):
        used = [name for name in columns if name in template_of(model).registry]
        edited = [name for name in used if constants.get(name) != estimates[name]]
        kept = {x: [FINITE.check(x, y) for y in columns[x]] for x in used if x not in edited}
    elif model is not None:
        try:
            return _of_doses(model, estimates, columns)
        except KeyError:
            raise InputError(_DAMAGED) from None
    else:
        if not columns.keys() <= PARAMETERS.keys():
            raise InputError(_DAMAGED)
        edited = sorted({_law_of(x) for x in columns if constants.get(x) != estimates[x]})
        names = (name for name in columns if _law_of(name) not in edited)
        kept = {name: [check_value(name, x) for x in columns[name]] for name in names}
    return Draws(model, kept, {name: estimates[name] for name in kept}, edited)


def _of_doses(
    model: dict[str, Any], estimates: Mapping[str, Any], draws: Mapping[str, list[Any]]
) -> Draws:
    """Each event that is still as it was fitted gets parameters, in whatever type it stands."""
    fitted = _canonical_events(estimates)
    present = [event for events in model["types"].values() for event in events]
    edited = [name for name, event in fitted.items() if event not in present]
    effect = model.get("drugs", {}).get(EFFECT, {})
    has_delay = effect.get("half_life", 0) == estimates.get("delay_death") and "death" not in edited
    edited += ["delay"] * ("delay_death" in estimates and not has_delay)
    if not fitted.keys() - edited:
        return Draws(model, {}, {}, edited)
    columns, estimates, replacements = dict(draws), dict(estimates), {}
    blank = dose_events({x: y if isinstance(y, str) else x for x, y in estimates.items()})
    for name in (name for name in blank if name not in edited):
        family, flag = f"family_{name}", f"lognormal_{name}"
        replacements[repr(fitted[name])] = _in_families(name, blank[name], {*draws.get(family, ())})
        if family in draws:
            columns[flag] = [float(x == "lognormal") for x in draws[family]]
            estimates[flag] = float(estimates[family] == "lognormal")
    types = {
        name: [new for x in events for new in replacements.get(repr(x), [x])]
        for name, events in model["types"].items()
    }
    delayed = {EFFECT: {**effect, "half_life": "delay_death"}} if has_delay else {}
    drawn = canonical_model({**model, "types": types, "drugs": model.get("drugs", {}) | delayed})
    own_names, placed = template_of(model).parameters, repr([*replacements.values(), delayed])
    for name in (name for name in own_names if name in columns and repr(name) in placed):
        raise InputError(f"{name} is the name of one of the fit's draws. Rename the parameter.")
    names = [name for name in template_of(drawn).parameters if name not in own_names]
    kept = {name: [FINITE.check(name, x) for x in columns[name]] for name in names}
    return Draws(drawn, kept, {name: estimates[name] for name in names}, edited)


def _in_families(name: str, event: dict[str, Any], families: Collection[str]) -> list[Any]:
    """An event for each family that the refits chose. In each refit all but one have weight 0."""
    if len(families) < 2:
        return [event | {"family": family} for family in families] or [event]
    shares = {"gamma": f"(1 - lognormal_{name})", "lognormal": f"lognormal_{name}"}
    return [event | {"family": x, "weight": f"{event['weight']} * {y}"} for x, y in shares.items()]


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
