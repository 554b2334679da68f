"""What import-linter's contracts in pyproject.toml cannot see."""

import ast
import graphlib
from pathlib import Path

import grimp

from survres.model.fingerprint import PACKAGE

TESTS = Path(__file__).parent
FOLDERS = sorted(file.parent for file in PACKAGE.rglob("__init__.py"))


def test_no_circle_of_imports_runs_through_an_init_either():
    graph = grimp.build_graph("survres", cache_dir=None)
    modules = graph.modules - {"survres"}  # which loads its names on first use
    imports = {name: graph.find_modules_directly_imported_by(name) & modules for name in modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # raises at a circle
    assert order.index("survres.lab.fitting.results") < order.index("survres.lab")


def test_each_folder_says_what_it_is_for():
    sources = {x.name: (x / "__init__.py").read_text("utf-8") for x in FOLDERS}
    assert [name for name, text in sources.items() if not ast.get_docstring(ast.parse(text))] == []


def test_each_folder_has_its_tests_in_a_folder_of_the_same_name():
    mirrors = [TESTS / folder.relative_to(PACKAGE) for folder in FOLDERS]
    assert [mirror for mirror in mirrors if not any(mirror.rglob("test_*.py"))] == []
