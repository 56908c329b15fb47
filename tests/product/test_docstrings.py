"""Every public name has a NumPy-style docstring that is whole, with an example that is true."""

import doctest
import inspect

import pytest

from tests.support.api_page import parameters, public, sections

PUBLIC = dict(public())


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_the_result_are_described(name):
    item = PUBLIC[name]
    doc = sections(item)
    described = [p for p in doc.params if p.args[0] == "param" and p.description]
    names = {part.strip("* ") for p in described for part in p.arg_name.split(",")}
    assert doc.short_description and names >= {p.name for p in parameters(item)}
    assert inspect.isclass(item) or doc.returns.description


@pytest.mark.parametrize("name", PUBLIC)
def test_example(name, here, registries):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, _ = doctest.DocTestRunner().run(example)
    assert not failed and any(step.want for step in example.examples)
