import functools

import pytest
import scipy.optimize

import jaxde.scipy

# One shape for nearly all the tests, since compiling takes most of their time.
DEFAULTS = {"bounds": [(-2, 2)] * 2, "rng": 0}


@pytest.fixture
def ours():
    return functools.partial(jaxde.scipy.differential_evolution, **DEFAULTS)


@pytest.fixture
def theirs():
    return functools.partial(scipy.optimize.differential_evolution, **DEFAULTS)


@pytest.fixture(params=["ours", "theirs"])
def either(request):
    """A test that takes this states behaviour that the two share."""
    return request.getfixturevalue(request.param)
