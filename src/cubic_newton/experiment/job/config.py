"""The typed schema of conf/config.yaml."""

import warnings
from dataclasses import asdict, dataclass, field, fields
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, DictConfig, OmegaConf

from cubic_newton.api import METHODS
from cubic_newton.arrays import check_choice, check_integer
from cubic_newton.data import DatasetConfig
from cubic_newton.engine.settings import Settings
from cubic_newton.runs.keys import flatten

PACKAGE = Path(__file__).resolve().parents[2]
CHECKOUT = PACKAGE.parents[1]
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else CHECKOUT / "conf"


@dataclass
class RunConfig(Settings):
    dataset: DatasetConfig = field(default_factory=DatasetConfig)
    # `name`, `target`, and the target's keyword arguments, which its signature checks.
    algorithm: Any = MISSING
    problem: Any = MISSING
    threads: int | None = None
    iterates_every: int = 10
    reference: bool = True
    x0: str | None = None
    redo: str | None = None
    # Options by the name of the method that they are for.
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("redo", self.redo, (None, "disturbed", "all"))
        check_integer("iterates_every", self.iterates_every, 1)
        if self.threads is not None:
            check_integer("threads", self.threads, 1)
        for group in ("algorithm", "problem"):
            choice = getattr(self, group)
            if choice is not MISSING and not (isinstance(choice, dict) and {"name", "target"} <= set(choice)):
                raise ValueError(f"the {group} config needs the keys name and target")
        for name, options in self.options.items():
            if not isinstance(options, dict):
                raise ValueError(
                    f"options.{name} must hold a method's options, as in +options.aincr.variant=convex"
                )
            if name == self.algorithm["name"]:
                self.algorithm = self.algorithm | options

    def as_stored(self) -> dict[str, Any]:
        """Every key that describes the run."""
        return {key: value for key, value in asdict(self).items() if key not in ("redo", "options")}


@cache
def register_schema() -> None:
    ConfigStore.instance().store(name="schema", node=RunConfig)


def to_run_config(composed: DictConfig) -> RunConfig:
    config = OmegaConf.to_object(composed)
    assert isinstance(config, RunConfig)
    # Hydra's +key=value adds any key, which here would have no effect.
    for section in ("dataset", "hessian", "subproblem", "constants", "bounds"):
        known = {entry.name for entry in fields(getattr(config, section))}
        if unknown := [key for key in composed[section] if key not in known]:
            raise ValueError(f"unknown config key '{section}.{unknown[0]}'")
    text = OmegaConf.to_yaml(composed)
    for key in set(map(str, composed)) - {entry.name for entry in fields(config)}:
        if f"${{{key}" not in text:  # Another key may take its value from it.
            close = [name for name in flatten(config.as_stored()) if name.rpartition(".")[2] == key]
            hint = f"; did you mean {close[0]}?" if close else ""
            warnings.warn(f"the config key {key!r} has no effect{hint}", stacklevel=2)
    for name in set(config.options) - {config.algorithm["name"]} - set(METHODS):
        if close := get_close_matches(name, list(METHODS), 1):
            warnings.warn(f"options.{name} names no built-in method; did you mean {close[0]}?", stacklevel=2)
    return config
