"""Eight numbers at a time. LLVM maps them to whatever vector registers the processor has.

Its own vectoriser suits long loops. The products of a small fit are short, and must keep several sums in registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = LanesType()
# Callers do not pass the first argument, which a type checker cannot know.
_operation: Any = intrinsic


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C"


def _is_readable(array: Any) -> bool:
    """The caller finds the places in a matrix from its strides."""
    return array.dtype == types.float64 and (array.layout == "C" or array.ndim == 2)


def _call(builder: Any, name: str, operands: Any, result: Any = _VECTOR) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _repeated(builder: Any, value: Any) -> Any:
    return _shuffled(builder, builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0)), [0] * WIDTH)


@_operation
def load(typing: Any, array: Any, place: Any) -> Any:
    """The values that lie in memory from `place` values after the array's first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return (_LANES(array, types.intp), generate) if _is_flat(array) else None


@_operation
def load_some(typing: Any, array: Any, place: Any, count: Any) -> Any:
    """As `load`, with zeros after the first `count` values. No others are read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = ir.Constant(ir.VectorType(_INDEX, WIDTH), list(range(WIDTH)))
        counts = builder.insert_element(numbers, builder.trunc(arguments[2], _INDEX), _INDEX(0))
        wanted = builder.icmp_signed("<", numbers, _shuffled(builder, counts, [0] * WIDTH))
        operands = _address(context, builder, signature, arguments), _INDEX(8), wanted, ir.Constant(_VECTOR, None)
        return _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", operands)

    return (_LANES(array, types.intp, types.intp), generate) if _is_readable(array) else None


@_operation
def load_one(typing: Any, array: Any, place: Any) -> Any:
    """The first value of `load`, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.element.as_pointer())
        return _repeated(builder, builder.load(address, align=8, typ=_VECTOR.element))

    return (_LANES(array, types.intp), generate) if _is_readable(array) else None


@_operation
def prefetch(typing: Any, array: Any, place: Any) -> Any:
    """Ask for the line of the cache that holds this value. The place may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        to_read, to_keep, data = _INDEX(0), _INDEX(3), _INDEX(1)
        _call(builder, "llvm.prefetch.p0", (address, to_read, to_keep, data), ir.VoidType())

    return (types.void(array, types.intp), generate) if _is_readable(array) else None


@_operation
def store(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, types.intp, _LANES), generate) if _is_flat(array) else None


@_operation
def transposed(typing: Any, square: Any) -> Any:
    """Of a tuple of WIDTH lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, arguments[0])
        for bit in (1, 2, 4):  # exchange this bit between the number of the row and that of the lane
            orders = [[(i & ~bit | own) + WIDTH * bool(i & bit) for i in range(WIDTH)] for own in (0, bit)]
            masks = [ir.Constant(ir.VectorType(_INDEX, WIDTH), order) for order in orders]
            rows = [builder.shuffle_vector(rows[j & ~bit], rows[j | bit], masks[bool(j & bit)]) for j in range(WIDTH)]
        return context.make_tuple(builder, square, rows)

    return square(square), generate


@_operation
def repeated(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _LANES(types.float64), generate


@_operation
def multiply_add(typing: Any, first: Any, second: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", arguments)

    return _LANES(_LANES, _LANES, _LANES), generate


@_operation
def absolute(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fabs.v{WIDTH}f64", arguments)

    return _LANES(_LANES), generate


@_operation
def summed(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (4, 2, 1):
            vector = builder.fadd(vector, _shuffled(builder, vector, [(i + half) % WIDTH for i in range(WIDTH)]))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_LANES), generate
