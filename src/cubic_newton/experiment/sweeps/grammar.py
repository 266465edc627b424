"""Hydra's override grammar: the jobs that a sweep stands for, and text that must stay text."""

import itertools
import re
from collections.abc import Mapping, Sequence

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString


def expand(
    params: Mapping[str, str], overrides: Sequence[str], loader: ConfigLoader | None = None
) -> list[list[str]]:
    """Each job's overrides, in the order of Hydra's own sweeper. `params` are hydra.sweeper.params."""
    given = [*(f"{key}={values}" for key, values in params.items()), *overrides]
    axes = {}
    for override in OverridesParser.create(loader).parse_overrides(given):
        key = override.get_key_element()
        if not override.is_sweep_override():
            values = [override.get_value_element_as_str()]
        elif override.is_discrete_sweep():
            values = list(override.sweep_string_iterator())
        else:
            raise ValueError(f"{override.input_line}: a sweep needs a list of values, or a range")
        axes[key] = [f"{key}={value}" for value in values]
    return list(map(list, itertools.product(*axes.values())))


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def escaped(text: str) -> str:
    """The text as a config value, with no ${…} that OmegaConf would resolve."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
