"""Checked access to nested dicts, as JSON gives them, with errors that name the place."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, cast

import numpy as np

from oracles._checks import LARGEST
from oracles.contract import Floats

_LONGEST_QUOTE = 40


class Fields:
    """A dict whose keys may be in either case. `place` is its path from the top."""

    def __init__(self, data: Any, place: str = "") -> None:
        self._place = place
        self._values: dict[str, Any] = {}
        for key, value in _mapping(data, place or "the data").items():
            if str(key).lower() in self._values:
                raise ValueError(f"{place or 'the data'} has {_shown(key)} twice")
            self._values[str(key).lower()] = value

    def error(self, key: str, cause: str) -> ValueError:
        return ValueError(f"{self._path(key)} {cause}")

    def number(self, key: str, least: float = -LARGEST, default: float | None = None) -> float:
        return _number(self._get(key, default), self._path(key), least)

    def whole(self, key: str, least: int = 0, default: int | None = None) -> int:
        value = self.number(key, least, default)
        if not value.is_integer():
            raise self.error(key, f"must be a whole number, not {value:.15g}")
        return int(value)

    def flag(self, key: str, default: bool | None = None) -> bool:
        value = self._get(key, default)
        if not isinstance(value, Real | np.bool_) or value not in (0, 1):
            raise self.error(key, f"must be 0 or 1, not {_shown(value)}")
        return bool(value)

    def series(self, key: str, periods: int, least: float = -LARGEST) -> Floats:
        """One number for each period."""
        values, path = self._list(key), self._path(key)
        if len(values) != periods:
            raise self.error(key, f"has {len(values)} entries for {periods:.15g} periods")
        return np.array([_number(value, f"{path}[{t}]", least) for t, value in enumerate(values)])

    def records(self, key: str) -> list["Fields"]:
        """A list of dicts, which is not empty."""
        values = self._list(key)
        if len(values) == 0:
            raise self.error(key, "is empty")
        return [Fields(value, f"{self._path(key)}[{i}]") for i, value in enumerate(values)]

    def named(self, key: str) -> dict[str, "Fields"]:
        """A dict of dicts by their names, which keep their case. It may be left out."""
        path, named = self._path(key), {}
        for name, value in _mapping(self._get(key, {}), path).items():
            # JSON can escape half of a surrogate pair, which no file could hold.
            text = str(name).encode(errors="backslashreplace").decode()
            if text in named:
                raise self.error(key, f"has {_shown(text)} twice")
            named[text] = Fields(value, f"{path}[{_shown(text)}]")
        return named

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def _get(self, key: str, default: Any = None) -> Any:
        if key not in self._values and default is None:
            raise self.error(key, "is missing")
        return self._values.get(key, default)

    def _list(self, key: str) -> Any:
        values = self._get(key)
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, Sequence) or isinstance(values, str | bytes):
            raise self.error(key, f"must be a list, not {_shown(values)}")
        return values

    def _path(self, key: str) -> str:
        return f"{self._place}.{key}" if self._place else key


def _mapping(value: Any, path: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{path} must be an object with named fields, not {_shown(value)}")
    return value


def _number(value: Any, path: str, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{path} must be a number, not {_shown(value)}")
    # Compared before it is converted, since an int may be too large for a float.
    if not abs(cast(float, value)) <= LARGEST:
        raise ValueError(f"{path} must be finite and at most {LARGEST:g} in magnitude")
    if float(value) < least:
        raise ValueError(f"{path} is {float(value):.15g}, but must be at least {least:.15g}")
    return float(value)


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."
