"""The one check of all the files that a command will write."""

import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from bundle.checkpoint.file import companions
from oracles.readers.mip import dec_beside
from oracles.readers.smps import files as smps
from qp._files import draft_beside


def check(problem: str, dec: str | None, outputs: Mapping[str, str | None]) -> None:
    """Refuse an output, given by its flag, that cannot be written or would replace another file."""
    taken = dict(_inputs(problem, dec))
    for flag, name in outputs.items():
        if name is None:
            continue
        if not name or "\0" in name:
            raise ValueError(f"{flag} needs a file's name")
        is_checkpoint = flag == "--checkpoint"
        path = target(Path(name).expanduser() if is_checkpoint else name)
        _require_writable(flag, name, path)
        for written in (path, *(companions(path) if is_checkpoint else ())):
            if (other := taken.get(identity := _identity(written))) is not None:
                subject = "this" if written == path else f"its file {written.name}"
                raise ValueError(f"{flag} {name}: {subject} would overwrite {other}")
            taken[identity] = f"a file of {flag}"


def target(name: str | Path) -> Path:
    """The file that a name leads to, so that a link to it stays a link."""
    return Path(os.path.realpath(name))


def write_error(flag: str, name: str, error: BaseException) -> OSError:
    cause = getattr(error, "strerror", None) or str(error) or "out of memory"
    if isinstance(error, FileNotFoundError):
        cause = "its folder does not exist"
    return OSError(f"{flag} {name}: cannot be written: {cause}")


def _inputs(problem: str, dec: str | None) -> Iterator[tuple[Any, str]]:
    yield _stream_identity(sys.stdout), "the printed report"
    beside = None if problem == "-" else dec_beside(problem)
    others = [beside, dec, *([] if "\0" in problem else smps.companions(problem))]
    for name, what in (*((name, "the model's") for name in others), (problem, "the problem")):
        if name == "-":
            yield _stream_identity(sys.stdin), "the file on standard input"
        elif name is not None and "\0" not in name:
            yield _identity(Path(name)), f"{what} file {name}"


def _identity(path: Path) -> Any:
    """What all the names of a file share, hard links included."""
    try:
        found = path.stat()
    except OSError:
        return os.path.normcase(target(path))
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.normcase(target(path))


def _stream_identity(stream: IO[str] | None) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        if stream is not None and stat.S_ISREG((found := os.fstat(stream.fileno())).st_mode):
            return found.st_dev, found.st_ino
    return None


def _require_writable(flag: str, name: str, path: Path) -> None:
    try:
        if os.path.lexists(path) and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"{flag} {name}: this is not a file that can be replaced")
        with suppress(FileNotFoundError):
            path.stat()  # fails for a name that is too long
        probe = draft_beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise write_error(flag, name, error) from None
