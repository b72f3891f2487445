"""`--output`: the multipliers and the primal by name, as JSON or CSV."""

import csv
import json
import os
import shutil
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from bundle._types import Floats
from bundle.cli.outcome import Outcome
from qp._files import draft_beside, replacing

Tables = dict[str, dict[str, float] | None]

_FORMULA_STARTS = ("=", "+", "-", "@")


def check(name: str, others: Iterable[str | None]) -> None:
    """Refuse a file that could not be written, or is one of the run's other files."""
    if Path(name).suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"--output {name}: the name must end in .json or .csv")
    path = _target(name)
    if any(other is not None and _target(other) == path for other in others):
        raise ValueError(f"--output {name}: this would overwrite another file of the run")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise ValueError(f"--output {name}: this is not a file that can be replaced")
    try:
        probe = draft_beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _failure(name, error) from None


def write(name: str, outcome: Outcome) -> None:
    """Replace the file in one step, so that it is never seen half written."""
    path, tables = _target(name), _tables(outcome)
    draft = draft_beside(path)
    text = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}

    def keep_permissions() -> None:
        if path.exists():
            shutil.copymode(path, draft)

    try:
        with replacing(path, draft, "x", keep_permissions, **text) as file:
            if Path(name).suffix.lower() == ".json":
                json.dump({**outcome.report, **tables}, file, indent=1, ensure_ascii=False)
                file.write("\n")
            else:
                _write_csv(file, tables)
    except OSError as error:
        raise _failure(name, error) from None


def _tables(outcome: Outcome) -> Tables:
    prices = (outcome.multipliers + 0.0).tolist()
    rows = outcome.row_names or [f"row{i + 1}" for i in range(len(prices))]
    tables: Tables = {"multipliers": dict(zip(rows, prices, strict=True))}
    for kind, primal in outcome.primals.items():
        tables[kind] = None if primal is None else _named(outcome.dual, primal)
    return tables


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
            writer.writerow([_as_text(name), kind.removesuffix("s"), value])


def _as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name. Drop one to get the name back."""
    first = unicodedata.normalize("NFKC", name[:1])
    risky = first.startswith((*_FORMULA_STARTS, "'")) or first.isspace() or not first.isprintable()
    return f"'{name}" if risky else name


def _target(name: str) -> Path:
    return Path(os.path.realpath(name))


def _failure(name: str, error: OSError) -> OSError:
    cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
    return OSError(f"--output {name}: cannot be written: {cause or error}")
