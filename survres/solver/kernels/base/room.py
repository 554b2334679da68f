"""New arrays in compiled code, as NumPy's `empty` and `zeros` make them.

numba compiles those two afresh, to machine code, for each kind of shape and dtype. These are
written out where they are called, which spares the compiler some forty functions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_new_ref
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import _empty_nd_impl, _parse_empty_args


def empty(shape: Any, dtype: Any = np.float64) -> Any:
    """An array whose items are yet to be set."""
    return np.empty(shape, dtype)


def zeros(shape: Any, dtype: Any = np.float64) -> Any:
    """An array of zeros."""
    return np.zeros(shape, dtype)


def _define(function: Callable[..., Any], clears: bool) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda shape, dtype=None: types.Array(
            types.float64 if dtype is None else parse_dtype(dtype), parse_shape(shape), "C"
        )

    @lower_builtin(function, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, shape = _parse_empty_args(context, builder, signature, arguments)
        array = _empty_nd_impl(context, builder, kind, shape)
        if clears:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return impl_ret_new_ref(context, builder, kind, array._getvalue())


_define(empty, clears=False)
_define(zeros, clears=True)
