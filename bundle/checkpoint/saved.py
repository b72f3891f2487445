"""How a collaborator's state goes into a checkpoint, and comes back."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

Arrays = Mapping[str, np.ndarray]


class Saved:
    """State that is plain numbers and arrays.

    `SAVED` maps the keys in a checkpoint's `SECTION`, which never change, to attributes. A key that
    a file lacks leaves its attribute as it is, so that older files open.
    """

    SECTION: ClassVar[str] = "run"
    SAVED: ClassVar[dict[str, str]] = {}

    def save(self) -> dict[str, Any]:
        values = {key: getattr(self, name) for key, name in self.SAVED.items()}
        return {key: value for key, value in values.items() if value is not None}

    def restore(self, arrays: Arrays) -> None:
        for key, name in self.SAVED.items():
            if key not in arrays:
                continue
            stored, present = arrays[key], getattr(self, name)
            if present is not None:
                like = np.asarray(present)
                if stored.ndim != like.ndim or not np.can_cast(stored.dtype, like.dtype):
                    raise ValueError(f"{key} has the wrong type or shape")
                stored = stored.astype(like.dtype, copy=False)
            setattr(self, name, stored.copy() if stored.ndim else stored.item())


def section(arrays: Arrays, name: str) -> dict[str, np.ndarray]:
    """The entries whose keys are `name.key`, by key."""
    return {k.removeprefix(f"{name}."): v for k, v in arrays.items() if k.startswith(f"{name}.")}


def named(name: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{name}.{key}": value for key, value in entries.items()}
