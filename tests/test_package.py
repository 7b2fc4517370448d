"""How the packages import, start and cache."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*arguments, **environment):
    return subprocess.check_output(
        [sys.executable, *arguments], cwd=ROOT, text=True, env=os.environ | environment
    )


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("operators", r"(timesteppers|mol|studies)\b"),
        ("timesteppers", r"(mol|studies)\b|operators\._"),
        ("mol", r"studies\b|(operators|timesteppers)\._"),
        ("studies", r"(mol|operators|timesteppers)\._"),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    assert [name for name in imports(folder) if re.match(forbidden, name)] == []


def test_heavy_libraries_wait_until_they_are_used():
    loaded = set(run("-c", "import sys, mol; print(*sys.modules)").split())
    assert not loaded & {"jax", "matplotlib", "pyamg", "xarray", "tqdm", "scipy.special"}


def test_the_demonstration_converges():
    orders = [float(line.split()[5]) for line in run("-m", "mol").splitlines()[-2:]]
    assert orders == pytest.approx([2, 2], abs=0.1)


def test_a_second_process_compiles_no_kernel():
    program = """
from numba.core import event
import mol
model = mol.Heston(1.5, 0.04, 0.3, -0.7, 0.03)
with event.install_recorder("numba:compile") as compiles:
    for exercise in "european", "american":
        mol.price(model, mol.Option(mol.Put(100), 1, exercise), tol=0.01, s=100, v=0.04)
print(len(compiles.buffer))
"""
    run("-c", program)
    assert run("-c", program) == "0\n"


def test_kernels_run_where_no_cache_can_be_written():
    program = "import operators; print(operators.sinh_nodes(-1, 1, 3, 0, 1)[1].round(9) == 0)"
    # This locator serves only notebooks, so numba finds no place for a file's cache.
    assert run("-c", program, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator") == "True\n"
