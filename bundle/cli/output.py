"""`--output` and `--plot`. Each file is replaced in one step, so it is never seen half written."""

import csv
import json
import shutil
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import numpy as np

from bundle._types import Floats
from bundle.cli import cells, paths
from bundle.cli.outcome import Outcome
from bundle.display import plotting
from qp._files import draft_beside, replacing

Tables = dict[str, dict[str, float] | None]


def check_format(name: str) -> None:
    if Path(name).suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"--output {name}: the name must end in .json or .csv")


def write(name: str, outcome: Outcome) -> None:
    """The multipliers and the primal by name, as JSON or CSV."""
    tables = _tables(outcome)
    with replacing_file(name, "x", encoding="utf-8", errors="backslashreplace", newline="") as file:
        if Path(name).suffix.lower() == ".json":
            json.dump({**outcome.report, **tables}, file, indent=1, ensure_ascii=False)
            file.write("\n")
        else:
            _write_csv(file, tables)


def draw(name: str, outcome: Outcome) -> None:
    with replacing_file(name, "xb") as file:
        plotting.write(outcome.history, file, Path(name).suffix[1:].lower())


def replacing_file(name: str, mode: str, **text: Any) -> AbstractContextManager[IO[Any]]:
    path = paths.target(name)
    draft = draft_beside(path)

    def keep_permissions() -> None:
        if path.exists():
            shutil.copymode(path, draft)

    return replacing(path, draft, mode, keep_permissions, **text)


def _tables(outcome: Outcome) -> Tables:
    prices = (outcome.multipliers + 0.0).tolist()
    rows = outcome.row_names or [f"row{i + 1}" for i in range(len(prices))]
    tables: Tables = {"multipliers": dict(zip(rows, prices, strict=True))}
    for kind, primal in outcome.primals.items():
        tables[kind] = None if primal is None else _named(outcome.dual, primal)
    return tables | outcome.named


def _named(dual: Any, primal: list[Floats]) -> dict[str, float]:
    if hasattr(dual, "named_primal"):
        return dict(dual.named_primal(primal))
    return {f"x{j + 1}": value for j, value in enumerate(np.concatenate(primal).tolist())}


def _write_csv(file: IO[str], tables: Tables) -> None:
    # Quoted and first, a name stays one cell even where the spreadsheet splits at semicolons.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["name", "kind", "value"])
    for kind, table in tables.items():
        for name, value in (table or {}).items():
            writer.writerow([cells.as_text(name), kind.removesuffix("s"), value])
