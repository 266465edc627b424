"""How much memory this process may use."""

from functools import cache

from cubic_newton._util import cgroups
from cubic_newton._util.clock import late_import

# Every solver keeps at least this many dense vectors with one entry for each column.
SOLVER_VECTORS = 8
# Up to this size nothing is compared with the budget, which takes a slow import to find.
SMALL_BYTES = 64_000_000


@cache
def budget() -> int:
    """Return the bytes that data may take: half the memory of the machine, container or Slurm job.

    The other half is left free because changing a matrix's layout copies it.
    """
    psutil = late_import("psutil")
    return int(min(psutil.virtual_memory().total, cgroups.memory_limit())) // 2


def check_width(columns: int) -> None:
    """Raise ValueError if a solver's vectors for this many columns would not fit in memory."""
    if (size := 8 * SOLVER_VECTORS * columns) > SMALL_BYTES and size > budget():
        raise ValueError(f"{columns:,} columns are too many to solve for in this machine's memory")
