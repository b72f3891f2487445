"""The manual's code runs and prints what it says, its links resolve, and its tables are whole."""

import ast
import inspect
import re
import textwrap
from pathlib import Path

import pytest

import bundle
from tests.oracles.samples import GAP, SCP

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# The files that the manual's code reads.
FILES = {"scp41.txt": SCP, "gap1.txt": "3\n" + 3 * GAP}
# tests/extras/test_autodiff.py runs these blocks, in the environment that has the libraries.
AUTODIFF = re.compile(r"^import (torch|jax)", re.MULTILINE)


def read(page):
    return page.read_text(encoding="utf-8")


def programs(page):
    """Each Python block, padded so that its lines have their numbers in the page."""
    text = read(page)
    return [
        "\n" * text.count("\n", 0, block.start(2)) + block[2]
        for block in FENCE.finditer(text)
        if block[1] == "python" and not (page.name == "oracles.md" and AUTODIFF.search(block[2]))
    ]


def figures(text):
    """The numbers, truth values and statuses in a text."""
    words = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?|True|False|[A-Z_]{6,}", text.replace("−", "-"))
    return [word if word[0].isalpha() else float(word) for word in words]


def rounded(figure):
    """Comments round their numbers to three digits."""
    return figure if isinstance(figure, str) else pytest.approx(figure, rel=5e-3, abs=1e-6)


@pytest.mark.parametrize("page", list(filter(programs, PAGES)), ids=lambda page: page.stem)
def test_the_code_runs_and_prints_what_its_comments_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    for name, content in FILES.items():
        Path(name).write_text(content)
    printed = {}

    def record(*values):
        printed[inspect.currentframe().f_back.f_lineno] = " ".join(map(str, values))

    namespace = {"__name__": "__main__", "print": record}
    for program in programs(page):
        exec(compile(program, page, "exec"), namespace)
        for number, line in enumerate(program.split("\n"), 1):
            if line.lstrip().startswith("print("):
                assert number in printed, f"line {number} never ran"
                if promised := figures(line.partition("  # ")[2]):
                    assert figures(printed[number]) == list(map(rounded, promised)), line
    results = [value for value in namespace.values() if isinstance(value, bundle.Result)]
    assert all(result.success for result in results)


def prose(page):
    return FENCE.sub("", read(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link."""
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if "://" not in link:
            name, _, anchor = link.partition("#")
            yield ((page.parent / name).resolve() if name else page), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_resolve(page):
    broken = [
        (target.name, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_index_links_to_every_page():
    index = DOCS / "index.md"
    listed = {index.resolve(), *(target for target, _ in links(index))}
    assert {page.resolve() for page in PAGES[1:]} <= listed


def test_the_pictures_are_those_that_the_pages_show():
    shown = {target for page in PAGES for target, _ in links(page) if target.suffix == ".svg"}
    assert shown == {picture.resolve() for picture in DOCS.rglob("*.svg")}


def test_the_examples_and_benchmarks_that_it_names_exist():
    text = "".join(map(read, PAGES))
    named = re.findall(r"examples/[\w/]+\.py", text)
    named += [name.replace(".", "/") for name in re.findall(r"-m (benchmarks\.[\w.]+)", text)]
    assert named
    assert [name for name in named if not any(ROOT.glob(f"{name}*"))] == []


def first_column(page, heading):
    """The names in the first column of the table whose first heading this is."""
    table = read(page).partition(f"| {heading} |")[2].partition("\n\n")[0]
    cells = re.findall(r"^\| (.*?) \|", table, re.MULTILINE)
    return set(re.findall(r"`(\w+)`", " ".join(cells)))


def test_every_option_is_listed():
    assert first_column(DOCS / "options.md", "Keyword") == set(bundle.Options.model_fields)


@pytest.mark.parametrize(
    ("page", "heading"), [("results.md", "`bundle.Status`"), ("choosing.md", "Status")]
)
def test_every_status_is_listed(page, heading):
    assert first_column(DOCS / page, heading) == set(bundle.Status.__members__)


def test_the_method_page_quotes_the_iteration():
    code = read(ROOT / "bundle" / "core" / "method.py")
    (tell,) = (node for node in ast.walk(ast.parse(code)) if getattr(node, "name", "") == "tell")
    source = textwrap.dedent(ast.get_source_segment(code, tell, padded=True))
    assert source in read(ROOT / "docs" / "method.md") and source.count("\n") <= 25
