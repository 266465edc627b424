"""Whether a run's relative gap (f − f*)/f* means anything."""

from typing import Any

# A gap counts as known if f* is certified to three digits, which is a convention.
MAX_GAP_FLOOR = 1e-3


def gap_floor(summary: dict[str, Any]) -> float | None:
    """The relative gap below which f* itself is uncertain; None if it is not certified."""
    reference = summary["reference"]
    if reference is None or reference["error"] is None or reference["objective"] == 0:
        return None
    return reference["error"] / abs(reference["objective"])


def has_gap(summary: dict[str, Any]) -> bool:
    """Not where f* is uncertified, or may be 0."""
    floor = gap_floor(summary)
    return floor is not None and floor <= MAX_GAP_FLOOR
