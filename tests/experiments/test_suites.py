"""The section on mixed integers, with a stand-in for COCO's suite."""

import sys
from types import SimpleNamespace

import numpy as np

from experiments.benchmarks import solvers, suites
from experiments.benchmarks.report import Options


class WholeNumbers:
    """Solved by any design whose first four variables are whole, as a random one is not."""

    lower_bounds, upper_bounds, final_target_hit = [0] * 5, [3] * 5, False

    def __call__(self, x):
        self.final_target_hit |= not np.mod(x[:4], 1).any()
        return sum(x)


def test_each_solver_of_mixint_is_told_the_integers(monkeypatch, tmp_path, quick_compiling):
    cocoex = SimpleNamespace(Suite=lambda *_: [WholeNumbers(), WholeNumbers()])
    monkeypatch.setitem(sys.modules, "cocoex", cocoex)
    monkeypatch.setattr(solvers, "SAVED", tmp_path)
    (table,) = suites.mixint(Options(quick=True, tsplib=None, knapsacks=None, qaplib=None))
    assert table.splitlines()[2:] == ["| jaxde `auto` | 1 | 2 |", "| SciPy | 1 | 2 |"]
