"""Finding a model's blocks, and saving them."""

import numpy as np
import pytest
from scipy import sparse

import bundle
import oracles
from benchmarks.truth import structured_models as models
from benchmarks.truth.structure import is_as_strong
from benchmarks.truth.structured_models import MODELS, scrambled
from oracles.mip.partition import COUPLING
from oracles.structure.search import find_structure

both_forms = pytest.mark.parametrize("scramble", [False, True], ids=["named", "scrambled"])
SHAPES = {
    "many agents": lambda: models.assignment(20, 30),
    "many bins": lambda: models.bin_packing(30, 30),
    "few items": lambda: models.lot_sizing(3, 30),
    "five resources": lambda: models.lot_sizing(10, 12, 5),
    "few goods": lambda: models.multicommodity(20, 3, design=True),
    "many goods": lambda: models.multicommodity(8, 30, design=True),
    "two units": lambda: models.unit_commitment(2, 24),
    "many scenarios": lambda: models.two_stage(20, 10, 4),
    "twenty alike": lambda: models.uniform(20, 40, 40),
}


def assert_keeps_the_blocks(found, natural):
    """Each natural block lies whole in a block of its own, so the bound is no weaker."""
    inner = natural != COUPLING
    pairs = set(zip(natural[inner], found[inner], strict=True))
    assert COUPLING not in found[inner]
    assert len(pairs) == len(set(natural[inner])) == len(set(found[inner]))


@both_forms
@pytest.mark.parametrize("name", MODELS | SHAPES)
def test_classical_models_get_their_classical_blocks(name, scramble):
    model, natural = (MODELS | SHAPES)[name]()
    model, order = scrambled(model, 1) if scramble else (model, slice(None))
    assert_keeps_the_blocks(find_structure(model).blocks, natural[order])


@both_forms
@pytest.mark.parametrize("name", ["N1C1W4_M.lp", "TEST0055.lp"])
def test_the_bound_is_as_strong_as_the_dec_files(instances, references, name, scramble):
    model = oracles.read_mip(instances / "dec" / name)
    split = oracles.decompose(scrambled(model, 2)[0] if scramble else model)
    bound, known = bundle.solve_dual(split.lagrangian()).bound, references[f"dec/{name}"]
    assert is_as_strong(bound, known["dantzig_wolfe"], model.sense)
    assert is_as_strong(known["optimum"], bound, model.sense)


@both_forms
def test_an_assignment_file_gets_the_blocks_of_its_dec_file(instances, scramble):
    model = oracles.read_mip(instances / "dec" / "gap8_4.lp")
    natural = np.array(
        [k if "capa" in name else COUPLING for k, name in enumerate(model.row_names)]
    )
    model, order = scrambled(model, 2) if scramble else (model, slice(None))
    assert_keeps_the_blocks(find_structure(model).blocks, natural[order])


@both_forms
@pytest.mark.parametrize(("name", "coupling"), [("noswot", 10), ("exp-1-500-5-5", 50)])
def test_the_slow_files_get_five_blocks(instances, name, coupling, scramble):
    """One for each machine, or for each item. The benchmark has their bounds."""
    model = oracles.read_mip(instances / "dec" / f"{name}.mps")
    blocks = find_structure(scrambled(model, 2)[0] if scramble else model).blocks
    assert (blocks.max(), (blocks == COUPLING).sum()) == (5, coupling)


@pytest.mark.parametrize(
    ("rows", "columns", "density"),
    [(200, 1000, 0.02), (50, 500, 0.2), (5, 100, 1), (1, 9, 1), (0, 3, 1), (4, 1, 1), (3, 3, 0)],
)
def test_a_model_without_structure_is_refused(rows, columns, density):
    matrix = np.random.default_rng(0).random((rows, columns)) < density
    model = oracles.Mip(np.ones(columns), matrix * 1.0, 1, None, 0, 1, True)
    with pytest.raises(ValueError, match="no decomposition worth using"):
        oracles.decompose(model)


def test_a_warning_says_when_the_bound_will_be_the_lps():
    assert "LP's bound" in oracles.decompose(MODELS["uncapacitated"]().model).warnings[0]
    assert oracles.decompose(MODELS["assignment"]().model).warnings == []


def with_odd_rows(model):
    """With its upper limits as rows, an empty row, a free row, and a column in one short row."""
    rows, columns = model.matrix.shape
    more = np.vstack([np.eye(columns + 1), np.zeros(columns + 1), np.ones(columns + 1)])
    matrix = sparse.vstack([sparse.hstack([model.matrix, np.zeros((rows, 1))]), more])
    row_lb = [*model.row_lb, *[-np.inf] * (columns + 3)]
    row_ub = [*model.row_ub, *np.ones(columns + 2), np.inf]
    return oracles.Mip([*model.cost, -1], matrix, row_lb, row_ub, integrality=True)


def test_limits_as_rows_go_with_their_columns():
    planted = models.assignment(3, 9)
    split = oracles.decompose(with_odd_rows(planted.model))
    assert split.structure == "4 blocks of up to 10 rows and 9 columns, 9 coupling rows"
    expected = bundle.solve_dual(planted.natural().lagrangian()).bound - 1
    assert bundle.solve_dual(split.lagrangian()).bound == pytest.approx(expected, rel=1e-5)


def test_separate_models_need_no_coupling():
    model = oracles.Mip([1, 2, 3, 4], [[2, 3, 0, 0], [0, 0, 3, 2]], 4, integrality=True)
    split = oracles.decompose(model)
    assert split.structure.startswith("2 blocks") and "0 coupling" in split.structure
    assert bundle.solve_dual(split.lagrangian()).bound == pytest.approx(2 + 6)


def test_a_saved_file_has_gcgs_layout(tmp_path):
    oracles.decompose(models.assignment(2, 3).model, "job*").write_dec(tmp_path / "a.dec")
    assert (tmp_path / "a.dec").read_text().split("\n") == [
        *("PRESOLVED", "0", "NBLOCKS", "2", "BLOCK 1", "capacity_0", "BLOCK 2", "capacity_1"),
        *("MASTERCONSS", "job_0", "job_1", "job_2", ""),
    ]


@pytest.mark.parametrize("name", ["TEST0055.lp", "noswot.mps"])
def test_a_saved_file_reads_back_alike(instances, tmp_path, name):
    path = instances / "dec" / name
    for split in (oracles.read(path), oracles.decompose(oracles.read_mip(path))):
        split.write_dec(tmp_path / "saved.dec")
        again = oracles.read(path, dec=tmp_path / "saved.dec")
        assert (again.structure, again.warnings) == (split.structure, [])
        assert again.lagrangian().row_names == split.lagrangian().row_names


@pytest.mark.parametrize("name", ["two words", "back\\slash", "Block", "MASTERCONSS", ""])
def test_a_name_that_the_format_cannot_hold_is_refused(tmp_path, name):
    model = oracles.Mip([1, 1], np.eye(2), 1, row_names=[name, "b"])
    with pytest.raises(ValueError, match="cannot name the row"):
        oracles.decompose(model, ["b"]).write_dec(tmp_path / "a.dec")
    assert not list(tmp_path.iterdir())


def test_coupling_may_list_names_and_patterns():
    model = models.unit_commitment(2, 11).model
    split = oracles.decompose(model, ["demand*", "^reserve", "up_0_1"])
    expected = {f"{kind}_{t}" for kind in ("demand", "reserve") for t in range(11)} | {"up_0_1"}
    assert set(split.lagrangian().row_names) == expected
    with pytest.raises(ValueError, match=r"'supply\*' matches no row"):
        oracles.decompose(model, ["demand*", "supply*"])
