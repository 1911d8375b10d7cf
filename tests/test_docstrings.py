"""Every public object says what it takes and gives, with an example that runs."""

import ast
import collections
import doctest
import inspect
import re
from pathlib import Path

import pytest

import calibration
import jaxcredit

PACKAGES = (jaxcredit, calibration)
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}


def arguments(value):
    function = value.__init__ if inspect.isclass(value) else value
    if not inspect.isfunction(function):
        function = value.__new__
    if not inspect.isfunction(function) or getattr(value, "_is_protocol", False):
        return []
    every = inspect.signature(function).parameters.values()
    return [one for one in every if one.name != "self" and not one.name.startswith("_")]


def test_each_argument_and_result_is_described():
    for name, value in PUBLIC.items():
        inherited = "".join(base.__doc__ or "" for base in getattr(value, "__mro__", [value]))
        for one in arguments(value):
            assert re.search(rf"^ +\**{one.name}: |`{one.name}`", inherited, re.M), (name, one)
        assert ">>> " in value.__doc__, name
        if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
            assert "Returns:" in value.__doc__, name


def test_no_argument_or_result_is_of_any_type():
    """But for the field that `parameter` gives, which stands for a value of any type."""
    for name, value in PUBLIC.items():
        if inspect.isclass(value) and "Attributes:" in value.__doc__:
            continue
        types = [one.annotation for one in arguments(value) if one.kind != one.VAR_KEYWORD]
        if inspect.isfunction(value) and name != "parameter":
            types.append(inspect.signature(value).return_annotation)
        assert not {"typing.Any", "Any"} & set(map(str, types)), name


def test_one_class_name_means_one_thing():
    files = (file for one in PACKAGES for file in Path(one.__file__).parent.rglob("*.py"))
    nodes = (node for file in files for node in ast.parse(file.read_text("utf-8")).body)
    counts = collections.Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_examples(name):
    runner = doctest.DocTestRunner(verbose=False)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        assert not runner.run(example).failed
