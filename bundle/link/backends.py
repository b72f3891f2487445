"""The source of a run's backends, and of the store that they share."""

import warnings
from collections.abc import Callable
from typing import Any

import qp
from bundle._types import NOTHING, Floats
from bundle.link.link import Link, shares_store
from bundle.options import Options
from qp.stores.dense import CutStore

# Vectors are long if they have this many entries for each cut, so that they dwarf the Gram matrix.
_LONG = 100


class TraceWarning(RuntimeWarning):
    """The trace could not be written."""


class Backends:
    """Makes the run's backend, and a new one after each failure."""

    def __init__(
        self, factory: Callable[..., Any], dim: int, components: bool, options: Options
    ) -> None:
        record, limit = options.record, options.max_cuts or 0
        self._factory, self._components, self._record = factory, components, record
        self._recorder: Any = None
        self.l1 = NOTHING  # the weights of an l1 term for the master to hold
        self.store: Any
        if components or (shares_store(factory) and not record and hasattr(factory, "add_to")):
            from qp.stores.sparse import SparseCutStore

            self.store = SparseCutStore(dim)
        else:
            # Growing copies the store. With long vectors, a limit's worth is set aside untouched.
            self.store = CutStore(dim, limit) if 0 < _LONG * limit <= dim else CutStore(dim)
        if record is not None and not record.parent.is_dir():
            raise ValueError(f"record: the folder {record.parent} does not exist")
        if (
            record
            and options.checkpoint
            and record.resolve() == options.checkpoint.expanduser().resolve()
        ):
            raise ValueError(f"record and checkpoint need a file each, but both are {record}")

    def __call__(self, basis: Floats | None = None) -> Link:
        factory = self._factory if self._record is None else self._recorded
        if len(self.l1):
            from bundle.link.split import SplitLink

            return SplitLink(factory, self.store, self._components, self.l1)
        return Link(factory, self.store, self._components, basis)

    def save_trace(self) -> None:
        """Write the events of the first backend, which end with its failure if it had one."""
        try:
            if self._recorder is not None:
                self._recorder.trace.save(self._record)
        except (OSError, MemoryError) as error:
            # The result is worth more than its trace.
            cause = str(error) or "out of memory"
            warnings.warn(
                f"the trace {self._record} was not saved: {cause}", TraceWarning, stacklevel=2
            )

    def _recorded(self, dim: int) -> Any:
        if self._recorder is not None:
            return self._factory(dim)
        self._recorder = qp.Recorder(self._factory(dim), dim)
        return self._recorder
