"""Config keys by their dotted names, and what makes two configs the same in any release."""

import hashlib
import json
from typing import Any

# Each with the value that gives the first release's behaviour.
ADDED_KEYS: dict[str, Any] = dict.fromkeys(
    [
        *("dataset.train_rows", "dataset.scale", "dataset.label_column", "max_seconds", "x0", "dask"),
        *("hessian.average", "hessian.pairs", "hessian.scale", "hessian.options", "hessian.every"),
        *("bounds.lower", "bounds.upper"),
        *(
            f"dataset.{key}"
            for key in ("drop_columns", "one_hot", "missing", "delimiter", "decimal", "header")
        ),
    ]
) | {"problem.intercept": False, "dataset.real_labels": False}
# Where the files may be found says nothing about a run: its summary names the source that was used.
SOURCE_KEYS = ("dataset.uci",)


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = str(value) if isinstance(value, list) else value
    return flat


def essentials(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The config as every release writes it: without the keys that were added since and are unused."""
    kept = {
        key: essentials(value, f"{name}.") if isinstance(value, dict) else value
        for key, value in config.items()
        if (name := f"{prefix}{key}") not in SOURCE_KEYS and ADDED_KEYS.get(name, ...) != value
    }
    return {key: value for key, value in kept.items() if value != {}}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def identity(config: dict[str, Any]) -> str:
    """What a job is known by. It is the same before and after storing, and for `l2=1` and `l2=1.0`."""

    def number(text: str) -> float:
        value = float(text)
        return int(value) if value.is_integer() else value

    return digest(json.loads(json.dumps(essentials(config)), parse_float=number))
