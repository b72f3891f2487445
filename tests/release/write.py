"""Write the files of a release: `PYTHONPATH=CHECKOUT python tests/release/write.py FOLDER`.

CHECKOUT holds that release. tests/data/release-0.1.0 comes from commit 091c8ae. Files that a
release wrote are never written again; a new release gets a folder of its own.
"""

import json
import sys
from pathlib import Path

import interface
import numpy as np
import runs

# What each of these checkpoints is there for, in the keys of the file.
PURPOSES = {
    "feasibility-cuts": lambda saved: len(saved["region.rhs"]) > 0,
    "last-check-pending": lambda saved: saved["run.auditing"],
    "dual-rows-and-incumbent": lambda saved: len(saved["added.lb"]) > 0,
}


def write_checkpoint(name, run, folder):
    """Save the run, and return what its result says at that moment."""
    calls = run.calls + run.solve().nfev if run.calls and run.calls < 0 else run.calls
    result = run.solve(checkpoint=folder / f"{name}.npz", max_evals=calls)
    assert result.success == (calls is None), name
    with np.load(folder / f"{name}.npz") as saved:
        assert name not in PURPOSES or PURPOSES[name](saved), name
    return {
        "nfev": result.nfev,
        "values": [state.value for state in result.history],
        "best": result.history[-1].fun,
        "cuts": result.history[-1].cuts,
    }


def write_json(path, data):
    """One entry a line, so that a search finds a name with its arguments."""

    def lines(part):
        if isinstance(part, list):
            return "[\n" + ",\n".join(map(json.dumps, part)) + "\n]"
        entries = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        return "{\n" + ",\n".join(entries) + "\n}"

    parts = (f'"{key}": {lines(part)}' for key, part in data.items())
    path.write_text("{" + ",\n".join(parts) + "}\n", encoding="utf-8")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    facts = {name: write_checkpoint(name, run, folder) for name, run in runs.RUNS.items()}
    runs.plain(
        bounds=[(-3, 3)] * 4, constraints=runs.ROW, metric="lbfgs", record=folder / "trace.npz"
    )
    write_json(folder / "promises.json", {"checkpoints": facts, **interface.describe()})
