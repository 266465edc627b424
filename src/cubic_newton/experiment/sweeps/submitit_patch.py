"""The one change that we make to submitit: its local controllers sit out Ctrl-C.

A controller would kill its job within a second, before a long iteration ends and its trace is stored.
submitit has no option for this, so the controllers are started with SIGINT ignored, which they inherit.
"""

import signal
from typing import Any


def shield_controllers() -> None:
    from submitit.local import local

    start = local.start_controller

    def start_shielded(*arguments: Any, **options: Any) -> Any:
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            return start(*arguments, **options)
        finally:
            signal.signal(signal.SIGINT, handler)

    local.start_controller = start_shielded
