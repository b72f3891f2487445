"""The public instances and their reference values, which are not part of the repository."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

import bundle

# Each folder of duals, and the entry of references.json that is their optimum.
_OPTIMA = {"scp": "lp_relaxation", "tsp": "held_karp", "gap": "dantzig_wolfe"}


class MissingInstances(Exception):
    """The folder of instances is not there."""


def folder() -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "instances"
    path = Path(os.environ.get("PROXBUNDLE_INSTANCES", default))
    if not (path / "references.json").is_file():
        raise MissingInstances(f"no instances in {path}; set PROXBUNDLE_INSTANCES to their folder")
    return path


def dual_optima() -> dict[str, float]:
    """The optimum of each covering, tour and assignment dual, by its path in the folder."""
    references = json.loads((folder() / "references.json").read_text())
    return {
        f"{kind}/{path.name}": references[f"{kind}/{path.name}"][key]
        for kind, key in _OPTIMA.items()
        for path in sorted((folder() / kind).glob("*"))
    }


def short_name(name: str) -> str:
    return Path(name).name.partition(".")[0]


def minimize_negated(dual: Any, x0: np.ndarray, **options: Any) -> bundle.Result:
    """Run `bundle.minimize` on minus the dual, as one aggregated oracle."""

    def oracle(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        value, subgradient = dual(multipliers)
        return -value, -subgradient

    return bundle.minimize(oracle, x0, bounds=dual.bounds, **options)
