"""The one change that we make to Hydra: it reads YAML files as Windows saves them.

Hydra's own source takes only UTF-8, and misses a `# @package` line that follows a byte-order mark. It has no
option for this, and `--config-dir` always uses the source of the scheme "file", so ours takes that place.
Hydra sends its table of sources to every launcher's workers.
"""

import io
import json
from pathlib import Path

from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import OmegaConf


class FileConfigSource(file_config_source.FileConfigSource):
    """It has its parent's name, since Hydra refuses to see two names for one scheme."""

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
        file = io.StringIO(text, newline=None)
        file.name = str(path)  # For the parser's errors.
        header = self._get_header_dict(file.getvalue())
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", OmegaConf.load(file), header)


def read_any_unicode() -> None:
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource
