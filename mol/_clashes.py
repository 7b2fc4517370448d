"""Refuse to start if a file of the user's hides one of the packages that `mol` is built on."""

from importlib.machinery import PathFinder
from importlib.util import find_spec

for package, module in ("operators", "jit"), ("timesteppers", "progress"):
    found = find_spec(package)
    if found and not PathFinder.find_spec(module, found.submodule_search_locations or []):
        raise ImportError(
            f"{found.origin} hides the package {package!r} that mol needs: rename it, or move it "
            "off Python's path"
        )
