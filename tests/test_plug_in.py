"""A separate package, once installed, adds a backend to the command line."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.oracles.samples import TSP

MODULE = """
import sys
import qp

class Talkative(qp.TT):
    def solve(self, t):
        print("talkative solves", file=sys.stderr)
        return super().solve(t)
"""
INFO = "talkative-1.0.dist-info"
WHEEL = {
    "talkative.py": MODULE,
    f"{INFO}/METADATA": "Metadata-Version: 2.1\nName: talkative\nVersion: 1.0\n",
    f"{INFO}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    f"{INFO}/entry_points.txt": (
        "[proxbundle.backends]\ntalkative = talkative:Talkative\nbroken = talkative:Absent\n"
    ),
}


@pytest.fixture(scope="module")
def proxbundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plug-in")
    wheel, site = folder / "talkative-1.0-py3-none-any.whl", folder / "site"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in WHEEL.items():
            archive.writestr(name, text)
        record = f"{INFO}/RECORD"
        archive.writestr(record, "".join(f"{name},,\n" for name in [*WHEEL, record]))
    offline = ["--no-index", "--no-deps", "--disable-pip-version-check", "--quiet"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, wheel]
    subprocess.run(install, check=True)
    (folder / "kite.tsp").write_text(TSP)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def run(*arguments):
        command, env = (
            [sys.executable, "-m", "bundle", *arguments],
            os.environ | {"PYTHONPATH": path},
        )
        return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)

    return run


def test_solve_uses_it(proxbundle):
    run = proxbundle("solve", "kite.tsp", "--backend", "talkative", "--json")
    assert run.returncode == 0, run.stderr
    report = json.loads(run.stdout)
    assert (report["status"], report["bound"]) == ("optimal", pytest.approx(20))
    assert run.stderr.count("talkative solves") >= report["evaluations"]


def test_backends_lists_it_beside_a_broken_one(proxbundle):
    listed = dict(line.split(maxsplit=1) for line in proxbundle("backends").stdout.splitlines())
    assert "rows" in listed["talkative"]
    assert "Absent" in listed["broken"]


def test_a_broken_one_is_bad_input(proxbundle):
    run = proxbundle("solve", "kite.tsp", "--backend", "broken")
    assert run.returncode == 2
    assert "talkative:Absent" in run.stderr and "Traceback" not in run.stderr
