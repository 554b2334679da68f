"""A spec's `measures:`, from their text to the steps that give them."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from survres.datasets.variables import AT_A_TIME, COUNTING, GROWTH_AFTER, SAMPLE, VARIABLES
from survres.evaluation.isolation import REASON
from survres.evaluation.measures import (
    ARGUMENTS,
    NO_MEASURES,
    OF_CELLS,
    OF_LEVELS,
    Arithmetic,
    Measures,
    Reading,
)
from survres.evaluation.problem import Counting
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.names import check_known, check_length
from survres.model.ranges import NON_NEGATIVE, POSITIVE
from survres.specs.expressions import (
    FUNCTIONS,
    MOST_CHARACTERS,
    Expression,
    check_brackets,
    parse_expression,
)
from survres.specs.model_documents import template_in
from survres.specs.model_values import is_list, mapping_at
from survres.specs.questions import asking
from survres.specs.validation import nearest_hint, shown

MOST_MEASURES = 100  # each is a variable of the dataset, with a file for each block
_MOST_NESTED = 10  # readings within the arguments of readings
_READINGS = (*OF_CELLS, *OF_LEVELS, *AT_A_TIME)
_CALL = re.compile(r"(?<![\w.])([^\W\d]\w*)\s*\(")
#: What a dataset or `survres solve` calls something else.
_TAKEN = {*VARIABLES, COUNTING, SAMPLE, REASON, GROWTH_AFTER}
_TAKEN |= {"regime", "p_eradicate_lineage", "extrapolations"}
_STAND_IN = "__reading{}__"


def checked_texts(given: object) -> dict[str, str] | None:
    """Each measure's text with single spaces, or None if there is none."""
    texts = mapping_at("measures", {} if given is None else given, "nadir: lowest(all)")
    check_length("measures", texts, MOST_MEASURES, "entries")
    for name, text in texts.items():
        if not name.isidentifier() or name.startswith("__") or name.casefold() in _TAKEN:
            raise InputError(
                f"measures: {shown(name)} cannot be a measure's name. Use letters, digits and _, "
                "start with a letter, and avoid the names of outputs and dimensions."
            )
        if text is None or is_list(text) or isinstance(text, Mapping | bool):
            raise InputError(
                f"measures.{name}: expected an expression such as lowest(all), but got "
                f"{shown(text)}."
            )
    return {name: " ".join(str(text).split()) for name, text in texts.items()} or None


def measures_of(
    texts: Mapping[str, str] | None, template: Template, counting: Counting
) -> Measures:
    """Parse checked texts. A measure may use those before it.

    >>> from survres.evaluation.templates import PAPER
    >>> measures = measures_of({"cure": "time_to(all, 1 / many) / 24"}, PAPER, None)
    >>> measures.readings[0].function, measures.parameters
    ('time_to', {'many': 'cure'})
    """
    if not texts:
        return NO_MEASURES
    parser = _Parser(template, counting if isinstance(counting, Mapping) else {}, texts)
    for name, text in texts.items():
        try:
            parser.add(name, text)
        except InputError as error:
            raise InputError(f"measures.{name}: {parser.as_written(str(error))}") from None
    return Measures(parser.steps, dict(texts), tuple(parser.outputs), parser.parameters)


class _Parser:
    """Each call of a reading gives way to a name, and what is left is plain arithmetic."""

    def __init__(
        self, template: Template, countings: Mapping[str, tuple[str, ...]], names: Collection[str]
    ) -> None:
        self._template, self._names, self._measure = template, names, ""
        self._counted: dict[str, Any] = {name: (name,) for name in template.types}
        self._counted |= {"all": None, **countings}
        self._calls: dict[tuple[Any, ...], str] = {}
        self.steps: dict[str, Reading | Arithmetic] = {}
        self.outputs: dict[str, None] = {}
        self.parameters: dict[str, str] = {}

    def add(self, name: str, text: str) -> None:
        if name in self._template.registry:
            raise InputError("a parameter has that name. Give the measure another.")
        if len(text) > MOST_CHARACTERS:
            parse_expression(text)  # which states the limit
        self._measure = name
        self.steps[name] = self._expression(text, 0)

    def as_written(self, message: str) -> str:
        for name, step in self.steps.items():
            message = message.replace(name, step.text) if isinstance(step, Reading) else message
        return message

    def _expression(self, text: str, depth: int) -> Expression:
        check_brackets(text)
        if depth > _MOST_NESTED:
            raise InputError(f"more than {_MOST_NESTED} readings lie within each other. Use fewer.")
        start = 0
        while call := _CALL.search(text, start):
            if (function := call[1].lower()) in FUNCTIONS:
                start = call.end()
                continue
            if function not in _READINGS:
                hint = nearest_hint(function, [*_READINGS, *FUNCTIONS])
                raise InputError(
                    f"cannot read {shown(text)}: unknown function {shown(call[1])}. {hint}"
                )
            name, rest = self._reading(function, text[call.end() :], depth)
            text, start = text[: call.start()] + name + rest, call.start()
        expression = parse_expression(text)
        for name in (name for name in expression.names if name not in self.steps):
            if name in self._names:
                raise InputError(f"{name} is not defined yet. A measure may use those above it.")
            if name in self._template.outputs and name not in self._template.registry:
                self.outputs[name] = None
            elif name in self._counted or name in self._template.drugs:
                self._check_is_parameter(name)
            else:
                self.parameters.setdefault(name, self._measure)
        return expression

    def _check_is_parameter(self, name: str) -> None:
        if name not in self._template.registry:
            function = "peak" if name in self._template.drugs else "mean_cells"
            raise InputError(
                f"{name} is no number. Put it into a call, such as {function}({name})."
            )
        self.parameters.setdefault(name, self._measure)

    def _reading(self, function: str, text: str, depth: int) -> tuple[str, str]:
        """From the text after a call's bracket to the reading's name and the rest of the text."""
        written, inside = self._subject(function, text)
        end = _closing(inside)
        sign, argument = inside[:end][:1], inside[:end][1:].strip()
        if bool(sign) != (function in ARGUMENTS) or (sign and not argument):
            second = f", {ARGUMENTS[function]}" if function in ARGUMENTS else ""
            raise InputError(f"write it as {function}({written}{second}).")
        expression = self._expression(argument, depth + 1) if sign else None
        call = f"{function}({written}{f', {argument}' * bool(sign)})"
        if expression and not expression.names:
            valid = POSITIVE if function == "time_to" else NON_NEGATIVE
            valid.check(f"the {ARGUMENTS[function]} in {call}", expression.value({}))
        subject = written if function in OF_LEVELS else self._counted[written]
        name = self._calls.setdefault(
            (function, subject, argument), _STAND_IN.format(len(self._calls))
        )
        self.steps.setdefault(name, Reading(call, function, subject, expression))
        return name, inside[end + 1 :]

    def _subject(self, function: str, text: str) -> tuple[str, str]:
        """The name with which a text starts, and the rest. A name may hold signs, as 5-FU does."""
        known = self._template.drugs if function in OF_LEVELS else self._counted
        if not known:
            raise InputError(f"{function} needs a drug with a level, in a `model:` block.")
        for name in sorted(known, key=len, reverse=True):
            if found := re.match(rf"\s*(['\"]?){re.escape(name)}\1\s*(?=[,)])", text):
                return name, text[found.end() :]
        noun = "drug" if function in OF_LEVELS else "counting"
        return check_known(function, noun, re.split("[,)]", text)[0].strip(), known), ""


def _closing(text: str) -> int:
    """The place of the bracket that closes one from before the text."""
    depth = 1
    for place, letter in enumerate(text):
        if not (depth := depth + (letter == "(") - (letter == ")")):
            return place
    raise InputError("its brackets do not pair up. Close each one.")


def without_measures(document: Mapping[str, Any]) -> dict[str, Any]:
    """An unchecked spec without its measures, and without the parameters that only they use.

    A `time` stays, with the usual outputs at a time.
    """
    rest = {key: value for key, value in document.items() if key != "measures"}
    texts, parameters = checked_texts(document.get("measures")), document.get("parameters")
    if not (texts and isinstance(parameters, Mapping)):
        return rest
    registry = template_in(document).registry
    unused = set(re.findall(r"\w+", " ".join(texts.values()))) - registry.keys()
    listed = rest.pop("outputs", ())
    outputs = [x for x in (listed if is_list(listed) else [listed]) if x not in texts]
    rest |= {"outputs": outputs} if outputs else {}
    rest["parameters"] = {x: y for x, y in parameters.items() if x not in unused}
    return asking(rest, {"time": parameters["time"]}) if "time" in parameters else rest
