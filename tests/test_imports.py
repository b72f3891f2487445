"""What may import what."""

import ast
import graphlib
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numba
import pytest

import bundle
import qp
from qp import _jit

ROOT = Path(__file__).parents[1]


def modules(*packages):
    """Each module's name, with its file."""
    paths = (path for package in packages for path in (ROOT / package).rglob("*.py"))
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in paths
    }


def imports(path, known=()):
    """The modules that a file imports, inside functions and for type checkers too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in known else node.module


@pytest.mark.parametrize(
    ("package", "allowed"),
    [("qp", {"qp"}), ("oracles", {"oracles"}), ("bundle", {"bundle", "qp", "oracles"})],
)
def test_layers(package, allowed):
    ours = {"bundle", "qp", "oracles", "benchmarks", "examples", "tests"}
    used = {name.partition(".")[0] for path in modules(package).values() for name in imports(path)}
    assert used & ours == allowed


@pytest.mark.parametrize("package", ["qp", "oracles", "bundle"])
def test_no_import_circle(package):
    """By the layers, none can pass through two packages."""
    known = modules(package)
    graph = {name: set(imports(path, known)) & known.keys() for name, path in known.items()}
    assert any(graph.values())
    graphlib.TopologicalSorter(graph).prepare()  # raises a CycleError that lists the circle


def test_no_folder_has_more_than_16_source_files():
    paths = modules("bundle", "qp", "oracles", "benchmarks", "examples", "tests").values()
    ((folder, count),) = Counter(path.parent for path in paths).most_common(1)
    assert count <= 16, folder


def test_a_run_loads_no_stand_alone_solver_and_no_extra():
    program = """
import sys, bundle, oracles
problem = oracles.problems.shor()
assert bundle.minimize(problem, problem.x0).success
assert bundle.minimize(problem, problem.x0, bounds=[(0, 1)] * 5).success
print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    solvers = ["solve_qp", "enclosing_cylinder", "optimal_design", "nmf", "path_following"]
    homes = {getattr(qp, name).__module__ for name in solvers if hasattr(qp, name)}
    assert qp.TT.__module__ in loaded and homes
    assert not loaded & {
        *homes,
        "qpsolvers",
        "matplotlib",
        "sklearn",
        "bundle.dual.solve",
        "bundle.evaluate.workers",
    }


def test_cached_kernels_load_without_the_compiler_which_still_works_afterwards():
    if numba.config.DISABLE_JIT or numba.version_info.short > _jit._LATEST_CHECKED:
        pytest.skip("numba loads kernels in its own way")
    program = """
import sys, bundle, numba, numpy, oracles
for dual in oracles.random_covering(9, 30), oracles.HeldKarpDual(numpy.ones((5, 5))):
    assert bundle.maximize(dual, dual.x0, dual.bounds).success
print("numba.np.linalg" in sys.modules, numba.njit(lambda x: numpy.sort(x)[0])(numpy.arange(3, 6)))
"""
    command = [sys.executable, "-c", program]
    subprocess.run(command, check=True)
    assert subprocess.check_output(command, text=True).split() == ["False", "3"]


def test_a_cached_kernel_follows_a_change_in_a_file_that_it_imports(tmp_path):
    package = tmp_path / "package"
    package.mkdir()
    (package / "outer.py").write_text(
        "from qp._jit import kernel\nfrom package.inner import inner\n"
        "@kernel\ndef outer(): return inner()"
    )
    program = "import sys; sys.path[0] = sys.argv[1]; from package.outer import *; print(outer())"
    for value in (1, 20):
        source = f"from qp._jit import routine\n@routine\ndef inner(): return {value}"
        (package / "inner.py").write_text(source)
        assert int(subprocess.check_output([sys.executable, "-c", program, tmp_path])) == value


def test_lazy_names_are_like_any_other():
    names = {}
    exec("from bundle import *", names)
    assert {"solve_dual", "DualResult", "minimize"} <= names.keys() & set(dir(bundle))
    with pytest.raises(AttributeError, match="solve_duel"):
        bundle.solve_duel  # noqa: B018


def test_a_run_has_the_same_bits_after_compiling_and_from_the_cache(tmp_path):
    if numba.config.DISABLE_JIT or numba.version_info.short > _jit._LATEST_CHECKED:
        pytest.skip("numba links kernels in its own way")
    program = (
        "import bundle; from oracles import problems; f = problems.max_affine(30, 120); "
        "print([state.value for state in bundle.minimize(f, f.x0).history])"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], env=env) for _ in range(2)
    )
    assert list(tmp_path.rglob("*.nbc")) and first == second
