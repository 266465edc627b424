"""The one change that we make to joblib: its workers start by adopting our handling of signals.

An idle worker that died of Ctrl-C would make joblib kill the busy ones, and lose their traces. Hydra's
launcher passes no initializer and always names the backend "loky", so ours takes that name.
"""

import os
from typing import Any

from cubic_newton.experiment.sweeps import workers


def adopt_workers() -> None:
    from joblib.parallel import LokyBackend, register_parallel_backend

    class AdoptingBackend(LokyBackend):
        def configure(self, *arguments: Any, **options: Any) -> Any:
            return super().configure(
                *arguments, **options, initializer=workers.adopt, initargs=(os.getpid(),)
            )

    register_parallel_backend("loky", AdoptingBackend)
