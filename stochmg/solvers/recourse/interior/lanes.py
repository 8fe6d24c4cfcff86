"""Eight numbers that compiled code works on at once, on whatever vector units there are.

LLVM's own vectoriser uses half of the widest registers on these loops, and is slow to start on a
short one. A load or a store here always touches eight numbers, so its array must be `padded`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from stochmg.problem import Floats

WIDTH = 8

Lanes: TypeAlias = Any
"""Has `+`, `-`, `*` and `/`, with its like or with a float."""
Mask: TypeAlias = Any

_FLOATS, _FLAGS = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(1)))
_INT = ir.IntType(32)


class _Vector(types.Type):
    pass


_LANES, _MASK = _Vector("Lanes"), _Vector("Mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _LANES else _FLAGS)


def padded(count: int, length: int) -> list[Floats]:
    """Rows of ones, each starting on a cache line and with `WIDTH` or more to spare at its end."""
    stride = ((length // WIDTH + 2) | 1) * WIDTH  # odd, so that rows do not evict each other
    memory = np.empty(count * stride + WIDTH)
    first = -memory.ctypes.data // memory.itemsize % WIDTH
    rows = memory[first : first + count * stride].reshape(count, stride)
    rows[:, length:] = 1.0
    return list(rows[:, :length])


def _broadcast(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)([0] * WIDTH))


def _elementwise(name: Any, emit: Callable[..., Any]) -> None:
    pairs = (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)
    type_callable(name)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(name, *pair)(lambda _, b, __, own: emit(b, *(_broadcast(b, v) for v in own)))


def larger(a: Lanes, b: Lanes) -> Lanes:
    return np.maximum(a, b)


def smaller(a: Lanes, b: Lanes) -> Lanes:
    return np.minimum(a, b)


for _name in (operator.add, operator.iadd):
    _elementwise(_name, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_elementwise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_elementwise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_elementwise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_elementwise(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_elementwise(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _primitive(define: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(define)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _FLOATS.as_pointer())


@_primitive
def load(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _LANES(array, types.int64), emit


@_primitive
def store(_: Any, array: Any, at: Any, live: Any, value: Any) -> Any:
    """Write the lanes that are `live`, and leave the others as they were."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments)
        builder.store(builder.select(*arguments[2:], builder.load(pointer, align=8)), pointer, 8)

    return types.void(array, types.int64, _MASK, _LANES), emit


@_primitive
def between(_: Any, at: Any, begin: Any, end: Any) -> Any:
    """Which of the eight places from `at` lie in `range(begin, end)`."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        at, begin, end = arguments
        first, count = (_broadcast(builder, builder.sub(own, begin)) for own in (at, end))
        return builder.icmp_unsigned("<", builder.add(first, first.type([*range(WIDTH)])), count)

    return _MASK(types.int64, types.int64, types.int64), emit


@_primitive
def only(_: Any, live: Any, value: Any) -> Any:
    """The lanes that are `live`, and zero in the others."""
    return _LANES(_MASK, _LANES), lambda _, builder, __, own: builder.select(*own, _FLOATS(None))


@_primitive
def filled(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _, builder, __, own: _broadcast(builder, own[0])


@_primitive
def apart(_: Any, value: Any) -> Any:
    """The lanes as a tuple of floats, for `sum` and `max`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        each = [builder.extract_element(arguments[0], _INT(n)) for n in range(WIDTH)]
        return context.make_tuple(builder, signature.return_type, each)

    return types.UniTuple(types.float64, WIDTH)(_LANES), emit
