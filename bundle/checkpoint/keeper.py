"""When a run is saved, and how it is taken over from its file."""

import logging
from pathlib import Path

from bundle.checkpoint.file import CheckpointError, CheckpointFile
from bundle.checkpoint.snapshot import Snapshot
from bundle.core.state import RunState
from bundle.evaluate.evaluator import Evaluation
from bundle.result import State
from bundle.run.observer import Observer
from bundle.status import UNCERTIFIED
from oracles.replies import OracleError

_logger = logging.getLogger("proxbundle")


class Keeper(Observer):
    """Saves the run now and then, at its end and after an error.

    If it `saves_each_step`, the file is the run's only memory. Then every verdict is saved too,
    and a failure to write is an error.
    """

    saves_each_step = False

    def __init__(self, path: Path, resume: bool, snapshot: Snapshot) -> None:
        self._file, self.snapshot = CheckpointFile(path, resume), snapshot
        if self._file.found:
            snapshot.check_identity(self._file.found, self._file.path)

    @property
    def is_pending(self) -> bool:
        """Whether the file holds a run that has not been taken over."""
        return self._file.found is not None

    def resume(self, asks: bool) -> Evaluation | None:
        """Take over the file's run. If it `asks` the oracle first, return the point asked."""
        file, snapshot = self._file, self.snapshot
        assert file.found is not None
        try:
            snapshot.prepare(file.found)
            probe = snapshot.check_function(file.found, file.path) if asks else None
            snapshot.restore(file.found, keeps_verdict=not asks)
        except (CheckpointError, OracleError):
            raise
        except (LookupError, TypeError, ValueError, ArithmeticError) as error:
            raise CheckpointError(f"{file.path} is damaged: {error!r}") from error
        file.found = None
        _logger.info("resumed from %s, after %d steps", file.path, len(snapshot.history.records))
        return probe

    def save(self, force: bool = True) -> None:
        snapshot = self.snapshot
        if self.is_pending:
            return
        if self.saves_each_step:
            self._file.save(snapshot.gather())
        elif snapshot.history.records and snapshot.method.state.status not in UNCERTIFIED:
            self._file.save_if_due(snapshot.gather, force)

    def after_step(self, state: RunState, record: State) -> None:
        self.save(force=state.verdict is not None)

    def after_error(self, is_whole: bool) -> None:
        if is_whole:
            self.save()
