"""The memory of this process."""

import re
from pathlib import Path

import numpy as np


def resident_bytes(field: str) -> float:
    """Read Linux's own count: getrusage's peak starts from that of the parent process."""
    try:
        match = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    except OSError:
        match = None
    return 1024 * float(match[1]) if match else np.nan
