"""The one module that overrides numba's internals. Pass these before allowing a newer numba."""

import inspect
import re

import numba
from numba.core.codegen import JITCodeLibrary

from survres.compiling import compiler
from survres.compiling.jit import inner, leaf
from survres.model.fingerprint import PACKAGE

OVERRIDDEN = (
    "add_linking_library",
    "_verify_declare_only_symbols",
    "_optimize_functions",
    "_optimize_final_module",
    "_get_module_for_linking",
)


def test_numba_calls_all_that_is_overridden_and_only_the_kernel_gets_machine_code(monkeypatch):
    parts = {name: set() for name in OVERRIDDEN}

    def noting(name, method):
        def noted(self, *arguments):
            parts[name].add(self)
            return method(self, *arguments)

        return noted

    for name in OVERRIDDEN:
        ours, theirs = vars(compiler._Part)[name], getattr(JITCodeLibrary, name)
        assert len(inspect.signature(ours).parameters) == len(inspect.signature(theirs).parameters)
        monkeypatch.setattr(compiler._Part, name, noting(name, ours))

    square = leaf(lambda x: x * x)
    fourth = inner(lambda x: square(square(x)))
    assert numba.njit(lambda x: fourth(x) + 1)(3) == 82
    assert [name for name in OVERRIDDEN if not parts[name]] == []
    assert (len(parts["_optimize_final_module"]), len(parts["_get_module_for_linking"])) == (2, 1)
    for part in parts["_optimize_final_module"]:
        (function,) = part.get_defined_functions()  # and not its callee
        assert function.linkage.name == "available_externally"


def test_no_other_module_imports_numbas_internals():
    imports = re.compile(r"^ *((?:from|import) (?:numba|llvmlite)\..*)", re.MULTILINE)
    documented = ("from numba.extending import", "from numba.core import event")
    assert {
        file.name
        for file in PACKAGE.rglob("*.py")
        for line in imports.findall(file.read_text("utf-8"))
        if not line.startswith(documented)
    } == {"compiler.py"}
