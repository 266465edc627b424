"""The typed schema of conf/config.yaml."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, DictConfig, OmegaConf

from cubic_newton.arrays import check_choice, check_integer
from cubic_newton.data import DatasetConfig
from cubic_newton.engine.settings import Settings

PACKAGE = Path(__file__).resolve().parents[1]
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
    redo: str | None = None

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

    def as_stored(self) -> dict[str, Any]:
        """Every key that describes the run."""
        return {key: value for key, value in asdict(self).items() if key != "redo"}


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
    return config
