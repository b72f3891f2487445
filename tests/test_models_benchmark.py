"""The baselines that the models' benchmark rests on."""

import json
import re

import pytest

import oracles
from benchmarks.peers import subgradient
from tests.oracles import highs, textbook
from tests.oracles.samples import MMCF, NETWORK

pytest.importorskip("highspy")
pytest.importorskip("threadpoolctl")

from benchmarks.speed import models


@pytest.mark.parametrize("rule", subgradient.RULES, ids=str)
def test_a_subgradient_rule_gains_and_stays_a_bound(monkeypatch, rule):
    dual = oracles.random_semi_assignment(6, 3, 1.0)
    optimum = highs.optimum(textbook.semi_assignment(dual.costs, dual.pairs, dual.pair_costs))
    # The clock counts steps.
    monkeypatch.setattr(subgradient, "process_time", iter(range(1000)).__next__)
    bound = subgradient.ascend(dual.lagrangian(), optimum, rule, 300)
    assert (dual(dual.x0)[0] + optimum) / 2 < bound <= optimum * (1 + 1e-12)


def test_each_method_is_judged_by_the_reference(tmp_path, monkeypatch, capsys):
    optimum = highs.optimum(textbook.network(**NETWORK))
    (tmp_path / "mmcf").mkdir()
    (tmp_path / "mmcf" / "tiny.dat").write_text(MMCF)
    known = {"mmcf/tiny.dat": {"flow_lp": 1.0, "design_lp_strong": 2 * optimum}}
    (tmp_path / "references.json").write_text(json.dumps(known))
    monkeypatch.setenv("PROXBUNDLE_INSTANCES", str(tmp_path))
    monkeypatch.setattr(models, "QUICK_TRIAL", 0.01)
    models.main(["design"])
    gaps = re.findall(r"\| *(\S+)", capsys.readouterr().out.splitlines()[-1])
    assert gaps[:2] == ["5.0e-01", "5.0e-01"]
    assert float(gaps[2]) >= 0.5
