"""From a path to clean text: the one place that knows about gzip, encodings and line ends."""

import gzip
import io
import json
import re
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from oracles.readers.errors import ReadError

# Before and after decompression.
MOST_BYTES = 2**29
_CHUNK = 2**20
STANDARD_INPUT = "standard input"

_GZIP = b"\x1f\x8b"
_OTHER_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}
# What editors and word processors put in place of plain characters.
_PLAIN = str.maketrans({"\r": "\n", "\ufeff": "", "\xa0": " ", "\u2212": "-"})
# A byte of an old code page can only be in a name or a comment, so any letter will do for it.
_PLAIN |= {0xDC00 + byte: _PLAIN.get(byte, chr(byte)) for byte in range(0x80, 0x100)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


@dataclass(frozen=True)
class Text:
    """A file's name and its content, with every line end a line feed."""

    name: str
    content: str

    def line(self, offset: int) -> int:
        """The line that holds the character at `offset`."""
        return self.content.count("\n", 0, offset) + 1

    def error(self, offset: int, cause: str) -> ReadError:
        """An error at the character at `offset`."""
        return ReadError(self.name, self.line(offset), cause)


def load(path: str) -> Text:
    """The text of the file at `path`, or of standard input for "-"."""
    name = STANDARD_INPUT if path == "-" else path
    content = _decode(name, _unpack(name, _fetch(name, path)))
    content = content.replace("\r\n", "\n").translate(_PLAIN)
    # DOS marks the end of a file with Ctrl-Z.
    text = Text(name, content.rstrip().removesuffix("\x1a"))
    if control := _CONTROL.search(text.content):
        raise text.error(control.start(), f"binary data, not text (character {control[0]!r})")
    if not text.content:
        raise ReadError(name, None, "the file is empty")
    return text


def _fetch(name: str, path: str) -> bytes:
    if path != "-" and "\0" in path:
        raise ReadError(name, None, "not a valid file name")
    try:
        if path == "-":
            if sys.stdin is None:
                raise OSError("it is closed")
            if not hasattr(sys.stdin, "buffer"):
                return sys.stdin.read().encode()
            return _drain(name, sys.stdin.buffer, "the input")
        if Path(path).is_dir():
            raise ReadError(name, None, "this is a folder, not a file")
        with Path(path).open("rb") as file:
            return _drain(name, file, "the file")
    except FileNotFoundError:
        raise ReadError(name, None, "no such file") from None
    except OSError as error:
        raise ReadError(name, None, f"cannot be read: {error.strerror or error}") from None


def _drain(name: str, stream: IO[bytes] | gzip.GzipFile, what: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        data.write(chunk)
        if data.tell() > MOST_BYTES:
            raise ReadError(name, None, f"{what} is over the limit of {MOST_BYTES >> 20} MiB")
    return data.getvalue()


def _unpack(name: str, data: bytes) -> bytes:
    if data.startswith(_GZIP):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                data = _drain(name, stream, "the decompressed file")
        except (OSError, EOFError, zlib.error) as error:
            raise ReadError(name, None, f"damaged gzip data: {error}") from None
    if data.startswith(_GZIP):
        raise ReadError(name, None, "compressed with gzip more than once; unpack it first")
    for magic, kind in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise ReadError(name, None, f"compressed with {kind}, not gzip; unpack it first")
    return data


def _decode(name: str, data: bytes) -> str:
    try:
        return data.decode(json.detect_encoding(data), "surrogateescape")
    except UnicodeDecodeError as error:
        cause = f"binary data or damaged {error.encoding.upper()} text, at byte {error.start}"
        raise ReadError(name, None, cause) from None
