"""What a public docstring owes its reader. pytest runs the examples as doctests."""

import ast
import doctest
import inspect
import re

import griffe
import pytest

from tests.docs.generate import ROOT
from tests.docs.reference import PUBLIC_NAMES, documented

PUBLIC = {path: x for path, x in documented().items() if path in PUBLIC_NAMES and callable(x)}
METHODS = {
    f"{path}.{name}": member
    for path, kind in documented().items()
    if inspect.isclass(kind)
    for name, member in vars(kind).items()
    if inspect.isfunction(member) and not name.startswith("_")
}
#: What has arguments. Errors take a message, and a result's class is never called by users.
CALLED = {
    path: value
    for path, value in {**PUBLIC, **METHODS}.items()
    if not (inspect.isclass(value) and issubclass(value, Exception))
    and not path.endswith((".Solution", ".Simulation", ".Counts", ".Forest", "Fit", ".Calibration"))
}
TIMES = {
    *("mean", "mean_division", "mean_death", "age", "phase", "times", "duration", "durations"),
    *("t_on", "t_off", "shortest", "segments"),
}


def explained(value):
    """Each name under Args, with its text on one line."""
    section = re.search(r"(?m)^Args:\n((?:    .*\n?)+)", inspect.getdoc(value))
    entries = re.findall(r"(?m)^    \**(\w+): (.*(?:\n     .*)*)", section[1] if section else "")
    return {name: " ".join(text.split()) for name, text in entries}


@pytest.mark.parametrize("path", CALLED)
def test_every_argument_is_explained_and_every_time_has_its_unit(path):
    arguments = explained(CALLED[path])
    assert list(arguments) == [x for x in inspect.signature(CALLED[path]).parameters if x != "self"]
    assert [name for name in TIMES & arguments.keys() if "unit" not in arguments[name]] == []


@pytest.mark.parametrize("path", PUBLIC)
def test_every_public_name_has_an_example_that_is_not_skipped(path):
    examples = doctest.DocTestParser().get_examples(PUBLIC[path].__doc__)
    assert examples
    assert not any(example.options.get(doctest.SKIP) for example in examples)


@pytest.mark.parametrize("path", [path for path, x in documented().items() if not callable(x)])
def test_a_public_constants_example_runs(path):
    """Python keeps no docstring for a constant, so pytest's doctests do not find these."""
    text = griffe.load(path).docstring.value
    result = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, path, None, 0)
    )
    assert (result.attempted > 0, result.failed) == (True, 0)


def test_every_example_in_the_package_ends_by_showing_some_output():
    """One that shows nothing passes whatever the code does, short of raising an error."""
    silent, shown = [], 0
    for path in sorted((ROOT / "survres").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_text = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            examples = (
                doctest.DocTestParser().get_examples(str(node.value.value)) if is_text else []
            )
            if examples and examples[-1].want.strip(". \n"):
                shown += 1
            elif examples:
                silent.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert silent == []
    assert shown >= len(PUBLIC)
