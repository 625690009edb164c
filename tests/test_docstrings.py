"""Each public function describes its parameters and its result, and has an example that runs."""

import doctest
import inspect

import pytest

import contfish as cf

FUNCTIONS = [name for name in cf.__all__ if inspect.isfunction(getattr(cf, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_names_each_of_its_parameters(name):
    function = getattr(cf, name)
    described = inspect.getdoc(function).partition("Parameters\n----------")[2].partition("Returns\n-------")[0]
    assert [each for each in inspect.signature(function).parameters if each not in described] == []


@pytest.mark.parametrize("name", [*FUNCTIONS, "Model"])
def test_the_example_of_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(cf, name)), {"Model": cf.Model}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
