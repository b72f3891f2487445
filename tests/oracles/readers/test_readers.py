"""One suite over every reader, and the choice of format and instance."""

import bz2
import gzip
import io
import pickle
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracles
from oracles import ReadError
from oracles.readers import text as text_module
from tests.oracles import brute_force
from tests.oracles.samples import (
    CAPACITIES,
    EXPLICIT,
    GAP,
    JOB_COSTS,
    MMCF,
    RAIL,
    SAMPLES,
    SCP,
    TSP,
    UC,
    WEIGHTS,
    assert_dual_is,
)

every_sample = pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)


def respell(form):
    return lambda text: re.sub(r"\b\d+\b", lambda number: form.format(int(number[0])), text)


VARIANTS = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be with mark": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "blank lines": lambda text: "\n\n" + text.replace("\n", "\n \n\n"),
    "padded": lambda text: "  " + text.replace("\n", " \t\n  "),
    "no final newline": lambda text: text.rstrip(),
    "ctrl-z": lambda text: text + "\x1a",
    "lower case": str.lower,
    "upper case": str.upper,
    "accents": lambda text: "# Grötschel, 東京\n" + text.replace("kite", "Zürich"),
    "code page": lambda text: ("# Jünger…\n" + text.replace("kite", "Zürich")).encode("cp1252"),
    "decimals": respell("{}.0"),
    "exponents": respell("{:e}"),
    "signs": lambda text: re.sub(r"(?<!-)\b(?=\d+\b)", "+", text),
    "title": lambda text: "Instance 7 of 12, made in 1990\n-----\n" + text,
    "title with numbers": lambda text: "2024-01-05\n5% dense\n3 by 5\n" + text,
    "title with keywords": lambda text: "Name: mine\nType of the problem\n" + text,
    "comments": lambda text: "% 1 2\n// 3\n" + text.replace("\n", " # 4 5\n"),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
}


def test_every_format_has_a_sample():
    # A model is no plain oracle, so test_model_files.py puts "mps" through these variants.
    assert {sample.format for sample in SAMPLES.values()} | {"mps", "smps"} == set(oracles.FORMATS)


@every_sample
@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_files_as_people_save_them(save, sample, variant):
    assert_dual_is(oracles.read(save(variant(sample.text))), sample.dim, sample.value)


@every_sample
@pytest.mark.parametrize("name", ["a.TSP", "scp1.txt", "RAIL2", "gap.txt.gz", "données"])
def test_content_outranks_the_name(save, sample, name):
    assert_dual_is(oracles.read(str(save(sample.text, name))), sample.dim, sample.value)


@every_sample
def test_a_named_format_is_the_only_one_tried(save, sample):
    path = save(sample.text)
    assert_dual_is(oracles.read(path, sample.format.upper()), sample.dim, sample.value)
    for other in set(oracles.FORMATS) - {sample.format}:
        with pytest.raises(ReadError):
            oracles.read(path, other)


@every_sample
@pytest.mark.parametrize(
    "stream",
    [
        lambda text: io.TextIOWrapper(io.BytesIO(text.encode())),
        lambda text: io.TextIOWrapper(io.BytesIO(gzip.compress(text.encode()))),
        io.StringIO,
    ],
)
def test_standard_input(monkeypatch, sample, stream):
    monkeypatch.setattr("sys.stdin", stream(sample.text))
    assert_dual_is(oracles.read("-"), sample.dim, sample.value)


@pytest.mark.parametrize("name", ["scp", "rail", "gap", "mmcf", "itemized", "uc"])
@pytest.mark.parametrize("separator", [" ", "\n"])
def test_line_breaks_mean_nothing(save, name, separator):
    sample = SAMPLES[name]
    dual = oracles.read(save(separator.join(sample.text.split())))
    assert_dual_is(dual, sample.dim, sample.value)


def test_an_index_listed_twice_covers_once(save):
    assert_dual_is(oracles.read(save(SCP.replace("2 1 2", "3 1 2 1"))), 3, SAMPLES["scp"].value)


@every_sample
def test_every_truncation_is_refused(save, sample):
    ends = [word.end() for word in re.finditer(r"\S+", sample.text.removesuffix("EOF\n"))]
    for end in ends[:-1]:
        with pytest.raises(ReadError) as caught:
            oracles.read(save(sample.text[:end]), sample.format)
        assert 1 <= caught.value.line <= sample.text.count("\n", 0, end) + 1


FAULTS = [
    (SCP.replace("3 1 4 5", "3 1 4 6"), 5, "no column 6: they are numbered from 1 to 5"),
    (SCP.replace("2 1 2", "2 0 2"), 3, "no column 0"),
    (SCP.replace("2 1 2", "2 1.5 2"), 3, "no column 1.5"),
    (SCP.replace("3 2 3 5", "0"), 4, "no column covers row 2"),
    (SCP.replace("20", "2O"), 2, "expected a number, but found '2O'"),
    (SCP.replace("20", "nan"), 2, "found 'nan'"),
    (SCP.replace("20", "2_0"), 2, "found '2_0'"),
    (SCP.replace("20", "2-0"), 2, "found '2-0'"),
    (SCP.replace("20", "20%"), 2, "found '20%'"),
    (SCP.replace("20", "2,5"), 2, "decimals with a point"),
    (SCP.replace("20", "1e999"), 2, "over the limit"),
    (SCP.replace("20", "\x1b[2J"), 2, "binary data"),
    (SCP.replace("20", "\x9b\u202e"), 2, r"found '\x9b\u202e'"),
    ("2 2\n3 2 1 2\n9 1 3\n", 3, "no row 3"),
    (RAIL.replace("3 5", "4 5"), 1, "no column covers row 4"),
    (GAP.replace("7 3 4", "7 -3 4"), 5, "the weight -3 is negative"),
    (GAP.replace("10 8", "10 \u22128"), 6, "the capacity -8 is negative"),
    (GAP.replace("10 8", "3 4"), 4, "job 1 is too heavy"),
    (TSP.replace(": TSP", ": ATSP"), 2, "asymmetric"),
    (TSP.replace(": TSP", ": CVRP"), 2, "TYPE is 'CVRP'"),
    (TSP.replace(": 4", ": 2"), 3, "at least 3"),
    (TSP.replace(": 4", ":"), 3, "DIMENSION must be one number"),
    (TSP.replace("EUC_2D", "SPECIAL"), 4, "EDGE_WEIGHT_TYPE is 'SPECIAL'"),
    (TSP.replace("3 3 4", "2 3 4"), 8, "city 2 appears a second time"),
    (TSP.replace("3 3 4", "5 3 4"), 8, "no city 5"),
    (TSP.replace("EOF", "5 1 1"), 10, "holds 15 numbers"),
    (TSP + TSP, 12, "TYPE appears a second time"),
    ("NAME: a\nTYPE: TSP\n", 2, "no DIMENSION"),
    (EXPLICIT.replace("8 9 5 0", "8 7 5 0"), 8, "asymmetric: 9 from city 2 to 4, but 7 back"),
    (EXPLICIT.replace("FULL_MATRIX", "FUNCTION"), 5, "EDGE_WEIGHT_FORMAT is 'FUNCTION'"),
    ("Dear reader,\nhello\n", 1, "no line holds only numbers"),
]


@pytest.mark.parametrize(("text", "line", "cause"), FAULTS, ids=[ascii(f[2]) for f in FAULTS])
def test_a_fault_is_reported_with_its_place(save, text, line, cause):
    path = save(text.replace("\n", "\r\n"))
    with pytest.raises(ReadError, match=re.escape(cause)) as caught:
        oracles.read(path)
    assert str(caught.value).startswith(f"{path}, line {line}: ")


@pytest.mark.parametrize(("last", "cause"), [("0", "no column 0"), ("x", "found 'x'")])
def test_lines_are_counted_through_a_long_file(save, last, cause):
    columns = 100_000
    text = f"title\n1 {columns}\n" + "1234 # cost\n" * columns + f"1\n{last}\n"
    with pytest.raises(ReadError, match=f"line {columns + 4}: .*{cause}"):
        oracles.read(save(text))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b" \n\n", "empty"),
        (bytes(range(256)), "binary data"),
        (SCP.encode("utf-16")[:-1], "damaged UTF-16"),
        (gzip.compress(SCP.encode())[:-9], "damaged gzip"),
        (gzip.compress(SCP.encode())[:10] + b"\xff" * 20, "damaged gzip"),
        (gzip.compress(SCP.encode())[:-8] + bytes(8), "damaged gzip"),
        (gzip.compress(gzip.compress(SCP.encode())), "more than once"),
        (bz2.compress(SCP.encode()), "bzip2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_text(save, content, cause):
    with pytest.raises(ReadError, match=f"input.txt.*{cause}"):
        oracles.read(save(content))


def test_a_path_that_is_not_a_file(tmp_path):
    with pytest.raises(ReadError, match="folder"):
        oracles.read(tmp_path)
    with pytest.raises(ReadError, match="not a valid file name"):
        oracles.read("a\0b")
    with pytest.raises(ValueError, match=r"gone\\x1b: no such file") as caught:
        oracles.read(tmp_path / "gone\x1b")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_on_size(save, monkeypatch, pack):
    monkeypatch.setattr(text_module, "MOST_BYTES", 2**20)
    with pytest.raises(ReadError, match="over the limit of 1 MiB"):
        oracles.read(save(pack(SCP.encode() + b" " * 2**20)))


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("scp", SCP.replace("3 5", "1e12 5", 1)),
        ("scp", SCP.replace("3 5", "3 1e12", 1)),
        ("rail", RAIL.replace("3 5", "1e12 5")),
        ("rail", RAIL.replace("3 5", "3 1e12")),
        ("gap", GAP.replace("2 3", "1e12 1e150")),
        ("mmcf", MMCF.replace("3 3 2", "1e12 3 2")),
        ("mmcf", MMCF.replace("3 3 2", "3 1e12 2")),
        ("mmcf", MMCF.replace("3 3 2", "3 3 1e12")),
        ("uc", UC.replace('periods": 2', 'periods": 1e12')),
        ("tsp", TSP.replace(": 4", ": 1e12")),
        ("tsp", EXPLICIT.replace(": 4", ": 1e12").replace("FULL_MATRIX", "UPPER_ROW")),
    ],
)
def test_an_absurd_header_allocates_nothing(save, format, text):
    path = save(text)
    tracemalloc.start()
    try:
        with pytest.raises(ReadError, match="1000000000000"):
            oracles.read(path, format)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_an_ambiguous_file_needs_a_hint_or_a_choice(save):
    text = "1 2\n5 1 2 1 2\n"
    with pytest.raises(ReadError, match="ambiguous: the file is valid as scp and as gap"):
        oracles.read(save(text))
    assert isinstance(oracles.read(save(text), "gap"), oracles.AssignmentDual)
    assert isinstance(oracles.read(save(text, "scp.GAP.gz")), oracles.AssignmentDual)
    assert isinstance(oracles.read(save(text, "SCPa1.txt")), oracles.CoveringDual)


def test_a_file_that_fits_no_layout(save):
    with pytest.raises(ReadError, match=r"as scp, line 5: .* row 3 of 3; as rail, .*; as gap, "):
        oracles.read(save(SCP[:-2]))
    with pytest.raises(ReadError, match=r"line 5: the file ends inside row 3 of 3 \(read as scp"):
        oracles.read(save(SCP[:-2], "scp9.txt"))


@pytest.mark.parametrize(("sense", "best"), [("min", min), ("max", max)])
@pytest.mark.parametrize("line_end", ["\n", " "])
def test_choosing_from_a_gap_collection(save, sense, best, line_end):
    path = save(f"2\n1 1\n4\n2\n3\n{GAP}".replace("\n", line_end))
    with pytest.raises(ReadError, match=r"holds 2 instances: choose one .* instance .* sense"):
        oracles.read(path)
    with pytest.raises(ReadError, match="no instance 3: the file holds 2"):
        oracles.read(path, instance=3)
    assert oracles.read(path, instance=1).dim == 1
    dual = oracles.read(path, instance=2, sense=sense)
    assert dual.sense == sense
    assert_dual_is(
        dual, 3, lambda x: brute_force.assignment(JOB_COSTS, WEIGHTS, CAPACITIES, x, best)
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"format": "csv"}, "one of scp, rail, tsp, gap"),
        ({"instance": 0}, "instance must be an integer of at least 1"),
        ({"instance": 2}, "no instance 2"),
        ({"sense": "up"}, "'min' or 'max'"),
        ({"sense": "max"}, "does not apply"),
    ],
)
def test_bad_options(save, options, cause):
    with pytest.raises(ValueError, match=cause):
        oracles.read(save(SCP), **options)


def assert_read_or_refused(path, format):
    try:
        dual = oracles.read(path, format)
    except ReadError as error:
        assert str(error).startswith(str(path))
        assert str(error).isprintable()
    else:
        value, subgradient = dual(np.linspace(1, 30, dual.dim))
        assert np.isfinite(value)
        assert subgradient.shape == (dual.dim,)
        if isinstance(dual, oracles.NetworkDual | oracles.UnitCommitmentDual):
            assert np.isfinite(subgradient).all()  # flows and power need not be whole
        else:
            assert (subgradient == np.round(subgradient)).all()


WORDS = st.one_of(
    st.integers(-1, 7).map(str),
    st.sampled_from(["", "0.5", "1e12", "1e150", "-1e150", "1e-320", "4294967297", "inf", "#"]),
    st.sampled_from([*(TSP + EXPLICIT).split(), "GEO", "ATT", "UPPER_ROW", "XRAY1", "2 2", "\n"]),
    st.text(max_size=3),
)


@every_sample
@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.integers(0, 99), WORDS), min_size=1, max_size=3))
def test_mutated_words(save, sample, edits):
    parts = re.split(r"(\s+)", sample.text)
    for place, word in edits:
        parts[2 * place % (len(parts) + 1)] = word
    path = save("".join(parts))
    for format in (None, sample.format):
        assert_read_or_refused(path, format)


@every_sample
@settings(max_examples=60)
@given(
    variant=st.sampled_from(["clean", "utf-16", "utf-16-le", "gzip"]),
    place=st.integers(0, 400),
    removed=st.integers(0, 3),
    inserted=st.binary(max_size=3),
)
def test_mutated_bytes(save, sample, variant, place, removed, inserted):
    data = save(VARIANTS[variant](sample.text)).read_bytes()
    place %= len(data)
    assert_read_or_refused(save(data[:place] + inserted + data[place + removed :]), None)
