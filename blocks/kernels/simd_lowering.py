"""Teaches numba the vector type and the functions of `simd`, as LLVM vector instructions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from . import simd

_I32 = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, dtype: types.Type, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


class _Call:
    """One call being compiled: its arguments, their types, and ways to build instructions from them."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.values = context, builder, values
        self.types, self.result = signature.args, signature.return_type

    def cast(self, position: int, to: types.Type) -> Any:
        return self.context.cast(self.builder, self.values[position], self.types[position], to)

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(lanes)), lanes))

    def vector(self, position: int, like: VectorType) -> Any:
        """An argument as a vector: a scalar goes into every lane."""
        if isinstance(self.types[position], VectorType):
            return self.values[position]
        blank = ir.Constant(self.context.get_value_type(like), ir.Undefined)
        first = self.builder.insert_element(blank, self.cast(position, like.dtype), _I32(0))
        return self.shuffle(first, blank, [0] * like.lanes)

    def address(self, position: int, offset: Any = None, vector: Any = None) -> Any:
        """Where an array argument's numbers start at `offset` (by default, the next argument)."""
        array = self.types[position]
        data = self.context.make_array(array)(self.context, self.builder, self.values[position]).data
        reals = self.builder.bitcast(data, self.context.get_value_type(_real(array)).as_pointer())
        offset = self.cast(position + 1, types.intp) if offset is None else offset
        address = self.builder.gep(reals, [offset])
        return address if vector is None else self.builder.bitcast(address, vector.as_pointer())

    def intrinsic(self, name: str, *operands: Any) -> Any:
        kind, vector = operands[0].type, self.result
        full_name = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
        signature = ir.FunctionType(kind, [kind] * len(operands))
        function = cgutils.get_or_insert_function(self.builder.module, signature, full_name)
        return self.builder.call(function, operands)


def _real(array: types.Array) -> types.Type:
    return getattr(array.dtype, "underlying_float", array.dtype)


def _lanes(dtype: types.Type, lanes: types.Type) -> VectorType | None:
    return VectorType(dtype, lanes.literal_value) if isinstance(lanes, types.IntegerLiteral) else None


def _lowers(function: Callable, typer: Callable, *patterns: tuple) -> Callable[[Callable], None]:
    def register(build: Callable[[_Call], Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = build(_Call(context, builder, signature, values))
            return context.get_dummy_value() if value is None else value

        type_callable(function)(lambda context: typer)
        for pattern in patterns or [(types.VarArg(types.Any),)]:
            lower_builtin(function, *pattern)(lower)

    return register


@_lowers(simd.load, lambda array, offset, lanes: _lanes(_real(array), lanes))
def _load(call: _Call) -> Any:
    return call.builder.load(call.address(0, vector=call.context.get_value_type(call.result)), align=1)


@_lowers(simd.store, lambda array, offset, vector: types.none if vector.dtype == _real(array) else None)
def _store(call: _Call) -> None:
    call.builder.store(call.values[2], call.address(0, vector=call.values[2].type), align=1)


@_lowers(simd.load_some, lambda array, offset, lanes, count: _lanes(_real(array), lanes))
def _load_some(call: _Call) -> Any:
    builder, kind, count = call.builder, call.context.get_value_type(call.result), call.cast(3, types.intp)
    result, address = cgutils.alloca_once(builder, kind), call.address(0, vector=kind)
    with builder.if_else(builder.icmp_signed(">=", count, count.type(kind.count)), True) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=1), result)
        with part:
            spill = cgutils.alloca_once(builder, kind)  # not earlier, since numba clears it on the spot
            builder.store(kind(None), spill)
            cgutils.raw_memcpy(builder, spill, address, count, call.result.dtype.bitwidth // 8)
            builder.store(builder.load(spill), result)
    return builder.load(result)


@_lowers(simd.store_some, lambda array, offset, vector, count: types.none if vector.dtype == _real(array) else None)
def _store_some(call: _Call) -> None:
    builder, vector, count = call.builder, call.values[2], call.cast(3, types.intp)
    address = call.address(0, vector=vector.type)
    fits = builder.icmp_signed(">=", count, count.type(vector.type.count))
    with builder.if_else(fits, True) as (whole, part):
        with whole:
            builder.store(vector, address, align=1)
        with part:
            spill = cgutils.alloca_once(builder, vector.type)
            builder.store(vector, spill)
            cgutils.raw_memcpy(builder, address, spill, count, call.types[2].dtype.bitwidth // 8)


@_lowers(simd.element, lambda array, offset: _real(array))
def _element(call: _Call) -> Any:
    return call.builder.load(call.address(0), align=1)


@_lowers(simd.prefetch, lambda array, offset: types.none)
def _prefetch(call: _Call) -> None:
    address = call.address(0, vector=ir.IntType(8))
    signature = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(call.builder.module, signature, "llvm.prefetch.p0i8")
    call.builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # for reading, into every level, data


@_lowers(simd.splat, lambda value, lanes: _lanes(types.unliteral(value), lanes))
def _splat(call: _Call) -> Any:
    return call.vector(0, call.result)


@_lowers(simd.fma, lambda a, b, c: b if b == c else None)
def _fma(call: _Call) -> Any:
    return call.intrinsic("fmuladd", call.vector(0, call.result), *call.values[1:])


@_lowers(simd.select, lambda mask, a, b: a if a == b else None)
def _select(call: _Call) -> Any:
    return call.builder.select(*call.values)


@_lowers(simd.any_lane, lambda mask: types.boolean)
def _any_lane(call: _Call) -> Any:
    bits = call.builder.bitcast(call.values[0], ir.IntType(call.types[0].lanes))
    return call.builder.icmp_unsigned("!=", bits, bits.type(0))


@_lowers(simd.lane_sum, lambda vector: vector.dtype)
def _lane_sum(call: _Call) -> Any:
    vector, lanes = call.values[0], call.types[0].lanes
    while lanes > 1:
        lanes //= 2
        halves = (call.shuffle(vector, vector, list(range(at, at + lanes))) for at in (0, lanes))
        vector = call.builder.fadd(*halves)
    return call.builder.extract_element(vector, _I32(0))


@_lowers(simd.sqrt, lambda vector: vector)
def _sqrt(call: _Call) -> Any:
    return call.intrinsic("sqrt", *call.values)


@_lowers(simd.floor, lambda vector: vector)
def _floor(call: _Call) -> Any:
    return call.intrinsic("floor", *call.values)


@_lowers(simd.convert, lambda vector, dtype: VectorType(dtype.instance_type, vector.lanes))
def _convert(call: _Call) -> Any:
    source, target, builder = call.types[0].dtype, call.result.dtype, call.builder
    if source == target:
        return call.values[0]
    wider = target.bitwidth > source.bitwidth
    if isinstance(source, types.Float):
        if isinstance(target, types.Float):
            instruction = builder.fpext if wider else builder.fptrunc
        else:
            instruction = builder.fptosi if target.signed else builder.fptoui
    elif isinstance(target, types.Float):
        instruction = builder.sitofp if source.signed else builder.uitofp
    else:
        instruction = (builder.sext if source.signed else builder.zext) if wider else builder.trunc
    return instruction(call.values[0], call.context.get_value_type(call.result))


def _same_bits(vector: Any, dtype: Any) -> VectorType:
    return VectorType(dtype, vector.lanes * vector.dtype.bitwidth // dtype.bitwidth)


@_lowers(simd.reinterpret, lambda vector, dtype: _same_bits(vector, dtype.instance_type))
def _reinterpret(call: _Call) -> Any:
    return call.builder.bitcast(call.values[0], call.context.get_value_type(call.result))


@_lowers(simd.interleave, lambda a, b: VectorType(a.dtype, 2 * a.lanes) if a == b else None)
def _interleave(call: _Call) -> Any:
    lanes = call.types[0].lanes
    return call.shuffle(call.values[0], call.values[1], [i // 2 + i % 2 * lanes for i in range(2 * lanes)])


@_lowers(simd.evens, lambda vector: VectorType(vector.dtype, vector.lanes // 2))
def _evens(call: _Call) -> Any:
    return call.shuffle(call.values[0], call.values[0], list(range(0, call.types[0].lanes, 2)))


@_lowers(simd.odds, lambda vector: VectorType(vector.dtype, vector.lanes // 2))
def _odds(call: _Call) -> Any:
    return call.shuffle(call.values[0], call.values[0], list(range(1, call.types[0].lanes, 2)))


@_lowers(simd.swap_pairs, lambda vector: vector)
def _swap_pairs(call: _Call) -> Any:
    return call.shuffle(call.values[0], call.values[0], [lane ^ 1 for lane in range(call.result.lanes)])


@_lowers(simd.transpose, lambda source, start, stride, target, to, step: types.none)
def _transpose(call: _Call) -> None:
    builder, size = call.builder, simd.DOUBLES
    kind = ir.VectorType(call.context.get_value_type(_real(call.types[0])), size)

    def row_address(array: int, row: int) -> Any:
        first, stride = call.cast(array + 1, types.intp), call.cast(array + 2, types.intp)
        return call.address(array, builder.add(first, builder.mul(stride, stride.type(row))), kind)

    rows = [builder.load(row_address(0, row), align=1) for row in range(size)]
    # log2(size) perfect shuffles transpose a square.
    zipped = [i // 2 + i % 2 * size for i in range(2 * size)]
    for _ in range(size.bit_length() - 1):
        pairs = zip(rows[: size // 2], rows[size // 2 :], strict=True)
        rows = [call.shuffle(a, b, half) for a, b in pairs for half in (zipped[:size], zipped[size:])]
    for row, vector in enumerate(rows):
        builder.store(vector, row_address(3, row), align=1)


@_lowers(operator.neg, lambda vector: vector if isinstance(vector, VectorType) else None, (VectorType,))
def _negate(call: _Call) -> Any:
    return call.builder.fneg(call.values[0])


def _operand_type(a: types.Type, b: types.Type) -> VectorType | None:
    if isinstance(a, VectorType) and (a == b or isinstance(b, types.Number)):
        return a
    return b if isinstance(b, VectorType) and isinstance(a, types.Number) else None


def _mask_type(a: types.Type, b: types.Type) -> VectorType | None:
    operands = _operand_type(a, b)
    return None if operands is None else VectorType(types.boolean, operands.lanes)


def _operator(function: Callable, typer: Callable, build: Callable[[Any, Any, Any, Any], Any]) -> None:
    @_lowers(function, typer, (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType))
    def _(call: _Call) -> Any:
        like = _operand_type(*call.types)
        assert like is not None
        return build(call.builder, like.dtype, call.vector(0, like), call.vector(1, like))


def _arithmetic(name: str, on_floats: str, on_integers: str) -> None:
    def build(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        instruction = on_floats if isinstance(dtype, types.Float) else on_integers
        return getattr(builder, "ashr" if instruction == "lshr" and dtype.signed else instruction)(a, b)

    _operator(getattr(operator, f"__{name}__"), _operand_type, build)


def _comparison(function: Callable, sign: str) -> None:
    def build(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, a, b)

    _operator(function, _mask_type, build)


for _name in ("add", "sub", "mul"):
    _arithmetic(_name, f"f{_name}", _name)
for _name, _instruction in {
    "xor": "xor",
    "or": "or_",
    "and": "and_",
    "lshift": "shl",
    "rshift": "lshr",
}.items():
    _arithmetic(_name, "", _instruction)
_arithmetic("truediv", "fdiv", "")
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(getattr(operator, _name), _sign)
