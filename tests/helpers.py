import jax
import numpy as np
import pytest


def assert_same(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


def quick_for(cases, *quick):
    """The cases as parameters, of which all but the `quick` ones are long."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.long) for case in cases]


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)
