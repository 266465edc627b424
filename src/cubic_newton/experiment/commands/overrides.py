"""Overrides as people type them, respelt for Hydra's grammar."""

import os
import re
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.paths import expanded

# Their values are text, whatever they look like.
PATH_KEYS = ("path", "test_path", "x0", "target", "kind", "dir", "submitit_folder")
TEXT_KEYS = (*PATH_KEYS, "label_column", "url", "test_url", "name")
FLAGS_WITH_A_VALUE = (
    "--config-dir",
    "-cd",
    "--config-path",
    "-cp",
    "--config-name",
    "-cn",
    "--package",
    "-p",
)


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def respell_arguments(arguments: Sequence[str]) -> list[str]:
    """A whole command line. Hydra wants its overrides in one unbroken run, so they go last."""
    flags: list[str] = []
    overrides = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if before in FLAGS_WITH_A_VALUE:
            flags.append(expanded(argument))
        elif argument.startswith("-") or "=" not in argument or before in ("-sc", "--shell-completion"):
            flags.append(argument)
        else:
            overrides.append(respell(argument))
    removals = [flag for flag in flags if flag.startswith("~")]
    return [*overrides, *removals, *(flag for flag in flags if flag not in removals)]


def respell(override: str) -> str:
    key, equals, value = override.partition("=")
    name = key.lstrip("+~")
    if not equals or not value or value[0] in "'\"" or value == "null":
        return override
    if name in _whole_number_keys():
        return f"{key}={','.join(map(_whole_number, value.split(',')))}"
    last = name.rpartition(".")[2]
    if last not in TEXT_KEYS or _is_hydras_own(override, value):
        return override if _parses(override) else _as_text(key, value, override)
    if last not in PATH_KEYS:
        return f"{key}={','.join(map(_text, value.split(',')))}"
    is_one = last == "dir" or os.path.exists(expanded(value))  # noqa: PTH110 (Path.exists raises on a long name)
    return f"{key}={','.join(_text(expanded(path)) for path in ([value] if is_one else value.split(',')))}"


def _text(text: str) -> str:
    """Quoted, unless it is plain. What looks like a number would come back in another spelling."""
    is_plain = re.fullmatch(r"[\w./-]+", text, re.ASCII) and not re.fullmatch(r"[\d.e_-]+", text)
    return text if is_plain else quoted(text)


def _is_hydras_own(override: str, value: str) -> bool:
    """A sweep function, or text that is already escaped as Hydra asks."""
    is_escaped = re.search(r"\\[ ,=()\[\]{}:]", value) and not Path(value).exists()
    return bool(re.match(r"(choice|glob|range|sort|shuffle|str)\(", value) or is_escaped) and _parses(
        override
    )


def _as_text(key: str, value: str, override: str) -> str:
    if value[0] == "[" and value[-1] == "]":
        items = (item.strip() for item in value[1:-1].split(","))
        return f"{key}=[{','.join(item if _parses(f'k={item}') else quoted(item) for item in items)}]"
    return override if value[0] in "[{" else f"{key}={quoted(value)}"


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _whole_number(text: str) -> str:
    return (
        str(int(float(text)))
        if re.fullmatch(r"\d+\.?\d*([eE]\+?\d{1,2})?", text) and not text.isdigit() and float(text) % 1 == 0
        else text
    )


def _whole_number_keys(section: Any = None, prefix: str = "") -> list[str]:
    section, keys = section or RunConfig(), []
    for entry in fields(section):
        if is_dataclass(value := getattr(section, entry.name)):
            keys += _whole_number_keys(value, f"{prefix}{entry.name}.")
        elif entry.type in (int, int | None):
            keys.append(prefix + entry.name)
    return keys
