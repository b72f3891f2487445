"""The readers' errors."""

_LONGEST_QUOTE = 40


class ReadError(ValueError):
    """A file cannot be read. `line` counts from 1, and is None for a fault of the whole file.

    Args:
        file: The file's name.
        line: Where the fault is, or None.
        cause: What is wrong.
    """

    def __init__(self, file: str, line: int | None, cause: str) -> None:
        super().__init__(file, line, cause)
        self.file, self.line, self.cause = file, line, cause

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        # Names and quotes come from outside, and must not steer a terminal.
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in f"{place}: {self.cause}")


class LayoutError(ReadError):
    """The numbers do not fall into a format's layout, so the file may be of another format."""


def quote(text: str) -> str:
    """A short quotation from a file."""
    return f"'{text[:_LONGEST_QUOTE]}{'...' if len(text) > _LONGEST_QUOTE else ''}'"
