"""SciPy's matrix product, called directly. Numba's is slow to compile, and cannot add in place."""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from inference.core.compiling import compiled

NEITHER, LEFT, RIGHT = range(3)  # which matrix is transposed
_AS_IT_IS, _TRANSPOSED = ord("N"), ord("T")

# A cached function finds it by this name, as its address differs in every process.
_SYMBOL = "ppl_models_dgemm"
binding.add_symbol(_SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm: Any = types.ExternalFunction(_SYMBOL, types.void(*[types.voidptr] * 13))


def _on_stack(_: Any, value: Any) -> Any:
    """Put a number on the stack, since Fortran takes every argument by its address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return types.voidptr(value), generate


_address: Any = intrinsic(_on_stack)


@compiled("part")
def add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, transposed: int) -> None:
    """``out += left @ right``, for arrays in C's order. ``out`` may have columns to spare."""
    rows, terms = left.shape[::-1] if transposed == LEFT else left.shape
    columns = right.shape[0] if transposed == RIGHT else right.shape[1]
    if rows and terms and columns:  # Fortran sees each array transposed, so they change places
        _dgemm(
            _address(np.uint8(_TRANSPOSED if transposed == RIGHT else _AS_IT_IS)),
            _address(np.uint8(_TRANSPOSED if transposed == LEFT else _AS_IT_IS)),
            _address(np.int32(columns)),
            _address(np.int32(rows)),
            _address(np.int32(terms)),
            _address(1.0),
            right.ctypes.data,
            _address(np.int32(right.shape[1])),
            left.ctypes.data,
            _address(np.int32(left.shape[1])),
            _address(1.0),
            out.ctypes.data,
            _address(np.int32(out.shape[1])),
        )
