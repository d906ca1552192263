import numpy as np
import pytest

from jaxde import Result, Status
from jaxde.study import Study


def _made(values, *, violations=None, maximize=False, history=None, settings=None, **fields):
    """A Result with chosen values, on a budget of 400, without compiling anything."""
    fun = np.asarray(values)
    count = len(fun)
    violation = np.zeros(count) if violations is None else np.asarray(violations, float)
    if history is None:
        sign = -1 if maximize else 1
        approach = fun[:, None] + sign * np.array([100.0, 10, 1, 0])
        history = np.where(
            (violation == 0)[:, None] & np.isfinite(approach), approach, sign * np.inf
        )
    usual = {
        "evaluations": 400,
        "generations": 20,
        "restarts": 0,
        "moves": 0,
        "status": Status.BUDGET_SPENT,
    }
    counts = {
        name: np.broadcast_to(fields.pop(name, value), count).astype(np.int32)
        for name, value in usual.items()
    }
    return Result(
        x=fields.pop("x", np.arange(count, dtype=float)),
        fun=fun,
        feasible=violation == 0,
        violation=violation,
        history=np.asarray(history, float),
        history_evaluations=np.tile(np.int32([100, 200, 300, 400]), (count, 1)),
        maximize=maximize,
        settings=settings,
        **counts,
        **fields,
    )


@pytest.fixture(scope="session")
def made():
    return _made


@pytest.fixture(scope="session")
def hostile_names():
    return [
        "<script>alert(1)</script>",
        "=HYPERLINK(1)",
        r"$\frac{a$ & 50% #1 _x^2~",
        "[red]a|b[/] *c* `d`",
        "\x1b[2Jtwo\nlines",
        "_Zürich 東京",
    ]


@pytest.fixture(scope="session")
def hostile(hostile_names):
    """Each name is an algorithm and a category; two are also the problem and a variable."""
    settings = {"labels": {hostile_names[2]: hostile_names}}
    x = {hostile_names[2]: np.arange(6)}
    row = {
        name: _made(np.arange(6.0) + shift, x=x, settings=settings)
        for shift, name in enumerate(hostile_names)
    }
    return Study({hostile_names[0]: row})
