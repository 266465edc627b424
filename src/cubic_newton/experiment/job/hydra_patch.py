"""Our patches to Hydra, and what differs between its versions."""

import argparse
import io
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import AnyNode, OmegaConf

from cubic_newton._util.paths import CONF
from cubic_newton._util.urls import refuse_credentials

IS_HYDRA_1_3 = hydra.__version__.startswith("1.3.")
# These keywords go to Hydra's entry points. Hydra 1.3 warns without `version_base`, and 1.4 warns with it.
VERSION_BASE: dict[str, Any] = {"version_base": "1.3"} if IS_HYDRA_1_3 else {}


def built_in_option(config_path: str) -> bool:
    """Return whether the path is GROUP/NAME for one of our own YAML files."""
    return "/" in config_path and (CONF / f"{config_path}.yaml").is_file()


class FileConfigSource(file_config_source.FileConfigSource):
    """Reads YAML files in UTF-8 or UTF-16, with or without the byte-order mark that Windows adds.

    Hydra's own source takes only UTF-8, and misses a `# @package` line that follows a byte-order mark. It has
    no option for this, and `--config-dir` always uses the source of the scheme "file", so ours replaces that
    one. It has its parent's name, since Hydra refuses two names for one scheme. Hydra sends its table of
    sources to every launcher's workers, so they use it too.
    """

    def is_config(self, config_path: str) -> bool:
        if Path(self.path) == CONF and built_in_option(config_path):
            return False  # Hydra asks this folder first. `hydra_catalogue` serves it after the user's own.
        if super().is_config(config_path):
            return True
        if (misnamed := Path(self.path, f"{config_path}.yml")).is_file():
            raise ValueError(f"{misnamed}: Hydra reads only files that end in .yaml, so rename it")
        return False

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path)).resolve()
        if not path.exists():
            raise ConfigLoadError(f"Config not found : {path}")
        content = path.read_bytes()
        try:
            # YAML and JSON mark their encodings alike.
            text = content.decode(json.detect_encoding(content))
        except UnicodeDecodeError:
            raise ValueError(f"{path}: the file is not UTF-8 or UTF-16 text; save it as UTF-8") from None
        refuse_credentials(text, str(path))
        file = io.StringIO(text, newline=None)
        file.name = str(path)  # For the parser's errors.
        header = self._get_header_dict(file.getvalue())
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", OmegaConf.load(file), header)


class DefaultNode(AnyNode):
    """A value of the schema that knows whether a config file or an override has set it, even to itself.

    Hydra keeps no such record. OmegaConf either sets a node's value or replaces the node by a plain one.
    """

    is_default: bool

    def _set_value(self, value: Any, flags: dict[str, bool] | None = None) -> None:
        super()._set_value(value, flags)
        self.is_default = not hasattr(self, "is_default")  # The first call is the constructor's.

    def __deepcopy__(self, memo: dict[int, Any]) -> "DefaultNode":
        copy = DefaultNode()
        self._deepcopy_impl(copy, memo)
        copy.is_default = self.is_default
        return copy


def register_unicode_source() -> None:
    """Make Hydra read config files with our `FileConfigSource`."""
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource


@contextmanager
def argparse_help_check_disabled() -> Iterator[None]:
    """Turn off argparse's check of help texts, so that Hydra 1.3 can build its parser.

    From Python 3.14 on, argparse refuses the help of Hydra's `--shell-completion`, which is not a string.
    Hydra 1.4 mends that, so this can go with our support for Hydra 1.3.
    """
    if sys.version_info < (3, 14) or not IS_HYDRA_1_3:
        yield
        return
    parser: Any = argparse.ArgumentParser
    check, parser._check_help = parser._check_help, lambda *_: None
    try:
        yield
    finally:
        parser._check_help = check
