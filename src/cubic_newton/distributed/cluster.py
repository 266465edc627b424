"""The workers of one job: started here on loopback, or those of a running scheduler."""

import logging
import multiprocessing
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster

from cubic_newton.distributed.blocks import ClusterError

# A scheduler runs the code of whoever reaches it, so nothing of ours listens anywhere else.
LOOPBACK = "127.0.0.1"


@contextmanager
def connected(address: str, workers: int) -> Iterator[Client]:
    """The current client, within this. The address "local" starts that many workers, and ends them."""
    with ExitStack() as stack:
        stack.enter_context(_without_logs())
        cluster = stack.enter_context(local_cluster(workers)) if address == "local" else address
        try:
            client = stack.enter_context(Client(cluster))
        except (OSError, ValueError) as error:
            raise ClusterError(f"no Dask scheduler answers at {address}: {error}") from None
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", flush=True)
            client.wait_for_workers(1)
        yield client


@contextmanager
def local_cluster(workers: int, **options: Any) -> Iterator[LocalCluster]:
    """Processes of one thread each. What they spill to disk goes when they do."""
    if multiprocessing.get_start_method(allow_none=True) == "loky":
        # In joblib's worker. A new process would be told that name, and fail since it does not know it.
        multiprocessing.set_start_method("spawn", force=True)
    spills = tempfile.TemporaryDirectory(prefix="cubic-newton-", dir=dask.config.get("temporary-directory"))
    with spills, ExitStack() as stack:
        with _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                # The HTTP servers run even without a dashboard.
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                local_directory=spills.name,
                silence_logs=logging.CRITICAL,
                **options,
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """What is started here inherits that. The workers must outlast Ctrl-C, to finish the last iteration."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its own start would undo the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each fault, of which we make one line."""
    levels = {
        logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))
    }
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
