"""MPS, LP and .dec files."""

import gzip
import io
import re

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bundle
import oracles
from oracles import Mip, ReadError
from tests.oracles.models import BOUND, DEC, INF, LP, MODEL, MPS
from tests.oracles.readers import test_readers

both_formats = pytest.mark.parametrize("text", [LP, MPS], ids=["lp", "mps"])
every_file = pytest.mark.parametrize("text", [LP, MPS, DEC], ids=["lp", "mps", "dec"])
STRUCTURE = "2 blocks of up to 1 row and 2 columns, 1 coupling row, 1 column in no block"
# Names may hold #, % and /, so these formats have comment marks of their own.
VARIANTS = {name: vary for name, vary in test_readers.VARIANTS.items() if name != "comments"}


def contents(model):
    """The model's numbers, by name where the order may differ."""
    rows, columns = np.argsort(model.row_names), np.argsort(model.column_names)
    by_column = [model.cost, model.lb, model.ub, model.integrality]
    return (
        (model.sense, model.offset, model.matrix.toarray()[rows][:, columns].tolist()),
        (np.array([model.row_lb, model.row_ub])[:, rows].tolist()),
        (np.array(by_column)[:, columns].tolist()),
    )


def assert_is_the_sample(split):
    assert sorted(name.lower() for name in split.model.column_names) == MODEL.column_names
    assert (split.structure, split.warnings) == (STRUCTURE, [])
    assert contents(split.model) == contents(MODEL)


def read(save, text, **options):
    return oracles.read(save(text), **(options or {"coupling": "*"}))


@both_formats
@pytest.mark.parametrize("vary", VARIANTS.values(), ids=VARIANTS)
def test_files_as_people_save_them(save, text, vary):
    assert_is_the_sample(read(save, vary(text), dec=save(vary(DEC), "blocks")))


@both_formats
@pytest.mark.parametrize("encodings", [("utf-8", "cp1252"), ("cp1252", "utf-16")])
def test_names_match_across_encodings(save, text, encodings):
    pairs = zip((text, DEC), encodings, strict=True)
    model, dec = (part.replace("kite", "Zürich").encode(encoding) for part, encoding in pairs)
    split = read(save, model, dec=save(dec, "blocks"))
    assert (split.lagrangian().row_names, split.warnings) == (["Zürich"], [])


@pytest.mark.parametrize(
    "text",
    [
        "Max flow, or so\n" + LP.replace("\n", " \\ End 3\n"),
        LP.replace(" + ", "\n+\n").replace(": ", ":\n").replace(" <= ", "\n<=\n"),
        re.sub(r"(\d) ([a-e])", r"\1\2", LP).replace(" + ", "+").replace(" <= ", "<"),
        LP.replace("Maximize\n", "max")
        .replace("Subject To\n", "s.t.")
        .replace("Binaries\n", "bin"),
        LP.replace("2 a + 2 b <= 3", "a + 2 b + a + 1 =< 4"),
        LP.replace("2 a + 2 b <= 3", "3 >= 2 a + 2 b").replace("extra <= 1", "1 >= extra >= 0"),
        LP.replace("Binaries", " a <= 1\nGenerals\n a\nsemi\nBinary") + "End\n",
        MPS.replace("\n", "\n* ROWS\n").replace("left 2\n", "left 2 $ a note\n"),
        MPS.replace("OBJSENSE\n MAX", "OBJSENSE MAXIMIZE").replace("\n ", "\n"),
        "OBJSENSE\n MAX\n" + MPS.replace("OBJSENSE\n MAX\n", ""),
        MPS.replace(" rhs", "").replace(" set", ""),
        MPS.replace("BV set c", "BV set c 1").replace("BV set d", "BV d 1"),
    ],
)
def test_other_spellings(save, text):
    assert_is_the_sample(read(save, text, coupling="kite"))


@both_formats
def test_standard_input(save, monkeypatch, text):
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    assert_is_the_sample(oracles.read("-", dec=save(DEC)))
    monkeypatch.setattr("sys.stdin", io.StringIO(DEC))
    assert_is_the_sample(oracles.read(save(text), "mps", dec="-"))


@pytest.mark.parametrize(
    ("model", "dec"),
    [("a.lp", "a.dec"), ("A.LP", "A.DEC"), ("a.1.lp.gz", "a.1.dec.gz"), ("a.lp", "a.lp.dec")],
)
def test_a_dec_file_beside_the_model_is_found(tmp_path, model, dec):
    (tmp_path / model).write_bytes(gzip.compress(LP.encode()))
    assert oracles.read(tmp_path / model).origin is not None
    (tmp_path / dec).write_text(DEC)
    assert oracles.read(tmp_path / model).origin is None
    assert_is_the_sample(oracles.read(tmp_path / model))


@both_formats
def test_the_plain_reader_gives_the_model_alone(save, text):
    model = oracles.read_mip(save(text))
    assert isinstance(model, oracles.Mip)
    assert_is_the_sample(oracles.decompose(model, "kite"))
    with pytest.raises(ReadError, match="sense 'min' does not apply"):
        oracles.read_mip(save(text), sense="min")


def test_the_plain_reader_takes_a_sense_and_tells_what_it_assumes(save):
    assert oracles.read_mip(save(MPS.replace("OBJSENSE\n MAX\n", "")), sense="max").sense == "max"
    with pytest.warns(UserWarning, match="left"):
        oracles.read_mip(save(LP.replace("right", "left")))


def test_options_that_do_not_fit(save):
    with pytest.raises(ValueError, match="not both"):
        read(save, LP, dec="a.dec", coupling="kite")
    with pytest.raises(ReadError, match="do not apply"):
        read(save, test_readers.SCP)
    with pytest.raises(ReadError, match="sense 'min' does not apply"):
        read(save, MPS, coupling="kite", sense="min")
    silent = MPS.replace("OBJSENSE\n MAX\n", "")
    assert read(save, silent).sense == "min"
    assert_is_the_sample(read(save, silent, coupling="kite", sense="max"))


def write_with_highs(path):
    path.with_name("source.lp").write_text(LP)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path.with_name("source.lp")))
    highs.writeModel(str(path))


def sample_in(a, b, c, d, extra):
    rows = {"left": 2 * a + 2 * b <= 3, "right": 2 * c + 2 * d <= 4}
    return 5 * a + 3 * b + 4 * c + 4 * d - 5 * extra, rows | {"kite": a + b + c + d - extra <= 2}


def write_with_scip(path):
    model = pytest.importorskip("pyscipopt").Model()
    gain, rows = sample_in(*(model.addVar(x, "B") for x in "abcd"), model.addVar("extra", ub=1))
    model.setObjective(gain + 10, "maximize")
    for name, row in rows.items():
        model.addCons(row, name)
    model.writeProblem(str(path), verbose=False)


def write_with_pulp(path):
    pulp = pytest.importorskip("pulp")
    model, new = pulp.LpProblem("two", pulp.LpMaximize), pulp.LpVariable
    gain, rows = sample_in(*(new(x, cat="Binary") for x in "abcd"), new("extra", 0, 1))
    model += gain + 10 * new("one", 1, 1)  # PuLP leaves a constant out of its files
    for name, row in rows.items():
        model += row, name
    (model.writeLP if path.suffix == ".lp" else model.writeMPS)(str(path))


def write_with_pyomo(path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x, model.extra = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    gain, rows = sample_in(*model.x.values(), model.extra)
    model.gain = pyo.Objective(expr=gain + 10, sense=pyo.maximize)
    for name, row in rows.items():
        model.add_component(name, pyo.Constraint(expr=row))
    model.write(str(path), io_options={"symbolic_solver_labels": True})


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize(
    "write", [write_with_highs, write_with_scip, write_with_pulp, write_with_pyomo]
)
def test_files_as_other_programs_write_them(tmp_path, write, suffix):
    path = tmp_path / f"model{suffix}"
    write(path)
    row = r"c_u_\1_" if write is write_with_pyomo else r"\1"
    path.with_suffix(".dec").write_text(re.sub("(left|right|kite)", row, DEC))
    for coupling in (None, "*kite*"):
        result = bundle.solve_dual(oracles.read(path, coupling=coupling).lagrangian())
        assert result.bound == pytest.approx(BOUND, rel=1e-6)


@pytest.mark.parametrize("name", ["N1C1W4_M.lp", "TEST0055.lp", "exp-1-500-5-5.mps", "noswot.mps"])
def test_public_files_read_as_highs_reads_them(instances, name):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(instances / "dec" / name))
    assert contents(oracles.read(instances / "dec" / name).model) == contents(Mip.from_highs(highs))


def test_ranges_and_bounds_in_mps(save):
    text = (
        "OBJNAME o\nROWS\n N spare\n N o\n L l\n G g\n E up\n E down\nCOLUMNS\n"
        " m 'MARKER' 'INTORG'\n bare o 1\n low l 1\n m 'MARKER' 'INTEND'\n"
        + "".join(f" {name} spare 1\n" for name in ("fr", "mi", "fx", "neg", "ui"))
        + "RHS\n r l 5 g 5\n r up 5 down 5\n second l 9\nRANGES\n r l -2 g 2\n r up 2 down -2\n"
        "BOUNDS\n LO b low 2\n FR b fr\n MI b mi\n FX b fx 3\n UP b neg -1\n UI b ui 1e30\nENDATA"
    )
    split = read(save, text)
    model = split.model
    assert (list(model.row_lb), list(model.row_ub)) == ([-INF, 3, 5, 5, 3], [INF, 5, 7, 7, 5])
    assert list(model.lb) == [0, 2, -INF, -INF, 3, -INF, 0]
    assert list(model.ub) == [1, INF, INF, INF, 3, -1, INF]
    assert (list(model.integrality), model.cost[0]) == ([1, 1, 0, 0, 0, 0, 1], 1)
    assert re.search("several sets.*taken as binary.*negative upper", " ".join(split.warnings))


def test_fixed_mps_may_have_spaces_in_names(save):
    text = (
        "NAME\nROWS\n N  COST\n G  ROW 1\nCOLUMNS\n"
        "    X 1       COST               2.0   ROW 1              3.0\n"
        "RHS\n              ROW 1              6.0\nENDATA\n"
    )
    split = read(save, text, dec=save("NBLOCKS 1\nBLOCK 1\nROW 1", "blocks"))
    assert split.model.column_names == ["X 1"]
    assert contents(split.model) == contents(Mip([2], [[3]], 6))


def test_rows_bounds_and_names_in_lp(save):
    text = (
        "min\nst\n -1 <= x[1,a-b] - gen + 1 <= 4\n c1: 0 >= -1\n gen + inflow = 2\n"
        " bounds: st - - 2e1e >= -inf\n 7-up: >= -3\n"
        "bounds\n gen free\n -Infinity <= inflow <= +INF\n st = 3\n e >= -2\n"
        "general\n gen\nend"
    )
    model = read(save, text).model
    assert model.row_names == ["c1_", "c1", "c3", "bounds", "7-up"]
    assert model.column_names == ["x[1,a-b]", "gen", "inflow", "st", "e"]
    assert (list(model.row_lb), list(model.row_ub)) == (
        [-2, -INF, 2, -INF, -INF],
        [3, 1, 2, INF, 3],
    )
    assert (list(model.lb), list(model.ub)) == ([0, -INF, -INF, 3, -2], [INF, INF, INF, 3, INF])
    assert (model.matrix[3, 4], list(model.integrality)) == (20, [0, 1, 0, 0, 0])


@pytest.mark.parametrize(
    ("dec", "warning"),
    [
        ("\\ blocks\n" + DEC.replace("\n", " \\ BLOCK 7\n"), ""),
        (DEC.replace("\n", " "), ""),
        (DEC.replace("PRESOLVED\n0", "PRESOLVED 1"), ""),
        (DEC.replace("BLOCK 2", "BLOCKCONSS 0"), ""),
        (DEC + "MASTERVARS\nextra\nBLOCKVARS 1\na\nLINKINGVARS\nc\n", ""),
        (DEC + "MASTERVARS\na\n", "1 variable, such as 'a'"),
        (DEC.replace("kite\n", ""), "leaves out 1 row, such as 'kite'"),
    ],
)
def test_dec_sections(save, dec, warning):
    split = read(save, LP, dec=save(dec, "blocks"))
    assert split.structure == STRUCTURE
    assert warning in "".join(split.warnings) and bool(warning) == bool(split.warnings)


def test_unlisted_rows_may_join_their_block(save):
    text = LP.replace("Bounds", " more: a - b >= 0\nBounds")
    for default, rows in ((1, ["kite", "more"]), (0, ["kite"])):
        split = read(save, text, dec=save(f"CONSDEFAULTMASTER {default}\n{DEC}", "blocks"))
        assert split.lagrangian().row_names == rows


@pytest.mark.parametrize("listed", ["", "LINKINGVARS\nextra\n"])
def test_a_linking_variable(save, listed):
    """`extra` makes room in both knapsacks too, and at 1 allows 5 + 4 + 4, for a price of 2."""
    text = (
        LP.replace("<= 3", "- extra <= 3").replace("<= 4", "- 2 extra <= 2").replace("5 ex", "2 ex")
    )
    split = read(save, text, dec=save(DEC + listed, "blocks"))
    result = bundle.solve_dual(split.lagrangian())
    assert result.problem.row_names == ["kite", "extra@1", "extra@2"]
    assert "1 linking variable" in split.structure
    assert result.bound == pytest.approx(5 + 4 + 4 - 2 + 10, rel=1e-6)
    assert split.named_primal(result.primal)["extra"] == pytest.approx(1, abs=1e-4)


FAULTS = [
    (MPS, "a kite 1", "a kites 1", 12, "no row 'kites'"),
    (MPS, "a kite 1", "a kite 1,5", 12, "decimals with a point"),
    (MPS, "a kite 1", "a kite nan", 12, "expected a number"),
    (MPS, "a kite 1", "a kite 1e15", 12, "below 1e+15"),
    (MPS, "a kite 1", "a kite", 12, "in COLUMNS, expected"),
    (MPS, "a kite 1", "a left 1", 12, "second entry"),
    (MPS, "rhs kite", "rhs left", 23, "second entry in RHS"),
    (MPS, "L right", "L left", 7, "second time"),
    (MPS, "L right", "X right", 7, "N, L, G or E"),
    (MPS, " MAX", " MOST", 3, "MIN or MAX"),
    (MPS, "BV set c", "BV set z", 27, "no column 'z'"),
    (MPS, "BV set c", "SC set c 4", 27, "semi-continuous"),
    (MPS, "BV set c", "LO set a 2", 27, "'a' has the limits [2, 1]"),
    (MPS, "ENDATA", "QUADOBJ\n a a 1\nENDATA", 30, "QUADOBJ cannot be used"),
    (MPS, "ENDATA", "ENDATA\nQMATRIX", 31, "QMATRIX cannot be used"),
    (LP, "+ 10", "+ [ a ^ 2 ] / 2", 2, "quadratic"),
    (LP, "2 a + 2 b", "2 a 2 b", 4, "found '2'"),
    (LP, "2 a + 2 b", "2,5 a + 2 b", 4, "decimal point"),
    (LP, "<= 3", "<= 3,5", 4, "decimal point"),
    (LP, "<= 3", "<= 3 c", 4, "the end of the row"),
    (LP, "<= 3", "<= c", 4, "expected a number"),
    (LP, "<= 3", ">= 1e30", 4, "nothing meets"),
    (LP, "2 a + 2 b <= 3", "a = 1 -> b <= 0", 4, "indicator"),
    (LP, "2 a + 2 b", "1 >= 2 a + 2 b", 4, "a range needs"),
    (LP, "2 a + 2 b", "2 a + 1/2", 4, "found '1/2'"),
    (LP, "2 a + 2 b", "2 a + 2 7up", 4, "begin with a digit"),
    (LP, " gain: 5 a", " maximum 5 a", 2, "found '5'"),
    (LP, "End", "General Constraints\n g: a = MAX ( b )\nEnd", 11, "cannot be used"),
    (MPS, " rhs kite 2", " *RHS* kites 2", 23, "no row 'kites'"),
    (MPS, " rhs kite 2", " *RHS* kite 2,5", 23, "decimals with a point"),
    (MPS, " rhs kite 2 gain -10", " rhs kite", 23, "no row 'rhs'"),
    (LP, " extra <= 1", " - extra >= -1", 8, "expected a number"),
    (MPS, "ROWS", "OBJNAME gains\nROWS", 31, "OBJNAME names 'gains'"),
    (LP, "extra <= 1", "extra <= -1", 8, "limits [0, -1]"),
    (LP, "End", "Semi-Continuous\n extra\nEnd", 12, "semi-continuous"),
    (LP, "End", "SOS\n s: S1:: a:1 b:2\nEnd", 11, "'SOS' cannot be used"),
    (LP.replace("extra", "Gen"), " a b c d", "a\nGen\nb", 11, "both a keyword and a variable"),
    (DEC, "right", "rite", 8, "no row 'rite' (did you mean"),
    (DEC.replace("0", "1"), "right", "t_right", 8, "a presolved model's"),
    (DEC, "right", "left", 8, "already in BLOCK 1"),
    (DEC, "BLOCK 2", "BLOCK 3", 7, "no block 3: NBLOCKS is 2"),
    (DEC, "BLOCK 2", "BLOCK 1.5", 7, "whole number"),
    (DEC, "BLOCK 2\nright\nMASTERCONSS\nkite\n", "", 6, "ends after 1 of them"),
    (DEC, "NBLOCKS\n2", "NBLOCKS\n1e12", 4, "1000000000000, too many"),
    (DEC, "NBLOCKS\n2\n", "", 3, "NBLOCKS must come before"),
    (DEC, "PRESOLVED\n0", "PRESOLVED\n2", 2, "0 or 1"),
    (DEC, "kite", "kite\nLINKINGVARS\nz\x9b", 12, r"no variable 'z\x9b'"),
    (DEC, DEC, "hello", 1, "not a .dec file"),
]


@pytest.mark.parametrize(("text", "old", "new", "line", "cause"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_reported_with_its_place(save, text, old, new, line, cause):
    path = save(text.replace(old, new).replace("\n", "\r\n"), "faulty")
    model, dec = (save(LP), path) if "NBLOCKS" in text else (path, save(DEC))
    with pytest.raises(ReadError, match=re.escape(cause)) as caught:
        oracles.read(model, dec=dec)
    assert str(caught.value).startswith(f"{path}, line {line}: ")


@both_formats
def test_every_truncation_is_refused(save, text):
    for word in list(re.finditer(r"\S+", text))[:-1]:
        with pytest.raises(ReadError) as caught:
            read(save, text[: word.end()], format="mps", coupling="*")
        assert 1 <= caught.value.line <= text.count("\n", 0, word.end()) + 1


@every_file
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_on_size(save, monkeypatch, text, pack):
    monkeypatch.setattr(test_readers.text_module, "MOST_BYTES", 2**20)
    path = save(pack(text.encode() + b" " * 2**20), "large")
    model, dec = (save(LP), path) if text is DEC else (path, save(DEC))
    with pytest.raises(ReadError, match=r"large: .*over the limit of 1 MiB"):
        oracles.read(model, dec=dec)


WORDS = st.one_of(
    st.sampled_from(["", "\n", "-1", "0", "0.5", "1e14", "1e400", "-inf", "[", "$", "RANGES"]),
    st.sampled_from((LP + MPS + DEC + "free >= = LINKINGVARS BLOCKVARS FX MI OBJNAME").split()),
    st.text(max_size=3),
)


@every_file
@settings(max_examples=150)
@given(edits=st.lists(st.tuples(st.integers(0, 99), WORDS), min_size=1, max_size=3))
def test_mutated_words(save, text, edits):
    parts = re.split(r"(\s+)", text)
    for place, word in edits:
        parts[2 * place % (len(parts) + 1)] = word
    assert_read_or_refused(save, text, "".join(parts))


@every_file
@settings(max_examples=60)
@given(
    variant=st.sampled_from(["clean", "utf-16", "utf-16-le", "gzip"]),
    place=st.integers(0, 800),
    removed=st.integers(0, 3),
    inserted=st.binary(max_size=3),
)
def test_mutated_bytes(save, text, variant, place, removed, inserted):
    data = save(VARIANTS[variant](text)).read_bytes()
    place %= len(data)
    assert_read_or_refused(save, text, data[:place] + inserted + data[place + removed :])


def assert_read_or_refused(save, text, mutant):
    path = save(mutant, "mutant")
    model, dec = (save(LP), path) if text is DEC else (path, save(DEC))
    try:
        split = oracles.read(model, "mps", dec=dec)
    except ReadError as error:
        assert str(error).isprintable()
    else:
        assert split.lagrangian().coupling.shape[1] >= len(split.model.cost) // 2
