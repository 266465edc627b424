"""`rename`: a user's names for curves, panels and axes."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from cubic_newton.plots.groups import Group, runs_of
from cubic_newton.plots.style import METHODS
from cubic_newton.plots.text import with_math


def read_names(rename: Mapping[str, str] | None) -> dict[str, str]:
    """The new names by the old ones, with their mathematics checked and marked."""
    if not isinstance(rename, Mapping | None):
        raise ValueError(f"rename must map old names to new ones, as in {{'incr': 'INCR'}}; got {rename!r}")
    try:
        return {_without_point(str(old)): with_math(str(new)) for old, new in (rename or {}).items()}
    except ValueError as error:
        raise ValueError(f"rename: {error}") from None


def renamed(groups: Sequence[Group], names: Mapping[str, str], columns: Collection[str] = ()) -> list[Group]:
    """Each old name is a curve's or a panel's whole name, one `key=value` of it, that value, or that key.

    It may also be one of the `columns`, a setting of some run or a built-in method, so that one set of
    names serves several figures. Anything else is taken for a typing error.
    """
    if not names:
        return list(groups)
    longest_first = sorted(names, key=len, reverse=True)
    olds = "|".join(re.sub(r"(\d)(?=$|,\\ )", r"\1(?:\\.0)?", re.escape(old)) for old in longest_first)
    old_name = re.compile(rf"(?:^|(?<=, ))(?:(?:[\w.]+=)??({olds})(?=$|, )|({olds})(?==))")
    known = {*columns, *METHODS, *(f"algorithm={method}" for method in METHODS)}
    for key, value in {pair for run in runs_of(groups) for pair in run.settings.items()}:
        known |= {key, _without_point(str(value)), _without_point(f"{key}={value}")}

    def new_name(match: re.Match[str]) -> str:
        known.add(old := _without_point(match[1] or match[2] or ""))
        return names.get(old, match[0])

    fields = ("problem", "curve", "label")
    result = [
        replace(
            group,
            problem=old_name.sub(new_name, group.problem),
            curve=old_name.sub(new_name, group.curve),
            label=old_name.sub(new_name, group.label),
        )
        for group in groups
    ]
    if unused := [old for old in names if old not in known]:
        curves = "; ".join(dict.fromkeys(group.curve for group in groups))
        raise ValueError(f"rename: no curve or panel is called {unused[0]!r}; the curves are {curves}")
    for field in fields:
        if len({getattr(group, field) for group in result}) < len(
            {getattr(group, field) for group in groups}
        ):
            raise ValueError("rename would give two curves or panels one name")
    return result


def _without_point(name: str) -> str:
    """The name with 1 for 1.0, since a frame does not keep the two apart."""
    return re.sub(r"(\d)\.0(?=$|, )", r"\1", name)
