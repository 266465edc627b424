"""Whether the times of some runs may be compared."""

from collections.abc import Iterable
from typing import Any

Summary = dict[str, Any]
DISTURBED, MIXED = "disturbed by other work", "from different machines"


def machine_of(summary: Summary) -> str:
    """The machine as one line of text. A summary that was read from a frame holds that line already."""
    machine = summary["machine"]
    if isinstance(machine, str):
        return machine
    return ", ".join(str(machine.get(key)) for key in ("cpu", "cores", "system", "host"))


def time_caveat(summaries: Iterable[Summary]) -> str | None:
    """Why the times say nothing about the methods, or None if they do."""
    summaries = list(summaries)
    faults = {
        DISTURBED: any(summary["shared_machine"] for summary in summaries),
        MIXED: len(set(map(machine_of, summaries))) > 1,
    }
    return " and ".join(fault for fault, found in faults.items() if found) or None


def machine_letters(summaries: Iterable[Summary]) -> dict[str, str]:
    """A short name for each machine; none if there is only one."""
    machines = list(dict.fromkeys(map(machine_of, summaries)))
    names = (chr(ord("A") + n) if n < 26 else str(n + 1) for n in range(len(machines)))
    return dict(zip(machines, names, strict=True)) if len(machines) > 1 else {}


def time_marks(summaries: Iterable[Summary], letters: dict[str, str]) -> list[str]:
    """What to write beside the label of one curve or row that shows times."""
    summaries = list(summaries)
    marks = ["disturbed"] if any(summary["shared_machine"] for summary in summaries) else []
    if letters:
        marks.append("machine " + "/".join(sorted({letters[machine_of(summary)] for summary in summaries})))
    return marks
