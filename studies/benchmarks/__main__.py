"""Run every benchmark, each in a process of its own."""

import subprocess
import sys

NAMES = ["steps", "accuracy", "american", "calibration", "costs", "growth", "startup", "solvers"]

codes = [subprocess.call([sys.executable, "-m", f"studies.benchmarks.{name}"]) for name in NAMES]
sys.exit(max(codes))
