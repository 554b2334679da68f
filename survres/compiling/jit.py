"""The options of every compiled kernel."""

from collections.abc import Callable
from typing import Any

import numba

from survres.compiling.compiler import InnerCompiler
from survres.compiling.kernel_cache import keep_on_disk
from survres.compiling.references import by_address
from survres.model.errors import InputError

# The kernels' vectors of eight exist only in compiled code, so Python itself cannot run them.
if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "survres cannot compute without numba's compiler, which NUMBA_DISABLE_JIT turns off. "
        "Unset that variable, or set it to 0."
    )

# Without the GIL a worker still answers its scheduler. "contract" allows fused multiply-adds and
# nothing else: infinities and NaNs keep their meaning. Unless told not to, numba inlines all that
# an inlined function calls, however large.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "forceinline": False,
    "no_cfunc_wrapper": True,
}
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": InnerCompiler}
_LEAF_OPTIONS = {**_INNER_OPTIONS, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the result on disk."""
    compiled = numba.njit(**_OPTIONS)(function)  # type: ignore[call-overload]
    keep_on_disk(compiled)
    return compiled


def _once(function: Callable[..., Any], passed: Callable[[Any], Any], **options: Any) -> Any:
    """numba would compile a function again for each literal that it is given, such as 0."""
    compiled = numba.njit(**options)(function)
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: resolve(
        tuple(passed(numba.types.unliteral(kind)) for kind in arguments), keywords
    )
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return _once(function, lambda kind: kind, **_INNER_OPTIONS)


def leaf(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function that allocates nothing and keeps none of its arguments.

    It skips reference counting, and takes named tuples of arrays by their address.
    """
    return _once(function, by_address, **_LEAF_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `leaf`, for a function so small or so hot that a call would cost more than its work."""
    return _once(function, by_address, **{**_LEAF_OPTIONS, "forceinline": True})
