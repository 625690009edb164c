"""Each public function, and each class that users make, describes its parameters and has an example that runs."""

import doctest
import inspect
import re

import pytest

import contfish as cf

NAMES = [*(name for name in cf.__all__ if inspect.isfunction(getattr(cf, name))), "Model", "Equations"]


def described(docstring):
    """The names in the section Parameters: those of each line that an indented description follows."""
    section = re.search(r"^Parameters\n-+\n(.*?)\n\n\S", docstring, re.M | re.S)
    headings = re.findall(r"^(\S.*)\n +\S", section[1] if section else "", re.M)
    return [name.lstrip("*") for heading in headings for name in heading.partition(" : ")[0].split(", ")]


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_describes_just_the_parameters_of_its_signature(name):
    function = getattr(cf, name)
    assert sorted(described(inspect.getdoc(function))) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", NAMES)
def test_the_example_of_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(cf, name)), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
