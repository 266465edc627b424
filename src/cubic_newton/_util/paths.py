"""Where the package lies, and how paths that users type are resolved."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

# The folder of the package. Other modules use this and never count folders upwards from their `__file__`.
PACKAGE = Path(__file__).resolve().parents[1]
# The root of the repository. It means something only if the package is run from a checkout's src/.
CHECKOUT = PACKAGE.parents[1]
# The folder of YAML configs. A wheel holds it inside the package, and a checkout at its root.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else CHECKOUT / "conf"

_base_folder: ContextVar[Path | None] = ContextVar("base_folder", default=None)


@contextmanager
def paths_relative_to(folder: Path) -> Iterator[None]:
    """Make `user_path` resolve relative paths from `folder` within the block.

    Hydra may change the working directory to the job's folder, but users mean the one where they typed the
    command.
    """
    token = _base_folder.set(None if folder == Path.cwd() else folder)
    try:
        yield
    finally:
        _base_folder.reset(token)


def expanded(path: str | os.PathLike[str]) -> str:
    """Return the path with a leading ~ expanded."""
    return os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises on a name like ~draft)


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path that a user gave, with ~ expanded, and relative to where the command was typed."""
    return (_base_folder.get() or Path()) / expanded(path)
