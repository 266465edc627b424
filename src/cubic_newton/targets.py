"""A user's function, named as `path/to/file.py:name` or `package.module:name`."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Imported(NamedTuple):
    function: Callable[..., Any]
    source: Path | None


def import_target(target: str) -> Imported:
    where, _, name = target.rpartition(":")
    try:
        module = _load_file(Path(where)) if where.endswith(".py") else importlib.import_module(where)
        function = getattr(module, name)
    except (ImportError, OSError, AttributeError, SyntaxError) as error:
        raise ValueError(f"cannot load target {target}: {error}") from error
    source = getattr(module, "__file__", None)
    return Imported(function, Path(source) if source else None)


def _load_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"cubic_newton_target_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def check_options(function: Callable[..., Any], options: dict[str, Any], positional: int) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind(*[None] * positional, **options)
    except TypeError as error:
        known = ", ".join(list(signature.parameters)[positional:]) or "none"
        raise ValueError(
            f"{getattr(function, '__name__', function)}: {error} (its options: {known})"
        ) from None
