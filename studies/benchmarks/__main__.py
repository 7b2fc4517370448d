"""Run every benchmark, each in a process of its own."""

import subprocess
import sys

NAMES = [
    "steps",
    "small_grids",
    "accuracy",
    "hard_contracts",
    "awkward",
    "path_contracts",
    "markets",
    "jumps_and_baskets",
    "chains",
    "calibration",
    "costs",
    "equations",
    "growth",
    "scaling",
    "startup",
    "solvers",
]

codes = [subprocess.call([sys.executable, "-m", f"studies.benchmarks.{name}"]) for name in NAMES]
sys.exit(max(codes))
