"""Finds a program's three files, from any one of them or from a list of their names."""

import re
from contextlib import suppress
from pathlib import Path

from oracles.readers.errors import ReadError, quote
from oracles.readers.mip import dec_beside, mps
from oracles.readers.text import STANDARD_INPUT, Text, load

_ENDINGS = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc", ".stochastic"),
}
_LIST = ".smps"
_HEADERS = {
    "time": re.compile(r"^[ \t]*PERIODS\b", re.IGNORECASE | re.MULTILINE),
    "stoch": re.compile(r"^[ \t]*(STOCH|INDEP|BLOCKS|SCENARIOS)\b", re.IGNORECASE | re.MULTILINE),
}


def is_smps(text: Text) -> bool:
    """By the name. A core with a .dec file beside it, or an MPS file alone, is a plain model."""
    ending = _split(text.name)[1]
    if ending in _ENDINGS["core"]:
        if all(_beside(text.name, kind) for kind in ("time", "stoch")):
            return ending != ".mps" or dec_beside(text.name) is None
        return ending != ".mps" and dec_beside(text.name) is None
    return ending in (_LIST, *_ENDINGS["time"], *_ENDINGS["stoch"])


def role(text: Text) -> str | None:
    """Which of the three files this is: by its ending, or else by its content."""
    if kind := _role_by_name(text.name):
        return kind
    places = {kind: m.start() for kind, h in _HEADERS.items() if (m := h.search(text.content))}
    if "time" not in places and mps.has_rows(text.content):
        return "core"
    return min(places, key=places.__getitem__, default=None)


def gather(text: Text) -> dict[str, Text]:
    """The core, the time and the stoch file."""
    if text.name == STANDARD_INPUT:
        raise ReadError(text.name, None, "an SMPS program is three files, so give one's name")
    if _split(text.name)[1] == _LIST or (own := role(text)) is None:
        return _from_list(text)
    texts = {own: text}
    for kind in (kind for kind in _ENDINGS if kind != own):
        if (path := _beside(text.name, kind)) is None:
            name = _split(text.name)[0] + _ENDINGS[kind][0]
            raise ReadError(text.name, None, f"its {kind} file is missing: {name} is not beside it")
        texts[kind] = load(path)
    return texts


def companions(name: str) -> list[str]:
    """The files that may be read along with this one."""
    if _split(name)[1] == _LIST:
        with suppress(ReadError):
            return [str(path) for _, path in _listed(load(name))]
    return [path for kind in _ENDINGS if _role_by_name(name) and (path := _beside(name, kind))]


def _from_list(text: Text) -> dict[str, Text]:
    texts: dict[str, Text] = {}
    for line, path in _listed(text):
        if not _is_file(path):
            raise ReadError(
                text.name, line, f"there is no file {quote(path.name)} in {path.parent}"
            )
        kind = role(listed := load(str(path)))
        if kind is None or kind in texts:
            what = f"a second {kind} file" if kind else "no core, time or stoch file"
            raise ReadError(text.name, line, f"{quote(path.name)} is {what}")
        texts[kind] = listed
    for kind in _ENDINGS:
        if kind not in texts:
            raise ReadError(text.name, None, f"the list names no {kind} file")
    return texts


def _listed(text: Text) -> list[tuple[int, Path]]:
    folder, paths = Path(text.name).parent, []
    for number, line in enumerate(map(str.strip, text.content.split("\n")), 1):
        if line and line[0] not in "*#":
            names = [line] if _is_file(folder / line.strip("\"'")) else line.split()
            paths += [(number, folder / name.strip("\"'")) for name in names]
    return paths


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name that is too long
        return False


def _role_by_name(name: str) -> str | None:
    return next((kind for kind, endings in _ENDINGS.items() if _split(name)[1] in endings), None)


def _split(name: str) -> tuple[str, str]:
    """A file's stem, and its ending in lower case, without .gz."""
    path = Path(name[:-3] if name.lower().endswith(".gz") else name)
    return path.stem, path.suffix.lower()


def _beside(name: str, kind: str) -> str | None:
    folder, stem = Path(name).parent, _split(name)[0]
    for ending in _ENDINGS[kind]:
        for spelt in (ending, ending.upper(), ending.title()):
            for packing in ("", ".gz", ".GZ"):
                if _is_file(path := folder / (stem + spelt + packing)):
                    return str(path)
    return None
