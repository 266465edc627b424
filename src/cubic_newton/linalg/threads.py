"""One pool of threads for all kernels, with BLAS held to a single thread.

NumPy and SciPy each bring a BLAS pool whose idle threads spin, so letting them run beside
our own is slower than one thread. Kernels release the GIL and work on slices of rows instead.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

from cubic_newton import cgroups

T = TypeVar("T")

# In rough nanoseconds. Waking an idle core can take a large part of a millisecond.
LEAST_SHARED_WORK = 1_000_000
# Larger slices are cut in two, so that more cores find work without the cuts costing a percent.
LARGEST_SLICE_WORK = 4_000_000
# Each slice of a product with Xᵀ fills a vector of its own, and memory's speed is used up by then.
MOST_SLICES = 8
LIMITS = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_threads: ContextVar[int] = ContextVar("threads", default=0)


class _BlasLimit:
    """Counts its holders, because solves in several threads share one BLAS."""

    def __init__(self) -> None:
        self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self.lock = threading.Lock()
        self.holders = 0
        self.original: list[int] = []

    def acquire(self) -> int:
        """Limit BLAS to one thread and return how many the user allowed it."""
        with self.lock:
            if self.holders == 0:
                self.original = [library.num_threads for library in self.libraries]
                for library in self.libraries:
                    library.set_num_threads(1)
            self.holders += 1
            return min(self.original) if self.original else _limit_in_environment()

    def release(self) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0:
                for library, count in zip(self.libraries, self.original, strict=True):
                    library.set_num_threads(count)


def _limit_in_environment() -> int:
    """threadpoolctl cannot see Apple's Accelerate. joblib sets these variables too."""
    values = (os.environ.get(name, "").partition(",")[0].strip() for name in LIMITS)
    return min((int(value) for value in values if value.isdecimal() and int(value)), default=usable_cores())


@cache
def _blas_limit() -> _BlasLimit:
    return _BlasLimit()


@cache
def _pool() -> Executor:
    from concurrent.futures import ThreadPoolExecutor  # Here, since the import too fails late in a program.

    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="cubic-newton")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_background(task: Callable[..., T], *arguments: Any) -> "Future[T]":
    """Once the main thread has returned Python's pools take no more tasks, and it is done here and now."""
    try:
        return _pool().submit(task, *arguments)
    except RuntimeError:
        done: Future[T] = Future()
        done.set_result(task(*arguments))
        return done


_cpu_quota = cache(cgroups.cpu_limit)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _cpu_quota()))


@contextmanager
def use_threads(count: int | None = None) -> Iterator[int]:
    """Run kernels on `count` threads.

    None keeps an enclosing choice, or else follows BLAS's own limit, which is how
    OMP_NUM_THREADS, threadpoolctl and joblib say what a process may use.
    """
    allowed = _blas_limit().acquire()
    token = _threads.set(count or _threads.get() or min(allowed, usable_cores(), MOST_SLICES))
    try:
        yield _threads.get()
    finally:
        _threads.reset(token)
        _blas_limit().release()


def slice_count(work: float) -> int:
    """How many slices `work` is cut into. The thread count plays no part, so it changes no result."""
    if work < LEAST_SHARED_WORK:
        return 1
    count = 2
    while count < MOST_SLICES and work >= count * LARGEST_SLICE_WORK:
        count *= 2
    return count


def map_slices(task: Callable[[slice], T], length: int, work: float) -> list[T]:
    """Call `task` on consecutive slices of range(length), in parallel where `work` is worth it."""
    count = min(slice_count(work), length)
    if count <= 1:
        return [task(slice(0, length))]
    threads = max(1, min(_threads.get(), count))

    def share(thread: int) -> list[T]:
        mine = range(count * thread // threads, count * (thread + 1) // threads)
        return [task(slice(length * part // count, length * (part + 1) // count)) for part in mine]

    futures = [in_background(share, thread) for thread in range(1, threads)]
    return share(0) + [result for future in futures for result in future.result()]


def sum_slices(task: Callable[[slice], Any], length: int, work: float) -> Any:
    """The sum of `task` over the slices, in a fixed order so that results repeat exactly."""
    total, *others = map_slices(task, length, work)
    for other in others:
        total += other
    return total
