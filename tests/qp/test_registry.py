import subprocess
import sys

import pytest

import qp
from qp import registry


@pytest.fixture
def plug_ins(tmp_path, monkeypatch):
    (tmp_path / "little_backend.py").write_text("def make(dim):\n    return ('little', dim)\n")
    (tmp_path / "broken_backend.py").write_text("raise RuntimeError('no licence')\n")
    info = tmp_path / "little-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: little\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[proxbundle.backends]\nlittle = little_backend:make\nbroken = broken_backend:make\n"
        "tt = little_backend:make\ndaqp = little_backend:make\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_built_in_names_come_first_then_plug_ins_then_solvers(plug_ins):
    assert registry.load("tt") is qp.TT
    assert registry.load("little")(3) == registry.load("daqp")(3) == ("little", 3)
    names = registry.names()
    assert names.index("active-set") < names.index("little") < names.index("highs")
    assert len(set(names)) == len(names)


def test_a_broken_plug_in_is_named_and_harms_no_other(plug_ins):
    with pytest.raises(ValueError, match=r"'broken'.*broken_backend:make.*no licence"):
        registry.load("broken")
    assert registry.load("little")(1) == ("little", 1)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"did you mean 'box-dual'.*tt, btt"):
        registry.load("BoxDual")


def test_a_missing_extra_gets_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "qpsolvers", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[solvers\]"'):
        registry.load("osqp")
    assert "osqp" not in registry.names()


def test_a_metric_without_declared_forms_is_dense():
    backend = type("Backend", (), {"set_metric": lambda self, W: None})()
    assert registry.capabilities(backend) == ("dense metric",)
    assert registry.capabilities(object()) == ()


def test_nothing_is_loaded_before_it_is_asked_for():
    program = """
import sys, qp
assert [name for name in sys.modules if name.startswith("qp.")] == []
qp.registry._plug_ins = None
qp.registry.load("tt")
assert not {"qpsolvers", "qp.backends.box_dual", "qp.backends.cold"} & set(sys.modules)
assert "qp.standalone" not in sys.modules
assert all(getattr(qp, name) for name in qp.__all__) and not hasattr(qp, "nothing")
assert not {"qpsolvers", "bundle", "oracles", "pytest", "hypothesis"} & set(sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
