"""numba's compiler, arranged so that each function is optimised once.

Left alone, numba links into each function all that it calls, optimises that and makes machine code
of it, and so again at each level up to the kernel. Here only the kernel does those things.

This is the one place where survres overrides numba's internals. It stays because the first answer
takes two to three times as long without it, and numba has no option to that effect. So
pyproject.toml caps numba's version, and tests/compiling/test_compiler.py fails if numba stops using
what is overridden. Only speed depends on it: without `pipeline_class` in `PART_OPTIONS`, the same
kernels compile.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):
    """The code of a function that only ever runs as a part of the kernels that call it."""

    _shared_module: Any

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        self._callees.append(library)

    def _verify_declare_only_symbols(self) -> None:
        """Left to the kernel."""

    def _optimize_functions(self, module: Any) -> None:
        """Lightly, which keeps the code small. The kernel does it in full."""
        settings: Any = config
        level = settings.OPT
        settings.OPT = min(level, type(level)(1))
        try:
            super()._optimize_functions(module)
        finally:
            settings.OPT = level

    def _optimize_final_module(self) -> None:
        self._code = self._final_module.clone()
        for function in _defined(self._final_module):
            function.linkage = "available_externally"  # LLVM makes no machine code of these

    def _with_callees(self, found: dict[Any, None]) -> dict[Any, None]:
        found[self] = None
        for callee in self._callees:
            if isinstance(callee, _Part) and callee not in found:
                callee._with_callees(found)
            found[callee] = None
        return found

    def _get_module_for_linking(self) -> Any:
        """This function and all below it. Only a kernel asks for that."""
        if self._shared_module is None:
            libraries, module = list(self._with_callees({}))[1:], self._code.clone()
            for part in (x for x in libraries if isinstance(x, _Part)):
                module.link_in(part._code, preserve=True)
            # numba's own come last, since the linker skips those that nothing calls yet.
            for other in (x for x in libraries if not isinstance(x, _Part)):
                module.link_in(other._get_module_for_linking(), preserve=True)
            # Another part may bring them too. They must not be "internal": LLVM would change their
            # arguments, and the JIT would still hand them to later code that has the same names.
            for function in _defined(module):
                if function.linkage == Linkage.external:
                    function.linkage = "linkonce_odr"
            self._shared_module = module
        return self._shared_module


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _PartCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Part(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


#: For a function that only kernels and their parts call. Without machine code it needs no wrappers.
PART_OPTIONS = {
    "pipeline_class": _PartCompiler,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
