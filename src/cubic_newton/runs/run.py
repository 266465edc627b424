"""A stored run, read back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cubic_newton.runs import store


@dataclass(frozen=True)
class Run:
    folder: Path
    summary: dict[str, Any]
    trace: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Run":
        summary = store.read_summary(folder)
        with (folder / store.TRACE).open("rb") as file:  # A path would be taken for a URL where it can be.
            return cls(folder, summary, pd.read_parquet(file))

    @property
    def config(self) -> dict[str, Any]:
        return self.summary["config"]

    @property
    def data_label(self) -> str:
        summary = self.summary
        kind = "a STAND-IN, not the real data set; " if summary["standin"] else ""
        kind += "from UCI, scaled here; " if summary.get("data_source") == "UCI" else ""
        return f"{summary['dataset']} ({kind}{summary['train_rows']} × {summary['columns']})"

    @property
    def gap_floor(self) -> float | None:
        """The relative gap below which f* itself is uncertain; None if it is not certified."""
        reference = self.summary["reference"]
        if reference is None or reference["error"] is None:
            return None
        return reference["error"] / (abs(reference["objective"]) or 1.0)
