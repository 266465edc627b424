"""How much memory this process may count on."""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# Any solver keeps at least this many dense vectors as long as a row.
SOLVER_VECTORS = 8


@cache
def budget() -> int:
    """Half the memory of the machine, container or Slurm job, since a new layout copies a matrix."""
    import psutil

    return min(psutil.virtual_memory().total, _cgroup_limit()) // 2


def _cgroup_limit() -> int:
    """The least limit of the process's control group and of those above it, in version 2 or 1."""
    groups = [(CGROUPS, "/", "memory.max")]
    with suppress(OSError):
        for line in MEMBERSHIP.read_text(errors="replace").splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:
                groups.append((CGROUPS, group, "memory.max"))
            elif "memory" in controllers.split(","):
                groups.append((CGROUPS / "memory", group, "memory.limit_in_bytes"))
    limit = sys.maxsize
    for root, group, name in groups:
        for level in (own := Path(group.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):  # No such group here, or "max".
                limit = min(limit, int((root / level / name).read_text()))
    return limit


def check_width(columns: int) -> None:
    if columns > 1_000_000 and 8 * SOLVER_VECTORS * columns > budget():
        raise ValueError(f"{columns:,} columns are too many to solve for in this machine's memory")
