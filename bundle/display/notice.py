"""Tells a user at a terminal why the first run after an install pauses."""

import sys
from typing import Any

from numba.core import event


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, happening: Any) -> None:
        module = getattr(happening.data["dispatcher"], "__module__", "")
        if not self.shown and module.startswith(("bundle.", "qp.", "oracles.")):
            self.shown = True
            if sys.stderr is not None and sys.stderr.isatty():
                print("proxbundle: compiling kernels for this first run...", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


def install() -> None:
    event.register("numba:compile", _CompileNotice())
