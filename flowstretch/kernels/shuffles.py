"""Moves between the lanes of packs. They stay in registers, since a way by memory would stall."""

import operator
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, type_callable

from flowstretch.kernels.compiling import inline
from flowstretch.kernels.packs import ROW, Pack, PackType


@type_callable(operator.getitem)
def _type_of_a_lane(context: Any) -> Any:
    return lambda pack, lane: types.float64 if isinstance(pack, PackType) else None


@lower_builtin(operator.getitem, PackType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@intrinsic
def _packed(typing: Any, numbers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pack = signature.return_type.llvm(ir.Undefined)
        for lane, number in enumerate(cgutils.unpack_tuple(builder, values[0])):
            pack = builder.insert_element(pack, number, cgutils.int32_t(lane))
        return pack

    return PackType(len(numbers))(numbers), generate


packed: Any = _packed  # packed(numbers): a pack of this tuple of floats


def shuffle(lanes: Iterable[int]) -> Any:
    """Return a function of two packs that picks these lanes. The second's follow the first's."""
    order = list(lanes)

    def picked(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            mask = ir.VectorType(cgutils.int32_t, len(order))(order)
            return builder.shuffle_vector(*values, mask)

        return PackType(len(order))(left, right), generate

    return intrinsic(picked)


joined_rows = shuffle(range(2 * ROW))
one_lane_on = shuffle([2 * ROW - 1, *range(ROW - 1)])  # the second row's last lane comes first
_even_lanes = shuffle([0, 8, 2, 10, 4, 12, 6, 14])
_odd_lanes = shuffle([1, 9, 3, 11, 5, 13, 7, 15])
_even_pairs = shuffle([0, 1, 4, 5, 8, 9, 12, 13])
_odd_pairs = shuffle([2, 3, 6, 7, 10, 11, 14, 15])


@inline
def _in_pairs(left: Pack, right: Pack) -> Pack:
    return _even_lanes(left, right) + _odd_lanes(left, right)


@inline
def _halved(left: Pack, right: Pack) -> Pack:
    return _even_pairs(left, right) + _odd_pairs(left, right)


@inline
def totals(rows: tuple[Pack, ...]) -> Pack:
    """Return the sums of eight rows, as one row. That takes a third of the work of eight sums."""
    a, b, c, d, e, f, g, h = rows
    return _halved(
        _halved(_in_pairs(a, b), _in_pairs(c, d)), _halved(_in_pairs(e, f), _in_pairs(g, h))
    )
