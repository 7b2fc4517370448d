"""Run every study. The benchmarks have their own command, `python -m studies.benchmarks`."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from studies.report import Report, main

# Each script holds a function of its own name.
STUDIES: dict[str, Callable[[Report], None]] = {
    path.stem: getattr(import_module(f"studies.{path.stem}"), path.stem)
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if path.stem not in ("reference", "report")
}

if __name__ == "__main__":
    raise SystemExit(main(*STUDIES.values()))
