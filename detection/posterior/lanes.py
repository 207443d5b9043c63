"""A numba type of sixteen float32 values that are computed together.

numba does not reliably vectorize loops as short as one tile's, so this names LLVM's vector type
directly; LLVM maps it to whatever the processor has. `+ - * /` and `abs` work on lanes, and plain
numbers are spread over all sixteen. Each function's NumPy body says what it means, and is what
runs under NUMBA_DISABLE_JIT=1; its decorator gives the instructions.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, register_model

from ..compiling import Function

Lanes: TypeAlias = Any
WIDTH = 16
ALL = 2**WIDTH - 1  # a set of lanes is an integer with one bit for each

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_FLAGS = ("nnan", "nsz", "contract", "arcp", "afn")


class _LanesType(types.Type):
    pass


_LANES = _LanesType("anchorwatch.Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _instruction(
    emit: Callable, *takes: Any, gives: Any = _LANES
) -> Callable[[Function], Function]:
    """Compile calls of the decorated function to `emit(builder, *arguments)`."""

    def convert(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
        if wanted is types.Array:
            return context.make_array(kind)(context, builder, value).data
        if wanted is not _LANES or kind == _LANES:
            return context.cast(builder, value, kind, wanted)
        value = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        arguments = zip(values, call.args, takes, strict=True)
        return emit(builder, *(convert(context, builder, *each) for each in arguments))

    def register(function: Function) -> Function:
        shared = function.__module__ != __name__  # an operator: leave plain numbers to numba

        class Typing(AbstractTemplate):
            key = function

            def generic(self, kinds: Any, _: Any) -> Any:
                if not shared or _LANES in kinds:
                    return signature(gives, *map(types.unliteral, kinds))

        infer_global(function, types.Function(Typing))
        patterns = [[types.Any] * len(takes)]
        if shared:
            pairs = [[_LANES, _LANES], [_LANES, types.Number], [types.Number, _LANES]]
            patterns = pairs if len(takes) == 2 else [[_LANES]]
        for pattern in patterns:
            lower_builtin(function, *pattern)(lower)
        return function

    return register


def _llvm(name: str, result: Any = _FLOATS, flags: tuple[str, ...] = _FLAGS) -> Callable:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32")
        return builder.call(function, values, fastmath=flags)

    return emit


def _arithmetic(name: str) -> Callable:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


for _name, _operators in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul,),
    "fdiv": (operator.truediv,),
}.items():
    for _operator in _operators:
        _instruction(_arithmetic(_name), _LANES, _LANES)(_operator)
_instruction(_llvm("fabs"), _LANES)(abs)


@_instruction(lambda _, value: value, _LANES)
def spread(value: float) -> Lanes:
    return np.full(WIDTH, value, np.float32)


@_instruction(_llvm("maxnum"), _LANES, _LANES)
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.maximum(a, b)


@_instruction(_llvm("minnum"), _LANES, _LANES)
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.minimum(a, b)


@_instruction(_llvm("sqrt", flags=(*_FLAGS, "ninf")), _LANES)
def sqrt(a: Lanes) -> Lanes:
    return np.sqrt(a)


@_instruction(_llvm("floor"), _LANES)
def floor(a: Lanes) -> Lanes:
    return np.floor(a)


def _ldexp(builder: Any, a: Any, power: Any) -> Any:
    shifted = builder.shl(builder.fptosi(power, _INTEGERS), _INTEGERS([23] * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(a, _INTEGERS), shifted), _FLOATS)


@_instruction(_ldexp, _LANES, _LANES)
def ldexp(a: Lanes, power: Lanes) -> Lanes:
    """a 2^power, for whole powers that keep it a normal float32."""
    return np.ldexp(a, power.astype(int))


def _exponent(builder: Any, a: Any) -> Any:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), _INTEGERS([23] * WIDTH))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * WIDTH)), _FLOATS)


@_instruction(_exponent, _LANES)
def exponent(a: Lanes) -> Lanes:
    """floor(log2 a), for positive a."""
    return np.frexp(a)[1] - 1.0


def _total(builder: Any, a: Any) -> Any:
    add = _llvm("vector.reduce.fadd", ir.FloatType(), (*_FLAGS, "reassoc"))
    return builder.fpext(add(builder, ir.FloatType()(0), a), ir.DoubleType())


@_instruction(_total, _LANES, gives=types.float64)
def total(a: Lanes) -> float:
    return float(a.sum())


def _largest(builder: Any, a: Any) -> Any:
    return builder.fpext(_llvm("vector.reduce.fmax", ir.FloatType())(builder, a), ir.DoubleType())


@_instruction(_largest, _LANES, gives=types.float64)
def largest(a: Lanes) -> float:
    return float(a.max())


def _above(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


@_instruction(_above, _LANES, _LANES, gives=types.int64)
def above(a: Lanes, b: Lanes) -> int:
    """The set of lanes in which a > b."""
    return int((a > b) @ 2 ** np.arange(WIDTH))


def _where(builder: Any, chosen: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.bitcast(chosen, ir.VectorType(ir.IntType(1), WIDTH)), a, b)


@_instruction(_where, types.uint16, _LANES, _LANES)
def where(chosen: int, a: Lanes, b: Lanes) -> Lanes:
    """a in the chosen set of lanes, and b in the others."""
    return np.where(chosen >> np.arange(WIDTH) & 1, a, b)


@_instruction(
    lambda builder, a, index: builder.fpext(builder.extract_element(a, index), ir.DoubleType()),
    _LANES,
    types.int32,
    gives=types.float64,
)
def lane(a: Lanes, index: int) -> float:
    return float(a[index])


def _row(builder: Any, data: Any, row: Any) -> Any:
    start = builder.gep(data, [builder.mul(row, row.type(WIDTH))])
    return builder.bitcast(start, _FLOATS.as_pointer())


@_instruction(
    lambda builder, data, row: builder.load(_row(builder, data, row), align=4),
    types.Array,
    types.int64,
)
def load(rows: Any, row: int) -> Lanes:
    """One row of a contiguous (n, 16) float32 array. The index is not checked."""
    return rows[row].copy()


def _store(builder: Any, data: Any, row: Any, a: Any) -> Any:
    builder.store(a, _row(builder, data, row), align=4)
    return a


@_instruction(_store, types.Array, types.int64, _LANES)
def store(rows: Any, row: int, a: Lanes) -> Lanes:
    rows[row] = a
    return a
