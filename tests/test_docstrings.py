"""`help()` names every parameter, and its examples run."""

import doctest
import inspect
import re

import numpy as np
import pytest

import mol
import mol.plot
import mol.products
import mol.testing
import operators
import timesteppers

MODULES = mol, mol.plot, mol.products, mol.testing, timesteppers, operators
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
}
# A method that fills in an interface is described once, on that interface.
INTERFACES = (
    timesteppers.Stepper,
    timesteppers.Constraint,
    timesteppers.LinearSolver,
    operators.Condition,
)
NAMESPACE = {"np": np, "mol": mol} | {
    name: getattr(module, name)
    for module in (mol.products, operators, timesteppers, mol)
    for name in module.__all__
}


def callables():
    """By name: each public function, class and method, and the docstring that `help` shows."""
    found = {}
    for name, thing in PUBLIC.items():
        if not (inspect.isfunction(thing) or inspect.isclass(thing)) or id(thing) in found:
            continue
        found[id(thing)] = name, thing, inspect.getdoc(thing)
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            function = getattr(member, "__func__", member)
            if inspect.isfunction(function) and (key == "__call__" or not key.startswith("_")):
                doc = inspect.getdoc(getattr(thing, key))
                found[id(function)] = f"{name}.{key}", function, doc
    return {name: (thing, doc or "") for name, thing, doc in found.values()}


CALLABLES = callables()
EXAMPLES = [name for name, (_, doc) in CALLABLES.items() if ">>>" in doc]


def parameters(thing):
    if inspect.isclass(thing) and (
        issubclass(thing, Exception) or getattr(thing, "_is_protocol", False)
    ):
        return []
    names = inspect.signature(thing).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def fills_in_an_interface(name, thing):
    key = name.rpartition(".")[2]
    methods = [vars(interface)[key] for interface in INTERFACES if key in vars(interface)]
    return (
        any(thing is not one and len(parameters(thing)) == len(parameters(one)) for one in methods)
        and not thing.__doc__
    )


@pytest.mark.parametrize("name", CALLABLES)
def test_each_parameter_is_described(name):
    thing, doc = CALLABLES[name]
    lines = re.findall(r"^(\S[^:\n]*?)(?: :.*)?$", doc.partition("Parameters\n---")[2], re.M)
    described = {word.strip("* ") for line in lines for word in line.split(",")}
    assert fills_in_an_interface(name, thing) or set(parameters(thing)) <= described


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name):
    test = doctest.DocTestParser().get_doctest(CALLABLES[name][1], NAMESPACE, name, None, None)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_there_are_many_examples():
    assert len(EXAMPLES) >= 20
