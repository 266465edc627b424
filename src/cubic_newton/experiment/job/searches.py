"""Running the searches of `rule=tuned`, side by side if there are several, and showing the time left."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple

from cubic_newton._util.progress import ProgressBar, duration, time_left
from cubic_newton.experiment.job import tuned
from cubic_newton.linalg.threads import use_threads
from cubic_newton.tuning.search import TuningResult
from cubic_newton.tuning.tuner import Tuner

# The seconds between two looks at the progress of searches in other threads.
POLL_SECONDS = 0.5


class PlannedSearch(NamedTuple):
    """A search, the key of its result in the cache, and the name of its method."""

    key: str
    name: str
    tuner: Tuner

    def run(self, report: Callable[[float], None]) -> TuningResult:
        return tuned.load_or_search(self.key, lambda: self.tuner.find(report))


def run_search(search: PlannedSearch, data_name: str) -> TuningResult:
    """Run one search in this thread, unless the cache has its result."""
    if search.tuner.free:
        print(
            f"Tuning {', '.join(search.tuner.free)} for {search.name} on {data_name}. "
            f"It takes up to about {duration(search.tuner.max_seconds)}, and the result is cached.",
            flush=True,
        )
    began = time.monotonic()
    with ProgressBar(f"tuning {search.name}", 100) as bar:
        return search.run(lambda share: _show(bar, began, share))


def run_side_by_side(searches: Sequence[PlannedSearch], data_name: str, threads: int) -> None:
    """Run the searches on one thread each, the longest first, and cache each result as it comes.

    Threads can share the data, and on large data they spend their time in kernels, which release the GIL.
    """
    searches = sorted(searches, key=lambda search: -search.tuner.max_seconds)
    seconds, shares = [search.tuner.max_seconds for search in searches], [0.0] * len(searches)
    print(
        f"{data_name} has no tuned constants yet. Its {len(searches)} searches take up to about "
        f"{duration(max(sum(seconds) / threads, seconds[0]))} in all. Each is cached as it ends.",
        flush=True,
    )
    began, stop = time.monotonic(), threading.Event()

    def run(number: int) -> None:
        def report(share: float) -> None:
            shares[number] = share
            if stop.is_set():
                raise KeyboardInterrupt

        with use_threads(1):
            searches[number].run(report)
        seconds[number] *= shares[number]  # What it did not need of its budget is no longer to come.
        shares[number] = 1.0

    with ThreadPoolExecutor(threads) as pool, ProgressBar("tuning", 100) as bar:
        try:
            pending = {pool.submit(run, number) for number in range(len(searches))}
            while pending:
                ended, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                done = sum(share * total for share, total in zip(shares, seconds, strict=True))
                _show(bar, began, done / (sum(seconds) or 1.0))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _show(bar: ProgressBar, began: float, share: float) -> None:
    if share:
        bar.show(int(100 * share), f"(up to about {time_left(began, share)} left)")
