"""The decorators of compiled functions, and numba's options for each."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numba
from numba.extending import lower_builtin, type_callable

from survres.compiling.compiler import PART_OPTIONS
from survres.compiling.kernel_cache import CachedKernel
from survres.compiling.references import address_of, by_address, has_arrays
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
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "forceinline": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only Python calls, and keep the result on disk."""
    return CachedKernel(function, _OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call, with all arguments in order."""
    return _part(function, lambda kind: kind)


def leaf(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function that reads only the fields of the named tuples it is given.

    It takes those that hold arrays by their address and borrows the arrays, so it returns none.
    """
    return _part(function, by_address)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `leaf`, for a function so small or so hot that a call would cost more than its work."""
    return _part(function, by_address, forceinline=True)


def _part(function: Callable[..., Any], passed: Callable[[Any], Any], **options: Any) -> Any:
    """Teach numba to call a function, with each argument as the type that `passed` makes of it.

    This compiles it once for each list of types. A plain `njit` function is compiled again for each
    constant that it is given, such as 0, and an `overload` for each caller's options.
    """
    signatures: dict[tuple[Any, ...], Any] = {}

    @cache
    def compiled() -> Any:
        return numba.njit(**{**_OPTIONS, **PART_OPTIONS, **options})(function)

    @type_callable(function)
    def type_call(context: Any) -> Any:
        @wraps(function)
        def result_type(*kinds: Any) -> Any:
            if kinds not in signatures:
                taken = tuple(passed(kind) for kind in kinds)
                signatures[kinds] = context.resolve_function_type(
                    numba.typeof(compiled()), taken, {}
                )
            result = signatures[kinds].return_type
            if passed is by_address and has_arrays(result):
                raise numba.TypingError(
                    f"{function.__name__} returns an array, so make it `inner`."
                )
            return result

        return result_type

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def emit_call(context: Any, builder: Any, given: Any, values: Any) -> Any:
        signature = signatures[given.args]
        arguments = [
            value if kind == taken else address_of(builder, value)
            for value, kind, taken in zip(values, given.args, signature.args, strict=True)
        ]
        return context.get_function(numba.typeof(compiled()), signature)(builder, arguments)

    return function
