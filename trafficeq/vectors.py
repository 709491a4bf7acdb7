"""Short vectors in kernels, whose lanes the processor computes at once.

`row` takes one from a table. With a vector on the left, `+`, `*` and `<` then act as in NumPy. A
loop over the lanes would do the same several times more slowly, since Numba cannot tell that its
rows are short and do not overlap. LLVM uses the widest instructions that the processor has."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from trafficeq.arrays import Flags

LANES = 16

_CACHE_LINE = 64  # bytes
_SUMS = {operator.add: "fadd", operator.mul: "fmul"}


def table(rows: int, kind: Any = float) -> Any:
    """An unfilled table of vectors, which starts where a line of the processor's cache does."""
    size = rows * LANES * np.dtype(kind).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % _CACHE_LINE :][:size].view(kind).reshape(rows, LANES)


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _spread(context: Any, builder: Any, value: Any, kind: Any, like: Any) -> ir.Value:
    """A vector as it is, or a number in every lane of a vector of the type `like`."""
    if isinstance(kind, _Vector):
        return value
    empty, index = context.get_value_type(like)(ir.Undefined), ir.IntType(32)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, like.element), index(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(index, LANES)(None))


def _place(context: Any, builder: Any, kind: Any, array: Any, position: Any) -> ir.Value:
    """The address of a row, or in a flat array of the vector that starts at this position."""
    data = context.make_array(kind)(context, builder, array).data
    start = builder.mul(position, position.type(LANES if kind.ndim == 2 else 1))
    vector = context.get_value_type(_Vector(kind.dtype))
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _row(typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> ir.Value:
        return builder.load(_place(context, builder, array, *args), align=1)

    return _Vector(array.dtype)(array, types.int64), generate


def _set_row(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> None:
        value = _spread(context, builder, args[2], vector, _Vector(array.dtype))
        # This emits no instruction. It keeps LLVM from turning a `where` that is written back into
        # a masked store, which is many times slower on some of AMD's processors.
        builder.fence("release", "singlethread")
        builder.store(value, _place(context, builder, array, *args[:2]), align=1)

    return types.void(array, types.int64, vector), generate


def _where(typing: Any, flags: Any, chosen: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> ir.Value:
        return builder.select(args[0], _spread(context, builder, args[1], chosen, other), args[2])

    return other(flags, chosen, other), generate


def _any_lane(typing: Any, flags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: list[Any]) -> ir.Value:
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(flags), generate


#: `row(table, position)` is that row as a vector. In a flat array, it starts at that position.
row = cast(Callable[[Any, Any], Any], intrinsic(_row))
#: `set_row(table, position, vector)` writes it, or one number into all its lanes.
set_row = cast(Callable[[Any, Any, Any], None], intrinsic(_set_row))
#: `where(flags, chosen, other)` is as in NumPy. Only `chosen` may be a number.
where = cast(Callable[[Flags, Any, Any], Any], intrinsic(_where))
#: `any_lane(flags)` is whether any is set.
any_lane = cast(Callable[[Flags], bool], intrinsic(_any_lane))


def _type_of(operation: Any, context: Any) -> Any:
    def result(vector: Any, other: Any) -> Any:
        if not isinstance(vector, _Vector):
            return None
        return vector if operation in _SUMS else _Vector(types.boolean)

    return result


def _compute(operation: Any, context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    other = _spread(context, builder, args[1], signature.args[1], signature.args[0])
    if operation in _SUMS:
        return getattr(builder, _SUMS[operation])(args[0], other)
    return builder.fcmp_ordered("<", args[0], other)


for _operation in (*_SUMS, operator.lt):  # the vector stands on the left
    type_callable(_operation)(partial(_type_of, _operation))
    lower_builtin(_operation, _Vector, types.Any)(partial(_compute, _operation))
