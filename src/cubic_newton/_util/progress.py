"""Progress reports: a bar on a terminal, and an occasional plain line in a log."""

import sys
import time
from typing import Any

# Without a terminal, a line of progress is printed at most this often.
LINE_SECONDS = 10.0


def duration(seconds: float) -> str:
    """Return the time as text, in seconds, minutes or hours."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def time_left(began: float, share: float) -> str:
    """Return the time left for a task that began at this `time.monotonic()`, and has done this share."""
    return duration((time.monotonic() - began) * (1 - share) / share)


class ProgressBar:
    """Reports progress on stderr. `bar_options` go to tqdm."""

    def __init__(self, name: str, total: int | None, **bar_options: Any) -> None:
        from tqdm import tqdm

        self.name, self.total, self._next_line_at = name, total, time.monotonic() + LINE_SECONDS
        on_terminal = sys.stderr.isatty()
        self._bar = (
            tqdm(desc=name, total=total, leave=False, delay=0.2, **bar_options) if on_terminal else None
        )

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, done: int, note: str = "") -> None:
        """Report that `done` of the total steps are complete."""
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + LINE_SECONDS
            of_total = f" of {self.total}" if self.total else ""
            print(f"{self.name}: {done}{of_total} {note}".rstrip(), file=sys.stderr, flush=True)
