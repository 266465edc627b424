"""How much of a run's time other work took.

Linux counts how long each thread was ready to run but had no core, and how long a hypervisor kept a
virtual core. Elsewhere the measure is the others' CPU time beyond the cores that the run left free.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from cubic_newton.linalg.threads import usable_cores

DISTURBED_FROM = 0.15
# The system counts in ticks of 10 ms, and a few milliseconds are lost on any machine.
TICKS = 0.02
LEAST_WAIT = 0.005
THREADS = Path("/proc/self/task")


@dataclass(frozen=True)
class Reading:
    """Running totals, in seconds."""

    wall: float
    own: float
    busy: float
    """Of every process on the machine."""
    stolen: float
    waits: dict[str, float]

    @classmethod
    def now(cls) -> "Reading":
        times, waits = psutil.cpu_times(), {}
        for thread in THREADS.glob("*/schedstat"):
            with suppress(OSError):  # The thread has ended.
                waits[thread.parent.name] = int(thread.read_text().split()[1]) / 1e9
        own = time.process_time() + _childrens_seconds()
        busy = times.user + times.system + getattr(times, "nice", 0.0)
        return cls(time.perf_counter(), own, busy, getattr(times, "steal", 0.0), waits)


def _childrens_seconds() -> float:
    """Of those that have finished, and of those that still run, as Dask's local workers do."""
    process = psutil.Process()
    seconds = sum(process.cpu_times()[2:4])
    for child in process.children():
        with suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:4])
    return seconds


def lost_share(first: Reading, last: Reading, threads: int, cores: int | None = None) -> float:
    """The share of the time between the readings that went to other work, from 0 to 1."""
    wall, own, busy = last.wall - first.wall, last.own - first.own, last.busy - first.busy
    others = max(0.0, busy - own)
    if last.waits:
        waited = sum(total - first.waits.get(thread, 0.0) for thread, total in last.waits.items())
        lost = min(waited - LEAST_WAIT, others)  # Our own threads may also wait for each other.
    else:
        lost = others - TICKS - max(0, (cores or usable_cores()) - threads) * wall
    stolen = (last.stolen - first.stolen - TICKS) * min(1.0, own / busy if busy > 0 else 1.0)
    lost = max(lost, 0.0) + max(stolen, 0.0)
    return lost / (lost + max(own, wall - lost)) if lost else 0.0
