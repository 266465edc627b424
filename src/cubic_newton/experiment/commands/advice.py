"""The last lines of a command: which results need care, and the command that mends them."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from cubic_newton.runs.timing import Summary, time_caveat

LAUNCHER_KEYS = ("launcher", "hydra/launcher", "hydra.launcher")


def standin_note(summary: Summary) -> str | None:
    if not summary["standin"]:
        return None
    used, requested = summary["dataset"], summary["dataset_requested"]
    if used == requested:
        return f"Note: {used} is a stand-in, not the real data set."
    return f"Note: {requested} could not be reached; these results are for its stand-in, {used}."


def notes(summaries: Sequence[Summary], redo: str) -> list[str]:
    lines = sorted(set(filter(None, map(standin_note, summaries))))
    if caveat := time_caveat(summaries):
        disturbed = sum(summary["shared_machine"] for summary in summaries)
        count = f" ({disturbed} of {len(summaries)} jobs shared a machine)" if disturbed else ""
        lines += [
            f"Note: the times are {caveat}{count}, so do not compare them. On an idle machine, run",
            f"  {redo}",
        ]
    return lines


def this_command_with(*overrides: str) -> str:
    """The command line, made serial, with these overrides in place of any of the same keys."""
    dropped = (*LAUNCHER_KEYS, *(override.partition("=")[0] for override in overrides))

    def is_kept(argument: str) -> bool:
        key = argument.partition("=")[0].lstrip("+")
        return not any(key == name or key.startswith(f"{name}.") for name in dropped)

    # Hydra reads one unbroken run of overrides, so the new ones go beside the old.
    arguments = sys.argv[1:]
    place = max((n + 1 for n, text in enumerate(arguments) if "=" in text and text[0] != "-"), default=0)
    before, after = (list(filter(is_kept, part)) for part in (arguments[:place], arguments[place:]))
    return shlex.join(
        [Path(sys.argv[0]).name.replace("__main__.py", "cubic-newton"), *before, *overrides, *after]
    )


def redo_batch() -> str:
    """The Makefile says how it was called, since the script alone would lack its settings."""
    make = os.environ.get("CUBIC_NEWTON_MAKE")
    return f"{make} REDO=disturbed" if make else this_command_with("redo=disturbed")
