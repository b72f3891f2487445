"""Models whose names look like keywords, numbers or comments, and rarer forms of the formats."""

import re

import pytest

import oracles
from oracles import Mip, ReadError
from tests.oracles import samples
from tests.oracles.models import DEC, INF, LP, MODEL, MPS
from tests.oracles.readers import other_programs
from tests.oracles.readers.other_programs import KEYWORDS, READERS, WRITERS, entries

WORDS = [case(word) for word in KEYWORDS.split() for case in (str.lower, str.upper, str.title)]


def read(path):
    return oracles.read(path, coupling="*").model


def attempt(reader, path):
    try:
        return entries(reader(path))
    except (OSError, ValueError):
        return None


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("write", WRITERS)
def test_what_another_program_wrote_is_read_entry_by_entry(tmp_path, write, suffix):
    """Some names make a file invalid. It may be refused only if HiGHS and SCIP miss it too."""
    path, right = tmp_path / f"model{suffix}", 0
    for seed in range(40):
        meant = entries(write(other_programs.awkward_model(seed), path))
        found = attempt(read, path)
        right += found == meant
        if found != meant:
            assert found is None, seed
            assert all(attempt(reader, path) != meant for reader in READERS), seed
    assert right >= 30


def renamed(text, old, new):
    return re.sub(rf"\b{old}\b", lambda _: new, text)


@pytest.mark.parametrize(
    "text",
    [
        "Minimize\n X + 2 y\nSubject To\n X + y >= 1\n y - X <= 9\nGenerals\n X\nEnd",
        "Minimize\n X +2 y\nSubject To\n X +1 y >= 1\n y -1 X <= 9\nGenerals\n X\nEnd",
        "min\n X\n + 2 y\nst\n X\n + y >= 1\n y - X <= 9\nbounds\n X >= 0\ngen\n X\nend",
        "min\n obj: 2 y + 1\n X\ns.t.\n y + 1\n X >= 1\n y -\n X <= 9\ngeneral\n X\nend",
    ],
)
def test_any_keyword_is_a_variable_where_the_grammar_needs_one(save, text):
    for word in WORDS:
        model = Mip([1, 2], [[1, 1], [-1, 1]], [1, -INF], [INF, 9], 0, None, [1, 0])
        model.column_names[:] = word, "y"
        assert entries(read(save(renamed(text, "X", word)))) == entries(model), word


def test_an_objective_of_one_keyword(save):
    for word in WORDS:
        model = read(save(f"Minimize\n {word}\nSubject To\n c: {word} >= 1\nEnd"))
        assert (model.sense, model.column_names, list(model.cost)) == ("min", [word], [1])


@pytest.mark.parametrize("text", [LP, MPS, MPS.replace(" rhs", "")], ids=["lp", "mps", "no sets"])
def test_any_keyword_names_a_row_in_the_model_and_in_its_blocks(save, text):
    for word in [
        *WORDS,
        "BLOCK",
        "block",
        "nblocks",
        "NBLOCKS",
        "masterconss",
        "staticvars",
        "2nd",
    ]:
        dec = save(renamed(DEC, "left", word), "blocks")
        split = oracles.read(save(renamed(text, "left", word)), dec=dec)
        assert entries(split.model) == entries(MODEL), word
        assert (split.lagrangian().row_names, split.warnings) == (["kite"], []), word


@pytest.mark.parametrize("old", ["extra", "a", "kite", "gain", "rhs", "set", "m", "two"])
def test_any_word_is_a_name_in_mps(save, old):
    for word in {*WORDS[1::3], *other_programs.ODD.split()}:
        model = read(save(renamed(MPS, old, word)))
        if old in MODEL.column_names:
            model.column_names[model.column_names.index(word)] = old
        assert entries(model) == entries(MODEL), word


@pytest.mark.parametrize(
    "text",
    [
        MPS.replace(
            "RHS\n", "  * the kite holds 2\n  *note\n  * a kite 1\n*a kite 1\nRHS\n  * kite 9 now\n"
        ),
        "  " + MPS.replace("RHS\n", "*a kite 1\nRHS\n").replace("\n", "\n  "),
        MPS.replace("a kite 1", "a kite 1 $one 2").replace("left 3 right 4", "left 3 right 4 $x"),
        MPS.replace("L left", "L left $first").replace("set c", "set c $whole"),
        MPS.replace("ROWS", "ROWS $ all four").replace("RHS", "RHS rhs"),
        MPS.replace("left 3", "left 0.3D+01").replace("right 4", "right 40.d-1"),
        MPS.replace(" L kite", "USERCUTS\n L kite").replace(" m 'M", " 'M"),
        MPS.replace("gain", "ROWS").replace("OBJSENSE", "OBJNAME\n ROWS\nOBJSENSE"),
        MPS.replace("ENDATA", "SOS\nQUADOBJ\nENDATA"),
        LP.replace(" kite", "User Cuts\n kite"),
        LP.replace("End", "SOS\nGeneral Constraints\nSemi-Continuous\nEnd\n-----"),
        LP.replace("Maximize", "Min cost, by Al\nMax profit\nMaximize\\ the gain"),
    ],
)
def test_rarer_forms(save, text):
    assert entries(read(save(text))) == entries(MODEL)


def test_a_repeated_row_name_keeps_both_rows(save):
    split = oracles.read(save(LP.replace("right", "left")), coupling="kite")
    assert entries(split.model) == entries(MODEL)
    assert split.warnings == [
        "rows that repeat a name (1) get a new one: the second 'left' is 'left2'"
    ]


def test_static_variables_are_the_masters(save):
    split = oracles.read(save(LP), dec=save(DEC + "STATICVARS\nextra\na\n", "blocks"))
    assert "keeps 1 variable, such as 'a'" in "".join(split.warnings)


@pytest.mark.parametrize("word", ["bin", "gen", "end", "End", "sos", "st", "bounds"])
def test_a_list_that_is_not_indented_as_pulp_writes_it(save, word):
    model = read(save(renamed(LP.replace(" a b c d", "a\nb\nc\nd"), "b", word)))
    assert list(model.integrality) == [1, 1, 1, 1, 0] and list(model.ub) == [1] * 5


def test_a_list_that_can_be_read_in_two_ways_is_refused(save):
    with pytest.raises(ReadError, match="line 11: 'Generals' is both a keyword and a variable"):
        read(save(renamed(LP.replace(" a b c d", "a\nb\nc\nd"), "b", "Generals")))


@pytest.mark.parametrize("sample", samples.SAMPLES.values(), ids=samples.SAMPLES)
@pytest.mark.parametrize("title", ["Cross_section study", "Rows", "Min cost\nSt. Louis"])
def test_a_title_does_not_choose_the_format(save, sample, title):
    samples.assert_dual_is(oracles.read(save(f"{title}\n{sample.text}")), sample.dim, sample.value)
