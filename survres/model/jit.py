"""The options of every compiled kernel."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from survres.model.kernel_cache import cache_for

# Without the GIL a worker still answers its scheduler. "contract" allows fused multiply-adds and
# nothing else: infinities and NaNs keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LEAF_OPTIONS = {**_INNER_OPTIONS, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the result on disk."""
    compiled = numba.njit(**_OPTIONS)(function)  # type: ignore[call-overload]
    compiled._cache = cache_for(function)
    return compiled


class _ForLinking(JITCodeLibrary):
    """The code of a function that only ever runs as a part of the kernels that call it.

    numba would optimise it and make machine code of it, together with all that it calls, and so
    again at each level up to the kernel. Here only the kernel does that, which halves the wait.
    """

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no machine code of these


class _InnerCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _ForLinking(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def _once(function: Callable[..., Any], **options: Any) -> Any:
    """numba would compile a function again for each literal that it is given, such as 0."""
    compiled = numba.njit(pipeline_class=_InnerCompiler, **options)(function)
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return _once(function, **_INNER_OPTIONS)


def leaf(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function that allocates nothing: it skips reference counting."""
    return _once(function, **_LEAF_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `leaf`, for a function so small or so hot that a call would cost more than its work."""
    return _once(function, forceinline=True, **_LEAF_OPTIONS)
