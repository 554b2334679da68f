"""Arithmetic on parameters, such as `daily * period / 24`. It is parsed, and never run as code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from survres.model.errors import InputError
from survres.specs.validation import nearest_hint, shown

MOST_CHARACTERS = 1_000  # ten full lines; the published models need under 50
MOST_DEPTH = 100  # operations within operations, which keeps far from Python's limit on recursion

#: A number, a parameter's name, or an operation's name with its arguments.
Term: TypeAlias = "float | str | tuple[str, tuple[Term, ...]]"

FUNCTIONS = ("exp", "log", "sqrt", "min", "max")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_OPERATIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,  # which, unlike Python's own, has no complex results and no endless integers
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "min": min,
    "max": max,
}
_ON_ARRAYS: dict[str, Callable[..., Any]] = _OPERATIONS | {
    "/": np.divide,
    "**": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
#: Signs as papers, spreadsheets and word processors write them.
_SIGNS = str.maketrans(
    {"^": "**", "÷": "/"} | dict.fromkeys("−–", "-") | dict.fromkeys("×·⋅∙∗", "*")
)
_OPERAND = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|[^-+*/(), ]+",
)
_ALLOWED = "Use numbers without units, parameters, + - * / **, ( ), exp, log, sqrt, min and max."


@dataclass(frozen=True)
class Expression:
    """Parsed arithmetic. `names` are the parameters in it, in the order written."""

    text: str
    names: tuple[str, ...]
    term: Term

    def value(self, values: Mapping[str, float]) -> float:
        """The result, which is a finite number, for a float under each of `names`."""
        try:
            return _value(self.term, values)
        except InputError as error:
            where = f" where {settings(self.names, values)}" if self.names else ""
            remedy = "Change it or those values." if self.names else "Correct it."
            raise InputError(f"{shown(self.text)} {error}{where}. {remedy}") from None

    def over(self, values: Mapping[str, Any]) -> Any:
        """The results for arrays of values, to rounding. They are NaN where `value` would fail."""
        with np.errstate(all="ignore"):
            return _over(self.term, values)

    def extended(self, values: Mapping[str, Any]) -> Any:
        """`over`, where infinity is a value like any other, as a time that never comes is."""
        with np.errstate(all="ignore"):
            return _over(self.term, values, is_finite=False)


def settings(names: tuple[str, ...], values: Mapping[str, float]) -> str:
    """Parameters with their values, for a message."""
    return ", ".join(f"{name} = {values[name]:.12g}" for name in names)


def parse_expression(text: str) -> Expression:
    """Parse arithmetic, or say what is wrong with it.

    >>> parse_expression("max(lambda, 2) × 10^−1").value({"lambda": 5.0})
    0.5
    """
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Shorten it."
        )
    parser = _Parser()
    try:
        term = parser.parse(" ".join(text.translate(_SIGNS).split()))
    except InputError as error:
        raise InputError(f"cannot read {shown(text)}: {error}") from None
    return Expression(text, tuple(parser.names), term)


def check_brackets(text: str) -> None:
    """Refuse brackets that do not pair up, as when another YAML reader has cut a call."""
    if text.count("(") != text.count(")"):
        raise InputError(
            "its brackets do not pair up. Close each one, and put an expression that holds a "
            'comma in quotes, as in "min(a, b)".'
        )


def _check_commas(text: str) -> None:
    """Refuse 1,5 unless it is plainly two arguments, as in max(1,5)."""
    found = re.search(r"(?<![\w.])([0-9]+),([0-9]+)", text)
    if found and (", " in text or re.match("0.", found[2]) or not re.search("(?i)min|max", text)):
        raise InputError(
            f"write decimals with a point ({found[1]}.{found[2]}), no separator for thousands, "
            "and a space after each comma between values."
        )


class _Parser:
    """Python's grammar orders the operations. It sees only a stand-in for each number and name,
    so that `lambda` can be a parameter, and so that none of Python's other syntax gets through.
    """

    def __init__(self) -> None:
        self.operands: dict[str, float | str] = {}
        self.names: dict[str, None] = {}

    def parse(self, text: str) -> Term:
        check_brackets(text)
        _check_commas(text)
        source = _OPERAND.sub(self.stand_in, text).strip()
        depth = 0
        for bracket in re.findall("[()]", source):
            depth += 1 if bracket == "(" else -1
            _check_depth(depth)
        try:
            tree = ast.parse(source, mode="eval")
        except SyntaxError:
            raise InputError(f"a sign or a value is missing or misplaced. {_ALLOWED}") from None
        except (RecursionError, MemoryError):  # how Python's parser reports its own limits
            _check_depth(math.inf)
        return self.term(tree.body, 0)

    def stand_in(self, found: re.Match[str]) -> str:
        operand = float(found[0]) if found["number"] else found[0]
        if operand == math.inf:
            raise InputError(f"{found[0][:30]} overflows. Give a number below 1e300.")
        if isinstance(operand, str) and not operand.isidentifier():
            raise InputError(f"{shown(operand)} is neither a number nor a name. {_ALLOWED}")
        self.operands[name := f"x{len(self.operands)}"] = operand
        return f" {name} "

    def term(self, node: ast.expr, depth: int) -> Term:
        _check_depth(depth)
        match node:
            case ast.Name(id=name):
                if isinstance(operand := self.operands[name], str):
                    self.names[operand] = None
                return operand
            case ast.UnaryOp(op=sign, operand=inner):
                factor = -1.0 if isinstance(sign, ast.USub) else 1.0
                return "*", (factor, self.term(inner, depth + 1))
            case ast.BinOp(left=left, op=kind, right=right) if type(kind) in _OPERATORS:
                sides = self.term(left, depth + 1), self.term(right, depth + 1)
                return _OPERATORS[type(kind)], sides
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                function = _checked_function(self.operands[name], len(arguments))
                return function, tuple(self.term(x, depth + 1) for x in arguments)
        raise InputError(f"it is not arithmetic that gives one number. {_ALLOWED}")


def _check_depth(depth: float) -> None:
    if depth > MOST_DEPTH:
        raise InputError(
            f"its brackets and operations go deeper than the limit of {MOST_DEPTH}. Simplify it."
        )


def _checked_function(name: float | str, count: int) -> str:
    if isinstance(name, float):
        raise InputError(f"a sign is missing after {name:g}. Write * for a product.")
    function = name.lower()
    if function not in FUNCTIONS:
        raise InputError(
            f"unknown function {shown(name)}. {nearest_hint(name, FUNCTIONS)} "
            "Write * for a product; log is the natural logarithm."
        )
    if function in ("min", "max") and count < 2:
        raise InputError(f"{function} takes two or more values, as in {function}(a, b).")
    if function not in ("min", "max") and count != 1:
        raise InputError(f"{function} takes one value, as in {function}(a).")
    return function


def _value(term: Term, values: Mapping[str, float]) -> float:
    if isinstance(term, float):
        return term
    if isinstance(term, str):
        return values[term]
    name, terms = term
    arguments = [_value(x, values) for x in terms]
    try:
        result = _OPERATIONS[name](*arguments)
    except OverflowError:
        result = math.inf
    except (ValueError, ZeroDivisionError):
        raise InputError(_undefined(name, arguments)) from None
    if not math.isfinite(result):  # at every step, or 1 / (1e300 * 1e300) would pass as 0
        raise InputError("overflows")
    return result


def _over(term: Term, values: Mapping[str, Any], is_finite: bool = True) -> Any:
    if not isinstance(term, tuple):
        return np.asarray(values[term] if isinstance(term, str) else term, float)
    arguments = [_over(x, values, is_finite) for x in term[1]]
    result = _ON_ARRAYS[term[0]](*arguments)
    if not is_finite:
        return result
    is_defined = reduce(np.logical_and, map(np.isfinite, [result, *arguments]))
    return np.where(is_defined, result, math.nan)


def _undefined(name: str, arguments: list[float]) -> str:
    if name == "/" or (name == "**" and arguments[0] == 0):
        return "divides by zero"
    if name == "**":
        return f"has no real value, since it takes {arguments[0]:g} to the power {arguments[1]:g}"
    return f"has no real value, since it takes {name}({arguments[0]:g})"
