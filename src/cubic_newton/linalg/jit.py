"""How kernels are compiled: cached on disk, free of the GIL, with IEEE NaN and infinity."""

from collections.abc import Callable
from typing import Any

import numba

from cubic_newton.linalg.numba_patch import cache_on_disk


def _compiler(flags: set[str]) -> Callable[[Callable[..., Any]], Any]:
    def compile_lazily(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(nogil=True, error_model="numpy", fastmath=flags or False)(function)
        cache_on_disk(compiled)
        return compiled

    return compile_lazily


exact_kernel = _compiler(set())
kernel = _compiler({"contract"})
# Reordering sums lets dense loops use SIMD. On sparse loops it brings gather instructions,
# which are up to four times slower than scalar loads.
simd_kernel = _compiler({"contract", "reassoc"})
