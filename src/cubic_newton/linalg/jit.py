"""How kernels are compiled: cached on disk, free of the GIL, with IEEE NaN and infinity."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


@cache
def _shared_sources() -> str:
    """numba looks only at a kernel's own file, and would miss new flags here or a change in what it calls."""
    files = [Path(__file__), *sorted(Path(__file__).parent.glob("*_kernels.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


class _SafeCache(FunctionCache):
    """A damaged or unwritable cache costs a compilation, and no more."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), _shared_sources()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _compiler(flags: set[str]) -> Callable[[Callable[..., Any]], Any]:
    def compile_lazily(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(nogil=True, error_model="numpy", fastmath=flags or False)(function)
        with suppress(RuntimeError):  # No writable cache folder: compile in each process.
            compiled._cache = _SafeCache(function)
        return compiled

    return compile_lazily


exact_kernel = _compiler(set())
kernel = _compiler({"contract"})
# Reordering sums lets dense loops use SIMD. On sparse loops it brings gather instructions,
# which are up to four times slower than scalar loads.
simd_kernel = _compiler({"contract", "reassoc"})
