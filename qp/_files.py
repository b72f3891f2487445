"""Replacing a file in one step, so that it is never seen half written."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any


def draft_beside(target: Path) -> Path:
    """An unused name in the target's folder."""
    return target.with_name(f".{uuid.uuid4().hex}.tmp")


@contextmanager
def replacing(
    target: Path, draft: Path, mode: str, when_whole: Callable[[], Any] | None = None, **text: Any
) -> Iterator[IO[Any]]:
    """Open `draft`, and move it over `target` once it is whole on the disk.

    `when_whole` is called just before the move. A failure leaves the target, and no draft.
    """
    try:
        with draft.open(mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if when_whole is not None:
            when_whole()
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
