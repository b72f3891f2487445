"""Write api.md from the docstrings of the public names: `python docs/make_api.py`."""

import dataclasses
import enum
import inspect
import re
from pathlib import Path
from types import ModuleType
from typing import Any

import bundle
import oracles
import qp

PAGE = Path(__file__).with_name("api.md")
MODULES = (bundle, oracles, oracles.problems, qp, qp.registry, qp.testing)
HEAD = """# API

Each public name, with the start of its docstring; `help(name)` has the rest.
`python docs/make_api.py` writes this page.
"""
# Tables and type aliases have no docstring of their own.
VALUES = {
    "FORMATS": "The file formats that `read` knows, by name.",
    "Oracle": "The type of an oracle: x gives `(value, subgradient)`, a `Reply` or `Infeasible`.",
    "CLASSICS": "The small classic functions, by name.",
    "SCALABLE": "The functions of any dimension, by name.",
}
# Users read these and do not make them, so their constructors are left out.
RECORDS = re.compile(r".*Result|State|Query|Certificate|Options")


def signature(function: Any) -> str:
    """The parameters with their defaults, without `self` and without annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare)).replace("<factory>", "...").replace("'", '"')


def summary(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())


def members(cls: type) -> list[str]:
    """A protocol's methods, an enumeration's values, or a record's fields."""
    if issubclass(cls, enum.Enum):
        return list(cls.__members__)
    if cls is bundle.Query:
        return ["x", "accuracy"]
    if is_protocol(cls):
        public = {name: value for name, value in vars(cls).items() if not name.startswith("_")}
        return [name + signature(value) for name, value in public.items() if callable(value)]
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    return list(getattr(cls, "_fields", ()))


def is_protocol(cls: type) -> bool:
    return bool(vars(cls).get("_is_protocol"))


def entry(name: str, thing: Any) -> str:
    if name in VALUES:
        return f"- `{name}`\\\n  {VALUES[name]}"
    text = summary(thing)
    if not text:
        raise ValueError(f"{name} has no docstring")
    if inspect.isclass(thing) and (
        RECORDS.fullmatch(name)
        or is_protocol(thing)
        or issubclass(thing, enum.Enum | BaseException)
    ):
        listed = ", ".join(f"`{member}`" for member in members(thing))
        return f"- `{name}`\\\n  {text}" + (f" Has {listed}." if listed else "")
    return f"- `{name}{signature(thing)}`\\\n  {text}"


def section(module: ModuleType) -> str:
    """A module's functions, and then its classes and tables."""
    names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name.lower()))
    things = {name: getattr(module, name) for name in names}
    entries = [entry(name, thing) for name, thing in things.items() if not inspect.ismodule(thing)]
    return f"## {module.__name__}\n\n{summary(module)}\n\n" + "\n".join(entries) + "\n"


def render() -> str:
    return "\n".join([HEAD, *map(section, MODULES)])


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
