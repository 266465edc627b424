"""Paths as users type them."""

import os
from pathlib import Path


def expanded(path: str | os.PathLike[str]) -> str:
    return os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises on a name like ~draft)


def user_path(path: str | os.PathLike[str]) -> Path:
    return Path(expanded(path))
