"""The public names and signatures are pinned. `python tests/test_api.py` prints today's."""

import dataclasses
import inspect
from pathlib import Path

import mol
import mol.plot
import operators
import timesteppers

HERE = Path(__file__).parent
PACKAGES = (operators, timesteppers, mol, mol.plot)


def signature(function):
    found = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def members(name, kind):
    for attribute, value in inspect.getmembers(kind):
        if attribute.startswith("_") and (attribute != "__call__" or not inspect.isfunction(value)):
            continue
        yield f"{name}.{attribute}{signature(value) if inspect.isfunction(value) else ''}"
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(kind) if f.name[0] != "_")


def public_api():
    lines, seen = set(), set()
    for package in PACKAGES:
        for name in package.__all__:
            value, label = getattr(package, name), f"{package.__name__}.{name}"
            is_exception = inspect.isclass(value) and issubclass(value, Exception)
            if id(value) in seen or is_exception or not callable(value):
                lines.add(label)
                continue
            seen.add(id(value))
            lines.add(label + signature(value))
            if inspect.isclass(value):
                lines.update(members(label, value))
    return sorted(lines)


def test_the_public_api_is_as_pinned():
    assert public_api() == (HERE / "public_api.txt").read_text().splitlines()


def test_every_public_name_is_in_the_manual():
    index = (HERE.parent / "docs" / "api.md").read_text()
    names = {name for package in PACKAGES[:3] for name in package.__all__}
    assert [name for name in names if f"`{name}`" not in index] == []


if __name__ == "__main__":
    print("\n".join(public_api()))
