"""The innermost loop of a 3D spline: sums over the layers of a block of its coefficients.

It is written in LLVM's own terms, since only those can forbid unrolling. Unrolled, its sums no
longer fit the registers, and it takes a third longer.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from flowstretch.kernels.packs import ROW, PackType, address_of, as_pack

_ROW = PackType(ROW)


def _keep_rolled(module: Any, back_edge: Any) -> None:
    # LLVM tells loops apart by a node that starts with itself.
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = loop, module.add_metadata(["llvm.loop.unroll.disable"])
    back_edge.set_metadata("llvm.loop", loop)


def _add_product(builder: Any, total: Any, left: Any, right: Any) -> None:
    product = builder.fmul(left, right, flags=["contract"])
    builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table, weights = (
        context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 3)
    )
    corner = builder.bitcast(
        address_of(context, builder, signature, values, _ROW), cgutils.voidptr_t
    )
    *_, layer_bytes, row_bytes, _ = cgutils.unpack_tuple(builder, table.strides)
    sums = [cgutils.alloca_once_value(builder, _ROW.llvm(None)) for _ in range(2 * ROW)]
    with cgutils.for_range(builder, values[2]) as loop:
        own = builder.gep(weights.data, [builder.add(values[4], loop.index)])
        numbers = [builder.load(builder.gep(own, [cgutils.intp_t(k)])) for k in (0, ROW)]
        factors = [as_pack(context, builder, each, types.float64, _ROW) for each in numbers]
        address = builder.gep(corner, [builder.mul(loop.index, layer_bytes)])
        for j in range(ROW):
            row = builder.load(builder.bitcast(address, _ROW.llvm.as_pointer()), align=8)
            for total, factor in zip(sums[j::ROW], factors, strict=True):
                _add_product(builder, total, factor, row)
            address = builder.gep(address, [row_bytes])
        body = builder.block
    _keep_rolled(builder.module, body.terminator)
    return context.make_tuple(builder, signature.return_type, [*map(builder.load, sums)])


@intrinsic
def _over_layers(typing: Any, table: Any, corner: Any, count: Any, weights: Any, at: Any) -> Any:
    return types.UniTuple(_ROW, 2 * ROW)(table, corner, types.intp, weights, types.intp), _generate


# over_layers(table, corner, count, weights, at): eight rows from the corner on, each summed over
# `count` layers with the weights from `at` on, and then the same with the next row of weights.
# A row has a sum of its own, so that no addition waits for another.
over_layers: Any = _over_layers
