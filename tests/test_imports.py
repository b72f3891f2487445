"""What may import what."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import bundle
import qp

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


def test_lazy_names_are_like_any_other():
    names = {}
    exec("from bundle import *", names)
    assert {"solve_dual", "DualResult", "minimize"} <= names.keys() & set(dir(bundle))
    with pytest.raises(AttributeError, match="solve_duel"):
        bundle.solve_duel  # noqa: B018


def test_a_run_has_the_same_bits_in_another_process():
    program = (
        "import bundle; from oracles import problems; f = problems.max_affine(30, 120); "
        "print([state.value for state in bundle.minimize(f, f.x0).history])"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", program]) for _ in range(2))
    assert first.count(b",") > 30 and first == second
