"""Run every study. The benchmarks have their own command, `python -m studies.benchmarks`."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from studies.report import Report, main

_ROOT = Path(__file__).parent

# Each script holds a function of its own name.
STUDIES: dict[str, Callable[[Report], None]] = {
    path.stem: getattr(import_module(f"{package}.{path.stem}"), path.stem)
    for package, folder in (("studies", _ROOT), ("studies.papers", _ROOT / "papers"))
    for path in sorted(folder.glob("[a-z]*.py"))
    if path.stem not in ("reference", "report", "race")
}

if __name__ == "__main__":
    raise SystemExit(main(*STUDIES.values()))
