"""The processor's instruction to load memory ahead of its use, which numba does not offer.

Without it, the search of 300,000 rows takes over a quarter longer.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic

from sklearn_seq._utils.jit import subroutine
from sklearn_seq._utils.types import Array


def _compile(typing_context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, int32 = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer()), ir.IntType(32)
        to_read, keep_long, as_data = int32(0), int32(3), int32(1)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, to_read, keep_long, as_data])

    return numba.void(address), build


_prefetch: Any = (lambda address: None) if numba.config.DISABLE_JIT else intrinsic(_compile)


@subroutine
def prefetch(array: Array, index: int) -> None:
    """Start to load `array[index]` into the cache."""
    _prefetch(np.int64(array.ctypes.data) + np.int64(index) * array.strides[0])
