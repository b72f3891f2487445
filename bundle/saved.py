"""How a collaborator's state goes into a checkpoint, and comes back."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

Arrays = Mapping[str, np.ndarray]


class Saved:
    """State that is plain numbers and arrays.

    `SAVED` maps a checkpoint's keys, which never change, to attributes. A key that a file lacks
    leaves its attribute as it is, so that older files open.
    """

    SAVED: ClassVar[dict[str, str]] = {}

    def save(self) -> dict[str, Any]:
        values = {key: getattr(self, name) for key, name in self.SAVED.items()}
        return {key: value for key, value in values.items() if value is not None}

    def restore(self, arrays: Arrays) -> None:
        for key, name in self.SAVED.items():
            if key in arrays:
                setattr(self, name, arrays[key].copy() if arrays[key].ndim else arrays[key].item())


def section(arrays: Arrays, name: str) -> dict[str, np.ndarray]:
    """The entries whose keys are `name.key`, by key."""
    return {k.removeprefix(f"{name}."): v for k, v in arrays.items() if k.startswith(f"{name}.")}


def named(name: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{name}.{key}": value for key, value in entries.items()}
