"""The public names and signatures are pinned. `python tests/test_api.py` prints today's."""

import inspect
import re
from pathlib import Path

import mol
import mol.plot
import operators
import timesteppers

HERE = Path(__file__).parent
PACKAGES = (operators, timesteppers, mol, mol.plot, mol.products, mol.testing)
# Besides their fields, these members of classes are public. The rest serve the library itself.
MEMBERS = {
    "Grid": "__getitem__ d upwind kron interpolate interpolation replace",
    "Operator": "__matmul__ split tocsr",
    "System": "__call__ solve jacobian dt stiff plus free full from_matrices from_operator",
    "NonlinearSystem": "__call__ solve jacobian",
    "HestonCIR": "bond",
    "Problem": "matrix replace solve from_system",
    "Curve": "__call__ integral from_zero_rates from_discounts from_implied_vols",
    "Density": "price marginal plot",
    "Payoff": "__call__ kinks",
    "Solution": "__call__ quote derivative exercise_boundary plot to_xarray",
}


def signature(function):
    found = inspect.signature(function)
    public = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name[0] != "_"]
    text = str(found.replace(parameters=public, return_annotation=found.empty))
    return re.sub(r"<function (\S+) at \w+>", r"\1", text)


def members(label, kind):
    for name in MEMBERS.get(kind.__name__, "").split():
        value = getattr(kind, name)
        yield f"{label}.{name}{signature(value) if inspect.isfunction(value) else ''}"


def public_api():
    lines, seen = set(), set()
    for package in PACKAGES:
        for name in package.__all__:
            value, label = getattr(package, name), f"{package.__name__}.{name}"
            is_exception = inspect.isclass(value) and issubclass(value, Exception)
            interface = getattr(value, "_is_protocol", False)
            if id(value) in seen or is_exception or interface or not callable(value):
                lines.add(label)
                continue
            seen.add(id(value))
            lines.add(label + signature(value))
            if inspect.isclass(value):
                lines.update(members(label, value))
    return sorted(lines)


def test_the_public_api_is_as_pinned():
    assert public_api() == (HERE / "public_api.txt").read_text("utf-8").splitlines()


def test_every_public_name_is_in_the_manual():
    index = (HERE.parent / "docs" / "api.md").read_text("utf-8")
    names = {name for package in PACKAGES[:3] for name in package.__all__}
    assert [name for name in names if f"`{name}`" not in index] == []


if __name__ == "__main__":
    print("\n".join(public_api()))
