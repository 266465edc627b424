"""Every public name has a numpydoc docstring that names its parameters, and the examples run."""

import doctest
import inspect
import re

import pytest

import cubic_newton
import cubic_newton.sklearn

PUBLIC = {name: getattr(home, name) for home in (cubic_newton, cubic_newton.sklearn) for name in home.__all__}
WITHOUT_EXAMPLE = {"Iterate", "Result", "aincr", "multi_aincr", "load_runs", "load_weights", "predict"}
NOT_MADE_BY_USERS = {"FiniteSum", "HessianApproximation", "Oracle", "Result"}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    sections = set(re.findall(r"^(\w+)\n-+$", text, re.M))
    if name in NOT_MADE_BY_USERS:
        assert "Attributes" in sections
    else:
        entries = re.findall(r"^([\w*, ]+?)(?: :.*)?$", text.partition("Parameters")[2], re.M)
        assert set(inspect.signature(thing).parameters) <= set(
            re.findall(r"\w+", " ".join(e for e in entries if e[0] != " "))
        )
        assert inspect.isclass(thing) or "Returns" in sections
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, None))
    assert not outcome.failed and (outcome.attempted or name in WITHOUT_EXAMPLE)


def test_dir_lists_the_public_names():
    assert set(cubic_newton.__all__) <= set(dir(cubic_newton))
