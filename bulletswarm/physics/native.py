"""Calls and raw memory for numba. Addresses come as integers, so kernels stay cacheable."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def invoke(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a C function on a tuple of arguments. The result means something only if a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        prototype = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), unpacked)

    return types.int64(types.int64, arguments), generate


@intrinsic
def pointer(typing_context: Any, address: Any, dtype: Any) -> Any:
    """An address as an indexable pointer to a NumPy scalar type."""
    result = types.CPointer(dtype.instance_type)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(result))

    return result(types.int64, dtype), generate
