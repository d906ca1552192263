"""The section on mixed integers, with stand-ins for COCO's suite and for the runs."""

import sys
from types import SimpleNamespace

from experiments.benchmarks import cache, suites
from experiments.benchmarks.report import Options


def test_each_solver_of_mixint_is_told_the_integers(monkeypatch, tmp_path):
    problem = SimpleNamespace(lower_bounds=[0] * 5, upper_bounds=[3] * 5, final_target_hit=True)
    monkeypatch.setitem(sys.modules, "cocoex", SimpleNamespace(Suite=lambda *_: [problem]))
    monkeypatch.setattr(cache, "SAVED", tmp_path)
    used = []
    monkeypatch.setattr(suites, "least_values", lambda solver, *_: used.append(solver))
    (table,) = suites.mixint(Options(quick=True, tsplib=None, knapsacks=None, qaplib=None))
    assert table.splitlines()[2:] == ["| jaxde `auto` | 1 | 1 |", "| SciPy | 1 | 1 |"]
    ours, theirs = used
    assert ours.whole == 4
    assert theirs.keywords["integrality"].tolist() == [True, True, True, True, False]
