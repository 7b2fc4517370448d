"""How the packages import, start and cache."""

import ast
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from operators.jit import compiled

ROOT = Path(__file__).parents[1]


def run(*arguments, cwd=ROOT, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.check_output(
        [sys.executable, *arguments], cwd=cwd, text=True, env=environment
    )


def imported(node):
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            yield from imported(node)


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


# Each folder may import only from those before it.
ORDER = {
    "mol": "_models _contracts products _exact _grids _equation _solving _pricing "
    "_analysis plot testing",
    "timesteppers": "errors progress _replay _systems _schemes _nonlinear _stepping _analysis "
    "internal",
}


def against_the_order(package, folder, source):
    order = ORDER[package].split()
    allowed = order[: order.index(folder) + 1]
    tree = ast.parse(source)
    drawing = {
        node
        for method in ast.walk(tree)
        if isinstance(method, ast.FunctionDef) and method.name == "plot"
        for node in ast.walk(method)
    }
    names = [name.split(".") for node in set(ast.walk(tree)) - drawing for name in imported(node)]
    return [n for n in names if n[0] == package and (n[1:] or [""])[0] not in allowed]


@pytest.mark.parametrize("package", ORDER)
def test_folders_import_in_order(package):
    for path in (ROOT / package).rglob("*.py"):
        folder = path.relative_to(ROOT / package).parts[0].removesuffix(".py")
        if not folder.startswith(("__", "_clashes")):
            assert against_the_order(package, folder, path.read_text("utf-8")) == [], path


@pytest.mark.parametrize(
    "line",
    ["from mol._pricing.price import price", "import mol", "def f():\n from mol import plot"],
)
def test_an_import_against_the_order_is_noticed(line):
    assert against_the_order("mol", "_grids", line)


def test_mypy_flags_a_scheme_with_the_wrong_arguments(tmp_path):
    program = tmp_path / "schemes.py"
    program.write_text("""import mol, numpy as np
class Good:
    def step(self, system: mol.System, t: float, y: np.ndarray, h: float) -> np.ndarray: return y
class Bad:
    def step(self, system: mol.System, y: np.ndarray, h: float) -> np.ndarray: return y
model, option = mol.BlackScholes(0.2, 0), mol.Option(mol.Put(100), 1)
mol.solve(model, option, scheme=mol.Richardson(mol.Rannacher(Good())), solver=mol.AMG())
mol.solve(model, option, scheme=Bad())
""")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", program]
    shown = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"schemes.py:(\d+): error", shown) == ["8"]


def test_the_version_is_that_of_the_installed_package():
    assert run("-c", "import mol; print(mol.__version__)").strip() == version("molpde") != "0.1.0"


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


KERNEL = """
from operators.lanes import LANES
from operators.jit import compiled

@compiled
def lanes():
    return LANES
"""


@pytest.fixture
def installed(tmp_path):
    """Runs a kernel on a copy of `operators`, and returns its result and its compilations."""
    shutil.copytree(ROOT / "operators", tmp_path / "operators", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "kernel.py").write_text(KERNEL, "utf-8")
    program = "from kernel import lanes; print(lanes(), len(lanes.stats.cache_misses))"
    return lambda: run("-B", "-c", program, cwd=tmp_path, NUMBA_CACHE_DIR="").split()


def test_a_kernel_does_not_outlive_a_change_in_another_file(installed, tmp_path):
    assert [installed(), installed()] == [["8", "1"], ["8", "0"]]
    lanes = tmp_path / "operators" / "lanes.py"
    lanes.write_bytes(lanes.read_bytes().replace(b"LANES = 8", b"LANES = 4"))
    assert installed() == ["4", "1"]


def test_a_cache_that_is_damaged_or_cannot_be_written_is_passed_over(installed, tmp_path):
    installed()
    (path,) = tmp_path.rglob("kernel.*.nbc")
    content = path.read_bytes()
    path.write_bytes(content[:500] + bytes(500) + content[1000:])
    assert [installed(), installed()] == [["8", "1"], ["8", "0"]]
    path.unlink()
    path.mkdir()  # so that reading and writing both fail
    assert installed() == ["8", "1"]


def test_a_terminal_is_told_once_of_compiling_and_multiprocessing_is_left_alone():
    program = """
import io, multiprocessing, sys, threading
import mol
from operators.jit import compiled
sys.stderr = io.StringIO()
sys.stderr.isatty = lambda: True
def double(x): return 2 * x
mol.sweep(compiled(double), {"x": [1, 2.0]})
multiprocessing.set_start_method("spawn")
print(sys.stderr.getvalue().count("compiling"), "tqdm" in sys.modules, threading.active_count())
"""
    assert run("-c", program) == "1 True 1\n"


def test_without_the_compiler_the_error_names_the_cause():
    program = """
import mol
model = mol.Heston(1.5, 0.04, 0.3, -0.7, 0.03)
for exercise in "european", "american":
    try:
        mol.price(model, mol.Option(mol.Put(100), 1, exercise), s=100, v=0.04)
    except RuntimeError as error:
        print(error)
"""
    assert run("-c", program, NUMBA_DISABLE_JIT="1").count("unset NUMBA_DISABLE_JIT") == 2


@pytest.mark.parametrize("name", ["operators.py", "timesteppers.py", "operators/__init__.py"])
def test_a_file_that_hides_a_package_is_named(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    shown = run("-c", "try: import mol\nexcept ImportError as error: print(error)", cwd=tmp_path)
    assert f"{Path(name)} hides" in shown
    assert "rename it" in shown


def test_a_study_prints_where_the_locale_has_no_greek():
    program = r"from studies.report import Report; Report().note('\u03b8 = 1')"
    assert run("-c", program, PYTHONIOENCODING="cp1252") == "\\u03b8 = 1\n"


def test_text_is_never_read_in_the_encoding_of_the_locale():
    for folder in "mol", "operators", "timesteppers", "studies", "tests":
        for path in (ROOT / folder).rglob("*.py"):
            assert not re.search(r"\.(read_text|open)\(\)", path.read_text("utf-8")), path


def test_a_read_only_array_sets_off_no_compilation():
    @compiled
    def total(x):
        return x[0] + x[1]

    x = np.arange(1.0, 5.0)
    frozen = x.copy()
    frozen.flags.writeable = False
    assert [total(frozen), total(x), total(frozen), total(frozen[::2])] == [3, 3, 3, 4]
    assert [array.layout for (array,) in total.signatures] == ["C", "A"]
