"""The file of a checkpoint: an npz archive of plain arrays, laid out in docs/saved-files.md.

Every version ever written must stay readable. To change what a key means, raise `VERSION`, convert
the older files in `read`, and add a file of the new version to tests/data.
"""

import hashlib
import time
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qp._files import replacing

VERSION = 1
_FORMAT = "proxbundle-checkpoint"
# Saves aim at the first share of the run's time, within the two intervals in seconds. One that is
# too slow for that comes later, so as not to pass the second share.
_USUAL_SHARE, _LARGEST_SHARE = 0.025, 0.05
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.2, 2.0


class CheckpointError(ValueError):
    """A checkpoint cannot be used. The file is left as it was."""


class CheckpointFile:
    """One run's file, and when to write it next."""

    def __init__(self, path: Path, resume: bool) -> None:
        self.path = path.expanduser().resolve()
        if not self.path.parent.is_dir():
            raise CheckpointError(f"the checkpoint's folder {self.path.parent} does not exist")
        # A new run may take an empty file, such as a temporary one.
        is_there = self.path.exists() and (resume or self.path.stat().st_size > 0)
        if self.path.exists() and not self.path.is_file():
            raise CheckpointError(f"the checkpoint {self.path} is not a regular file")
        self.found = read(self.path) if is_there else None
        # Forgetting resume=True must not cost the earlier run.
        self._set_aside = self.found is not None and not resume
        if not resume:
            self.found = None
        self._due, self._warned = 0.0, False

    def save_if_due(self, gather: Callable[[], dict[str, Any]], force: bool) -> None:
        """Write the file. If that fails, warn and go on: the run is worth more than its copy."""
        started = time.monotonic()
        if not force and started < self._due:
            return
        try:
            self._write(gather())
            self._warned = False
        except (OSError, MemoryError) as error:
            if not self._warned:
                self._warned = True
                message = f"the checkpoint {self.path} was not saved, but the run goes on: {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        ended = time.monotonic()
        usual = min(max((ended - started) / _USUAL_SHARE, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        self._due = ended + max(usual, (ended - started) / _LARGEST_SHARE)

    def save(self, arrays: dict[str, Any]) -> None:
        """Write the file, for a run that has no other memory."""
        try:
            self._write(arrays)
        except OSError as error:
            raise OSError(f"the checkpoint {self.path} was not saved: {error}") from error

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_due": 0.0}  # another process has another clock

    def _write(self, arrays: dict[str, Any]) -> None:
        draft, _ = companions(self.path)
        with replacing(self.path, draft, "wb", self._keep_the_earlier_run) as file:
            np.savez(file, format=_FORMAT, version=VERSION, digest=digest(arrays), **arrays)

    def _keep_the_earlier_run(self) -> None:
        if self._set_aside and self.path.exists():
            self.path.replace(companions(self.path)[1])
        self._set_aside = False


def companions(path: Path) -> tuple[Path, Path]:
    """The draft, which has one name so that killed runs leave at most one, and the earlier run."""
    return path.with_name(f".{path.name}.draft"), path.with_name(f"{path.name}.old")


def digest(arrays: dict[str, Any]) -> int:
    """A checksum of the keys and their contents. The archive's own miss a lost or changed entry."""
    total = 0
    for key in sorted(arrays.keys() - {"format", "version", "digest"}):
        array = np.asarray(arrays[key])
        total = zlib.crc32(f"{key} {array.dtype.str} {array.shape}".encode(), total)
        total = zlib.crc32(array.ravel().view(np.uint8).data, total)
    return total


def fingerprint(A: Any, *vectors: Any) -> str:
    """A digest of a matrix and some vectors, which is the same on every platform."""
    rows = sparse.csr_array(A, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    digest = hashlib.sha256()
    for array in (rows.indptr, rows.indices, rows.data, *vectors):
        digest.update((np.asarray(array, dtype=np.float64) + 0.0).astype("<f8").tobytes() + b"|")
    return digest.hexdigest()


def read(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays, each checked against its checksum."""
    try:
        with path.open("rb") as file:
            with zipfile.ZipFile(file) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > 2 * path.stat().st_size:
                    raise ValueError("it is compressed, which no checkpoint is")
                if (broken := archive.testzip()) is not None:
                    raise ValueError(f"the checksum of {broken!r} is wrong")
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                arrays = {key: stored[key] for key in stored.files}
        if str(arrays.get("format")) != _FORMAT:
            raise ValueError(f"it has no format mark {_FORMAT!r}")
        version = int(arrays["version"])
        if version <= VERSION and (version < 1 or arrays["digest"] != digest(arrays)):
            raise ValueError("its contents have changed since they were saved")
    except Exception as error:  # zipfile and NumPy raise a dozen kinds on broken bytes
        raise CheckpointError(
            f"{path} is damaged or is not a checkpoint ({error}); move it away, or use another path"
        ) from error
    if version > VERSION:
        raise CheckpointError(
            f"{path} is a checkpoint of version {version}, and this proxbundle reads up to "
            f"version {VERSION}; upgrade proxbundle"
        )
    return arrays
