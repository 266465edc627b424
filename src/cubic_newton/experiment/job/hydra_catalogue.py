"""The config source of the built-in options: our YAML files, and each data set of the LIBSVM catalogue."""

from hydra._internal.core_plugins import structured_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from cubic_newton._util.paths import CONF
from cubic_newton.data.sources.catalogue import catalogue
from cubic_newton.experiment.job.hydra_patch import FileConfigSource, built_in_option

GROUP = "dataset"


class StructuredConfigSource(structured_config_source.StructuredConfigSource):
    """Serves the built-in options beside the contents of Hydra's ConfigStore.

    Hydra asks this source last, so a user's own algorithm/gd.yaml or dataset/mnist.yaml wins. They are
    not put in the ConfigStore itself, since Hydra would take each for the schema of a file with its name, and
    merge the two. Hydra asks for such a schema as NAME.yaml, which is no option's name.

    As with `hydra_patch.FileConfigSource`, the class has its parent's name, and reaches launchers' workers.
    """

    def load_config(self, config_path: str) -> ConfigResult:
        if built_in_option(config_path):
            return FileConfigSource(self.provider, f"file://{CONF}").load_config(config_path)
        if not (name := _catalogue_name(config_path)):
            return super().load_config(config_path)
        config = OmegaConf.create(catalogue()[name])
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, {"package": None})

    def is_config(self, config_path: str) -> bool:
        return (
            built_in_option(config_path)
            or bool(_catalogue_name(config_path))
            or super().is_config(config_path)
        )

    def is_group(self, config_path: str) -> bool:
        return config_path == GROUP or super().is_group(config_path)

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        stored = super().list(config_path, results_filter) if super().is_group(config_path) else []
        if config_path == GROUP and results_filter != ObjectType.GROUP:
            return sorted({*stored, *catalogue()})
        return stored


def _catalogue_name(config_path: str) -> str | None:
    """Return NAME if the path is dataset/NAME and the catalogue has that name."""
    group, _, name = config_path.rpartition("/")
    return name if group == GROUP and name in catalogue() else None


def register_catalogue() -> None:
    """Make Hydra find the catalogue's data sets."""
    SourcesRegistry.instance().types[StructuredConfigSource.scheme()] = StructuredConfigSource
