"""A number for compiled code that holds eight floats, and works on all of them at once.

A filter is one long dependent sequence, which no compiler can vectorise. But the sampler wants it
at many points of the parameters, and with this type plain scalar code runs on eight of them.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from psrnull._common.arrays import Floats
from psrnull._common.compiled import compiled

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
# Densities are over 1e-50, so this many more cannot make such a product underflow.
_SAFE, SAFE_FACTORS = 1e-100, 4
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of an array from `empty_rows` or `into_lanes`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _LANES), build


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two values, either of which may be a plain number."""

    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *(_spread(builder, value) for value in arguments))

        return _LANES(*(kind if kind == _LANES else types.float64 for kind in (left, right))), build

    return operation


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(symbol: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    operation = _binary(emit)

    @overload(symbol)
    def _(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: operation(left, right)) if _LANES in (left, right) else None


_define(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=_FUSED))
_define(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=_FUSED))
_define(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=_FUSED))
_define(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
larger = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
smaller = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


@compiled
def empty_rows(count: int) -> Floats:
    """(count, WIDTH), with each row in one cache line: across two, loads take twice as long."""
    spare = np.empty((count + 1) * WIDTH)
    first = -(np.int64(spare.ctypes.data) // spare.itemsize) % WIDTH
    return spare[first : first + count * WIDTH].reshape(count, WIDTH)


@compiled
def into_lanes(table: Floats, first: int) -> Floats:
    """The points from `first` on of a (point, entry) table. The last fills any spare lanes."""
    rows = empty_rows(table.shape[1])
    for lane in range(WIDTH):
        point = table[min(first + lane, len(table) - 1)]
        for entry in range(point.size):
            rows[entry, lane] = point[entry]
    return rows


@compiled
def move_to_logs(product: Floats, logs: Floats, last: bool) -> None:
    """Add to `logs` each lane of a (1, WIDTH) running product that nears the end of its range, or
    every lane if it is the `last` time, and start those again from 1."""
    for lane in range(WIDTH):
        if last or not _SAFE < product[0, lane] < 1 / _SAFE:
            logs[lane] += np.log(product[0, lane])
            product[0, lane] = 1.0
