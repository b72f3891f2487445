"""The small cases of TT and BTT pass with the kernels run by Python, as in a debugger."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def test_small_cases_pass_without_compilation():
    cases = [HERE / "test_tt.py", f"{HERE / 'test_tt_sequences.py'}::test_a_short_life"]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *cases],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
