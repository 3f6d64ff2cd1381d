"""Packs: short vectors of doubles that kernels add and multiply like numbers.

A pack is LLVM's portable `<n x double>`, which becomes whatever vector instructions the
processor has. Explicit packs never fall back to scalar code, as automatic vectorization
silently can, and every lane goes through the same instructions: a line gives the same bits
whichever lane it is in.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from flowstretch.common.arrays import Array

Pack: TypeAlias = Any

LANES = 16  # lines traced side by side: enough independent work to hide instruction latency
ROW = 8  # spline coefficients that touch a point, along one axis
QUAD = 4  # doubles that one register holds on most processors
_CACHE_LINE = 64  # bytes


def aligned_zeros(*shape: int) -> Array:
    """An array that starts on a cache line, so that no vector in it straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + ROW)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + size].reshape(shape)


class PackType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Pack{width}")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: PackType) -> None:
        super().__init__(manager, pack, pack.llvm)


def as_pack(context: Any, builder: Any, value: Any, kind: Any, pack: PackType) -> Any:
    """A pack as it is, or a number copied to every lane."""
    if isinstance(kind, PackType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(pack.llvm(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, pack.width)(None))


def _define_arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> PackType | None:
        return next((kind for kind in (left, right) if isinstance(kind, PackType)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (
            as_pack(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(operation)(lambda context: result_type)
    for operands in ((PackType, PackType), (PackType, types.Number), (types.Number, PackType)):
        lower_builtin(operation, *operands)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)


def address_of(context: Any, builder: Any, signature: Any, values: Any, pack: PackType) -> Any:
    """Where a pack starts in a C-ordered array. Indices left out at the end are zero."""
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        given = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    index += [cgutils.intp_t(0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, pack.llvm.as_pointer())


def _holds_packs(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def _by_lane(typing: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for index, array in enumerate(arrays):
            if _holds_packs(array):
                view = context.make_array(array)(
                    context, builder, builder.extract_value(result, index)
                )
                view.shape = builder.insert_value(view.shape, cgutils.intp_t(LANES), array.ndim - 1)
                result = builder.insert_value(result, view._getvalue(), index)
        return result

    return arrays(arrays), generate


def _loader(pack: PackType) -> Any:
    def load(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = address_of(context, builder, signature, values, pack)
            return builder.load(address, align=8)

        return (pack(array, index), generate) if _holds_packs(array) else None

    return intrinsic(load)


load = _loader(PackType(LANES))
load_quad = _loader(PackType(QUAD))
load_row = _loader(PackType(ROW))


@intrinsic
def _load_columns(typing: Any, array: Any, index: Any) -> Any:
    pack, pair = PackType(LANES), ir.VectorType(ir.DoubleType(), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def shuffled(left: Any, right: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(
                left, right, ir.VectorType(cgutils.int32_t, len(order))(order)
            )

        def joined(parts: list[Any]) -> Any:
            while len(parts) > 1:
                order = list(range(2 * parts[0].type.count))
                parts = [shuffled(parts[k], parts[k + 1], order) for k in range(0, len(parts), 2)]
            return parts[0]

        first = builder.bitcast(
            address_of(context, builder, signature, values, pack), pair.as_pointer()
        )
        pairs = [
            builder.load(builder.gep(first, [cgutils.intp_t(lane * ROW // 2)]), align=8)
            for lane in range(LANES)
        ]
        # Interleaving the even and the odd lanes' pairs is the one shuffle that is always cheap.
        even, odd = joined(pairs[::2]), joined(pairs[1::2])
        columns = [
            shuffled(
                even, odd, [lane - lane % 2 + column + LANES * (lane % 2) for lane in range(LANES)]
            )
            for column in range(2)
        ]
        return context.make_tuple(builder, signature.return_type, columns)

    return (types.UniTuple(pack, 2)(array, index), generate) if _holds_packs(array) else None


@intrinsic
def _store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address_of(context, builder, signature, values, pack), align=8)

    return (types.void(array, index, pack), generate) if _holds_packs(array) else None


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, signature, values, PackType(ROW))
        settings = [cgutils.int32_t(each) for each in (0, 3, 1)]  # to read, into any cache, data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *settings])

    return (types.void(array, index), generate) if _holds_packs(array) else None


@intrinsic
def _through_memory(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    return types.void(), generate


@intrinsic
def _filled(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_pack(context, builder, values[0], number, signature.return_type)

    return PackType(LANES)(number), generate


def _elementwise(name: str) -> Any:
    def apply(typing: Any, pack: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            function = cgutils.get_or_insert_function(
                builder.module,
                ir.FunctionType(pack.llvm, [pack.llvm]),
                f"llvm.{name}.v{pack.width}f64",
            )
            return builder.call(function, values)

        return pack(pack), generate

    return intrinsic(apply)


sqrt = _elementwise("sqrt")
absolute = _elementwise("fabs")
floor = _elementwise("floor")


@intrinsic
def _clamp(typing: Any, pack: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        for test, bound, kind in ((">", values[1], low), ("<", values[2], high)):
            limit = as_pack(context, builder, bound, kind, pack)
            value = builder.select(builder.fcmp_ordered(test, value, limit), value, limit)
        return value

    return pack(pack, low, high), generate


@intrinsic
def _where_above(typing: Any, tested: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, one, other = (
            as_pack(context, builder, value, kind, tested)
            for value, kind in zip(values, signature.args, strict=True)
        )
        return builder.select(builder.fcmp_ordered(">", left, right), one, other)

    return tested(tested, limit, then, otherwise), generate


@intrinsic
def _any_above(typing: Any, tested: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bound, bits = as_pack(context, builder, values[1], limit, tested), ir.IntType(tested.width)
        marks = builder.bitcast(builder.fcmp_ordered(">", values[0], bound), bits)
        return builder.icmp_unsigned("!=", marks, bits(0))

    return types.boolean(tested, limit), generate


@intrinsic
def _total(typing: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, width = values[0], pack.width
        while width := width // 2:
            halves = (
                ir.VectorType(cgutils.int32_t, width)([*range(k, k + width)]) for k in (0, width)
            )
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, each) for each in halves))
        return builder.extract_element(sums, cgutils.int32_t(0))

    return types.float64(pack), generate


@intrinsic
def _negate_if_odd(typing: Any, pack: Any, parity: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), pack.width)
        sign = builder.shl(builder.bitcast(values[1], bits), bits([63] * pack.width))
        return builder.bitcast(builder.xor(builder.bitcast(values[0], bits), sign), pack.llvm)

    return pack(pack, parity), generate


# by_lane(arrays): the same tuple, in which the compiler now knows each array of doubles to be
# LANES wide. Rows then lie at fixed offsets, and their addresses need no registers.
by_lane: Any = _by_lane
store: Any = _store  # store(array, index, pack): write the pack, starting at that index
prefetch: Any = _prefetch  # prefetch(array, index): start to bring that entry into the cache
# through_memory(): make what is stored before this be loaded after it, and not kept in registers
through_memory: Any = _through_memory
filled: Any = _filled  # filled(number): that number in every lane
# load_columns(array, index): two neighboring columns of a LANES × ROW block, as two packs
load_columns: Any = _load_columns
# negate_if_odd(pack, parity): negate the lanes in which the lowest bit of `parity` is set
negate_if_odd: Any = _negate_if_odd
total: Any = _total  # total(pack): the sum of its lanes
clamp: Any = _clamp  # clamp(pack, low, high): NaN becomes `low`
where_above: Any = _where_above  # where_above(tested, limit, then, otherwise); NaN is not above
any_above: Any = _any_above  # any_above(tested, limit): whether that holds in any lane
