"""SIMD vectors of eight floats, which hold the values at the nodes of a panel or a Gauss rule.

numba does not vectorise loops of eight that call exp, so this module emits LLVM's vector
instructions itself. LLVM lowers them to whatever the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from survres.compiling.jit import inlined

intrinsic: Any = extending.intrinsic  # whose annotations count the typing context as an argument

WIDTH = 8
Vector = Any  # the annotation for a vector, which exists only in compiled code

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_VECTOR_TYPE = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    """The larger in each element, or `right` where one is NaN."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    pairs = [
        (_VECTOR_TYPE, _VECTOR_TYPE),
        (_VECTOR_TYPE, types.float64),
        (types.float64, _VECTOR_TYPE),
    ]

    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: _VECTOR_TYPE if (left, right) in pairs else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_broadcast(builder, value) for value in arguments)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for pair in pairs:
        lower_builtin(operation, *pair)(emit)


for _operation, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _define(_operation, _instruction)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The eight floats from `offset` on, in a C-contiguous array read as flat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return (_VECTOR_TYPE(array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return (types.void(array, types.intp, _VECTOR_TYPE), emit) if array.layout == "C" else None


@intrinsic
def broadcast(typing: Any, value: Any) -> Any:
    """One float in every element."""
    return _VECTOR_TYPE(types.float64), lambda context, builder, _, values: _broadcast(
        builder, values[0]
    )


@intrinsic
def element(typing: Any, vector: Any, index: Any) -> Any:
    """The float in one element."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_VECTOR_TYPE, types.intp), emit


def _reduce(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (4, 2, 1):
            partner = _shuffle(builder, vector, [index ^ distance for index in range(WIDTH)])
            vector = combine(builder, vector, partner)
        return builder.extract_element(vector, _INDEX(0))

    return emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the elements."""
    return types.float64(_VECTOR_TYPE), _reduce(
        lambda builder, left, right: builder.fadd(left, right)
    )


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    """The largest of the elements."""
    return types.float64(_VECTOR_TYPE), _reduce(_larger)


@intrinsic
def at_least(typing: Any, vector: Any, bound: Any) -> Any:
    """Each element raised to `bound`. NaN stays NaN."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _larger(builder, _broadcast(builder, arguments[1]), arguments[0])

    return _VECTOR_TYPE(_VECTOR_TYPE, types.float64), emit


@intrinsic
def _at_most(typing: Any, vector: Any, bound: Any) -> Any:
    """Each element lowered to `bound`. NaN stays NaN."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bound = _broadcast(builder, arguments[1])
        return builder.select(builder.fcmp_ordered("<", bound, arguments[0]), bound, arguments[0])

    return _VECTOR_TYPE(_VECTOR_TYPE, types.float64), emit


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    """The absolute value of each element."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INTEGERS)
        all_but_sign = ir.Constant(_INTEGERS, [2**63 - 1] * WIDTH)
        return builder.bitcast(builder.and_(bits, all_but_sign), _VECTOR)

    return _VECTOR_TYPE(_VECTOR_TYPE), emit


@intrinsic
def _as_exponent(typing: Any, vector: Any) -> Any:
    """The float whose exponent field holds each element's lowest bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INTEGERS)
        return builder.bitcast(builder.shl(bits, ir.Constant(_INTEGERS, [52] * WIDTH)), _VECTOR)

    return _VECTOR_TYPE(_VECTOR_TYPE), emit


@intrinsic
def _exponent_field(typing: Any, vector: Any) -> Any:
    """The exponent field of each positive element, as a float. It is the exponent plus 1023."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INTEGERS)
        fields = builder.lshr(bits, ir.Constant(_INTEGERS, [52] * WIDTH))
        return builder.sitofp(builder.trunc(fields, ir.VectorType(_INDEX, WIDTH)), _VECTOR)

    return _VECTOR_TYPE(_VECTOR_TYPE), emit


@intrinsic
def keep_branch(typing: Any) -> Any:
    """Does nothing, but stops LLVM from replacing the `if` round it by arithmetic.

    The processor can guess a branch and run ahead, where it would have to wait for a minimum.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), emit


@inlined
def clip(vector: Vector, low: float, high: float) -> Vector:
    """Each element kept between two bounds. NaN stays NaN."""
    return _at_most(at_least(vector, low), high)


@inlined
def combine(matrix: Any, at: int, vector: Vector) -> Vector:
    """The eight runs of eight floats from `at` on, each times one element of `vector`, summed."""
    even, odd = broadcast(0.0), broadcast(0.0)  # two sums, whose additions can run in parallel
    for index in range(0, WIDTH, 2):
        even = even + load(matrix, at + WIDTH * index) * element(vector, index)
        odd = odd + load(matrix, at + WIDTH * index + WIDTH) * element(vector, index + 1)
    return even + odd


_LARGEST_EXPONENT = 700.0  # exp overflows at 709.8
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it rounds to a whole number and biases that as an exponent
# log 2 in two parts. The first has so few bits that its product with n is exact.
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(14))  # the next is under 1e-17


@inlined
def exp(x: Vector) -> Vector:
    """exp(x) = 2ⁿ·exp(r) with |r| ≤ log(2)/2, to rounding. x is kept within ±700."""
    x = clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    biased = x * (1 / math.log(2.0)) + _ROUNDER
    n = biased - _ROUNDER
    r = x - n * _LOG2_HIGH - n * _LOG2_LOW
    c = _TAYLOR
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + r) + r2 * (c[2] + r * c[3])
    middle = (c[4] + r * c[5]) + r2 * (c[6] + r * c[7])
    high = (c[8] + r * c[9]) + r2 * (c[10] + r * c[11]) + r4 * (c[12] + r * c[13])
    return (low + r4 * (middle + r4 * high)) * _as_exponent(biased)


_ARTANH = tuple(2 / (2 * power + 1) for power in range(10))  # the next term is under 1e-17


@inlined
def log(x: Vector) -> Vector:
    """log(x) = n·log(2) + 2·artanh(s) with |s| < 0.172, to rounding, for x from 1e-300 to 1e300."""
    n = _exponent_field(x * math.sqrt(2.0)) - 1023.0
    mantissa = x * _as_exponent(_ROUNDER - n)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    c = _ARTANH
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (c[0] + s2 * c[1]) + s4 * (c[2] + s2 * c[3])
    high = (c[4] + s2 * c[5]) + s4 * (c[6] + s2 * c[7]) + s8 * (c[8] + s2 * c[9])
    return n * _LOG2_HIGH + (s * (low + s8 * high) + n * _LOG2_LOW)
