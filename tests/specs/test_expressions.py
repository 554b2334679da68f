import math

import pytest

import survres as sr
from survres.specs.expressions import MOST_CHARACTERS, MOST_DEPTH, parse_expression

VALUES = {"a": 2.0, "b": 3.0, "lambda": 5.0, "τ": 7.0, "max": 11.0, "x1": 13.0, "e": 17.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b * 4 - 6 / a / b", 13),
        ("(a + b) * 4", 20),
        ("-a ** 2", -4),
        ("a ** b ** a", 512),
        ("1 + a ^ b * 2", 17),
        ("a ** -1 - -b + +1", 4.5),
        ("exp(log(a) * b) + SQRT(16)", 12),
        ("min(b, a, 7) * max(1, 5)", 10),
        ("max(1,5)", 5),
        ("lambda × τ − a·b ÷ 4", 33.5),
        ("max(max, x1) + e", 30),
        ("1e−3 + .5 + 2. + 010 + 1E+2", 112.501),
        (" a\n*\u00a0b\t", 6),
        ("+".join("a" * (MOST_DEPTH + 1)), 2 * MOST_DEPTH + 2),
        ("(" * MOST_DEPTH + "a" + ")" * MOST_DEPTH, 2),
        ("a".ljust(MOST_CHARACTERS), 2),
    ],
)
def test_arithmetic_has_its_usual_value(text, value):
    assert math.isclose(parse_expression(text).value(VALUES), value, rel_tol=1e-14)


def test_an_expression_knows_its_parameters_but_not_its_functions():
    assert parse_expression("b * exp(-lambda / b) + 1e3").names == ("b", "lambda")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 / (a - 2)", "divides by zero where a = 2"),
        ("0 ** -1", "divides by zero"),
        ("9**9**9", "overflows"),
        ("exp(1000)", "overflows"),
        ("1 / (1e200 * 1e200)", "overflows"),
        ("1e999", "overflows"),
        ("(-8) ** (1 / 3)", "no real value.*-8 to the power"),
        ("sqrt(a - b)", r"no real value.*sqrt\(-1\) where a = 2, b = 3"),
        ("log(0)", "no real value"),
        ("sqr(a)", "unknown function 'sqr'. Did you mean sqrt"),
        ("ln(2)", "log is the natural logarithm"),
        ("log(a, 10)", "takes one value"),
        ("min(a)", "two or more"),
        ("2(a + b)", r"Write \* for a product"),
        ("24 h", "without units"),
        ("5%", "neither a number nor a name"),
        ("a²", "neither a number nor a name"),
        ("0,5", r"point \(0\.5\)"),
        ("min(a, 1,5)", r"point \(1\.5\)"),
        ("max(0,05)", r"point \(0\.05\)"),
        ("min(a", "in quotes"),
        ("", "missing"),
        ("a // b", "not arithmetic"),
        ("a, b", "not arithmetic"),
        ("max(*a, b)", "not arithmetic"),
        ("max(a, **b)", "not arithmetic"),
        ("a.real", "neither a number nor a name"),
        ("a if b else 1", "missing or misplaced"),
        ("open('file')", "neither a number nor a name"),
        ("1" * (MOST_CHARACTERS + 1), "limit is 1,000"),
        ("(" * 400 + "a" + ")" * 400, "limit of 100"),
        ("-" * 999 + "a", "limit of 100"),
        ("^".join("a" * 500), "limit of 100"),
    ],
    ids=lambda text: text[:30],
)
def test_what_has_no_value_is_refused_with_the_reason(text, message):
    with pytest.raises(sr.InputError, match=message):
        parse_expression(text).value(VALUES)
