"""How public objects pickle, and how the pickles and programs of earlier releases keep working.

A class pickles under its package's name, so that its module is free to move, and without its
caches, which are its cached properties. A field that a pickle lacks takes its default: give every
new field one, as a class attribute if the class is no dataclass. Make it keyword-only, too.
"""

import dataclasses
import pkgutil
import sys
from collections.abc import Mapping
from functools import cached_property, partial
from types import ModuleType
from typing import Any, TypeVar

from operators._fields import FieldsInUse

Kind = TypeVar("Kind", bound=type)

# The private modules that pickles of version 1 name, and that have moved since.
_MOVED = {
    "timesteppers": "_adi _integrate _iterations _linear_solvers _obstacle _unsplit _wrappers "
    "_nonlinear _order _times _amplification _spectrum _stable_theta",
    "mol": "_cases _contracts _convergence _costs _payoffs _quote _solution _sweep _von_neumann "
    "_price _solve _make_grid _discretize _leland _tree _limits",
}


def publish(package: str, names: Mapping[str, Any]) -> None:
    """Make the package's classes among `names` public, and let its old modules find them."""
    for kind in list(names.values()):
        if isinstance(kind, type) and kind.__module__.startswith(f"{package}."):
            public(kind)
    for old in _MOVED.get(package, "").split():
        module = sys.modules.setdefault(f"{package}.{old}", ModuleType(f"{package}.{old}"))
        vars(module)["__getattr__"] = partial(_find, package)


def public(kind: Kind) -> Kind:
    """Make a class pickle by its public name. It decorates those that are imported on first use."""
    if issubclass(kind, BaseException):  # test runners send its module's name as a plain string
        kind.__reduce__ = _reduce_error  # type: ignore[assignment, method-assign]
        return kind
    line = vars(kind).get("__firstlineno__")  # which Python 3.13 forgets if the module is set
    kind.__module__ = _Home(kind.__module__)
    if line:
        kind.__firstlineno__ = line  # type: ignore[attr-defined]
    if not (issubclass(kind, tuple | dict) or vars(kind).get("_is_protocol")):
        for name, method in ("__getstate__", getstate), ("__setstate__", setstate):
            setattr(kind, name, method)
    if any(field.kw_only for field in vars(kind).get("__dataclass_fields__", {}).values()):
        kind.__dataclass_fields__ = FieldsInUse(kind.__dataclass_fields__)  # type: ignore[attr-defined]
    return kind


class _Home(str):
    """The name of the module that has a class's source. It pickles as that of its package."""

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.partition(".")[0],)


@dataclasses.dataclass(frozen=True)
class _Named:
    """It is called as the class `kind` is, and pickles as that class's public name."""

    kind: type

    def __call__(self, *arguments: Any) -> Any:
        return self.kind(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        package = self.kind.__module__.partition(".")[0]
        return pkgutil.resolve_name, (f"{package}:{self.kind.__name__}",)


def _reduce_error(self: BaseException) -> Any:
    reduced: Any = BaseException.__reduce__(self)
    kind, *rest = reduced
    return _Named(kind) if "__reduce__" in vars(kind) else kind, *rest


def _find(package: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(sys.modules[package], name)


def without_caches(kind: type, state: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in state.items() if not isinstance(getattr(kind, k, 0), cached_property)}


def getstate(self: Any) -> Any:
    state: Any = object.__getstate__(self)  # a pair, if a user's subclass has slots
    attributes, slots = state if isinstance(state, tuple) else (state, None)
    attributes = without_caches(type(self), attributes or {})
    return (attributes, slots) if slots else attributes


def setstate(self: Any, state: Any) -> None:
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    for name, value in {**without_caches(type(self), attributes or {}), **slots}.items():
        object.__setattr__(self, name, value)
    kind: Any = type(self)
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if not hasattr(self, field.name) and field.default_factory is not dataclasses.MISSING:
            object.__setattr__(self, field.name, field.default_factory())
