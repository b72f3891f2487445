"""SMPS files, against scenarios that are written out by hand."""

import gzip

import numpy as np
import pytest

import oracles
from benchmarks.truth.stochastic_programs import side_by_side
from tests.oracles.highs import optimum
from tests.oracles.smps_files import CORE, OPTIMUM, STOCH, TIME, write

INF = np.inf


def shop(want=10, width=4, gain=5, use=1, z_use=0, least=0, most=40, constant=3):
    matrix = [[1, 0, 0], [-use, 1, z_use], [0, 1, 1]]
    limits = [-INF, -INF, want], [50, 0, want + width], [0, least, 0], [INF, most, INF]
    return oracles.Mip([2, -gain, 7], matrix, *limits, offset=constant)


def value(path):
    model = oracles.read(path).model
    return optimum(model) + model.offset


# The lines of a stoch file, and each scenario's probability and how it differs from the core.
FORMS = {
    "no period": ("INDEP DISCRETE\n RHS WANT 5 .5\n RHS WANT 9 .5", [{"want": 5}, {"want": 9}]),
    "add": ("INDEP DISCRETE ADD\n B WANT -5 .5\n B WANT 9 .5", [{"want": 5}, {"want": 19}]),
    "multiply": ("INDEP DISCRETE MULTIPLY\n Y COST 2 .5\n Y COST 1 .5", [{"gain": 10}, {}]),
    "range": ("INDEP DISCRETE\n R WANT 9 .5\n R WANT -1 .5", [{"width": 9}, {"width": 1}]),
    "bound": ("INDEP DISCRETE\n UP BND Y 3 LATER .5\n UP Y 8 .5", [{"most": 3}, {"most": 8}]),
    "constant": (
        "INDEP DISCRETE\n B COST -9 .5\n B COST 1 .5",
        [{"constant": 9}, {"constant": -1}],
    ),
    "new entry": ("INDEP DISCRETE\n Z USE -1 .5\n Z USE 0 .5", [{"z_use": -1}, {}]),
    "a range and its side": (
        "INDEP DISCRETE\n B WANT 5 .5\n R WANT 1 .5\n B WANT 9 .5\n R WANT 7 .5",
        [{"want": want, "width": width} for want in (5, 9) for width in (1, 7)],
    ),
    "a block inherits from its first outcome": (
        "BLOCKS DISCRETE\n BL A LATER .5\n B WANT 20\n X USE -2\n BL A LATER .5\n B WANT 30",
        [{"want": 20, "use": 2}, {"want": 30, "use": 2}],
    ),
    "a scenario inherits from its parent": (
        "SCENARIOS\n SC A 'ROOT' .25 NOW\n Y COST -9 WANT 1\n SC B A .25 LATER\n FX BND Y 2\n"
        " SC C B .25 LATER\n B WANT 1\n SC D ROOT .25 LATER",
        [{"gain": 9}, *({"gain": 9, "least": 2, "most": 2, "want": w} for w in (10, 1)), {}],
    ),
    "two sections": (
        "BLOCKS DISCRETE ADD\n BL A LATER 1\n B WANT 2\nindep discrete\n X USE -2 .5\n X USE -3 .5",
        [{"want": 12, "use": 2}, {"want": 12, "use": 3}],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_scenarios_that_it_means(tmp_path, form):
    lines, changes = FORMS[form]
    count = len(changes)
    ties = [(0, 0, k) for k in range(count)]
    expected = side_by_side([shop(**own) for own in changes], np.full(count, 1 / count), ties)
    assert value(write(tmp_path, f"STOCH shop\n{lines}\nENDATA")) == pytest.approx(expected)


def test_any_file_or_a_list_finds_the_others(tmp_path):
    (tmp_path / "a.MPS").write_text(CORE)
    (tmp_path / "a.time.gz").write_bytes(gzip.compress(TIME.encode()))
    (tmp_path / "a.stoch").write_text(STOCH)
    (tmp_path / "random").write_text(STOCH)
    (tmp_path / "b.smps").write_text("random\na.MPS\n\na.time.gz\n")
    for name in ("a.MPS", "a.time.gz", "a.stoch", "b.smps"):
        assert value(tmp_path / name) == pytest.approx(OPTIMUM)


def test_periods_may_be_explicit(tmp_path):
    rows, columns = " WANT B\n ROOM A\n USE B\n COST A", " Z B\n Y B\n X A"
    time = f"TIME\nPERIODS EXPLICIT\n A\n B\nROWS\n{rows}\nCOLUMNS\n{columns}\nENDATA"
    assert value(write(tmp_path, STOCH.replace("LATER", "B"), time=time)) == pytest.approx(OPTIMUM)


def test_the_fixed_format_allows_spaces_in_names(tmp_path):
    def line(name, row, number="", period="", probability=""):
        return f"    {name:10}{row:10}{number:15}{period:10}{probability}\n"

    time = (
        f"TIME\nPERIODS\n{line('X', 'COST', '', 'STAGE 1')}{line('Y', 'USE', '', 'STAGE 2')}ENDATA"
    )
    pairs = ("10", ".5"), ("20", ".3"), ("30", ".2")
    lines = "".join(line("B", "WANT", want, "STAGE 2", chance) for want, chance in pairs)
    path = write(tmp_path, f"STOCH\nINDEP         DISCRETE\n{lines}ENDATA", time=time)
    assert value(path) == pytest.approx(OPTIMUM)


def test_rounded_probabilities_are_used_as_written(tmp_path):
    path = write(tmp_path, STOCH.replace("0.2\n", "0.201\n"))
    assert "sum to 1.001" in oracles.read(path).warnings[0]
    assert value(path) == pytest.approx(OPTIMUM - 5 * 0.001 * 30)


def test_three_stages_share_what_they_cannot_tell_apart(tmp_path):
    time = TIME.replace("ENDATA", " Z WANT LAST\nENDATA")
    stoch = "INDEP DISCRETE\n X USE -1 .5\n X USE -2 .5\n B WANT 10 .5\n B WANT 13 .5\nENDATA"
    models = [shop(want, use=use) for use in (1, 2) for want in (10, 13)]
    ties = [(0, 0, 1), (0, 0, 2), (0, 0, 3), (1, 0, 1), (1, 2, 3)]
    path = write(tmp_path, stoch, time=time)
    assert len(oracles.read(path).model.cost) == 1 + 2 + 4
    assert value(path) == pytest.approx(side_by_side(models, np.full(4, 0.25), ties))


@pytest.mark.parametrize(
    ("ending", "old", "new", "line", "cause"),
    [
        ("sto", "DISCRETE", "NORMAL", 2, "must be DISCRETE"),
        ("sto", "INDEP DISCRETE", "CHANCE", 2, "CHANCE cannot be read"),
        ("sto", "B WANT 20", "Q WANT 20", 4, "no column 'Q'"),
        ("sto", "B WANT 20", "B WENT 20", 4, "no row 'WENT'"),
        ("sto", "20 LATER", "20 NEVER", 4, "no period 'NEVER'"),
        ("sto", "0.3", "-0.3", 4, "from 0 to 1"),
        ("sto", "0.3", "0.1", 3, "sum to 0.8"),
        ("sto", "WANT", "ROOM", 4, "belongs to the period 'NOW'"),
        ("sto", "ENDATA", "", 5, "before ENDATA"),
        ("sto", "ENDATA", "BLOCKS\n BL A LATER 1\n B WANT 1\nENDATA", 8, "already random"),
        ("sto", "ENDATA", "SCENARIOS\n SC A B 1 LATER\nENDATA", 7, "the parent 'B'"),
        ("tim", "Y USE", "W USE", 4, "no column 'W'"),
        ("tim", "Y USE", "Y WANT", 4, "of an earlier one"),
        ("tim", " Y USE LATER\n", "", 4, "two or more periods"),
    ],
)
def test_the_rest_is_refused_by_file_and_line(tmp_path, ending, old, new, line, cause):
    path = write(tmp_path).with_suffix(f".{ending}")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(oracles.ReadError, match=cause) as caught:
        oracles.read(path.with_suffix(".cor"))
    assert (caught.value.file, caught.value.line) == (str(path), line)


def test_a_missing_file_is_named(tmp_path):
    write(tmp_path).with_suffix(".tim").unlink()
    with pytest.raises(oracles.ReadError, match=r"shop\.tim is not beside it"):
        oracles.read(tmp_path / "shop.sto")


def test_too_many_scenarios_are_counted_and_can_be_sampled(tmp_path):
    elements = "B WANT", "Y COST", "Z COST", "X USE"
    lines = "".join(f" {element} {k} .01\n" for element in elements for k in range(100))
    program = oracles.read(write(tmp_path, f"INDEP DISCRETE\n{lines}ENDATA"))
    assert program.count == 10**8
    with pytest.raises(ValueError, match="--sample"):
        program.benders()
    first, again, other = (program.sample(2000, seed).model.row_lb for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
    assert first[2::2].mean() == pytest.approx(49.5, abs=2.0)
