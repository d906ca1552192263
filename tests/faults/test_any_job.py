"""Whatever the space, the door, the method and the options, a result is true to its functions."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from tests.helpers import assert_same, quick_for

RING = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
VARIABLES = {
    "real": (jaxde.Real(-2, 3, 2), lambda a: ((a >= -2) & (a <= 3)).all()),
    "log": (jaxde.Real(0.01, 10, log=True), lambda a: 0.01 * (1 - 1e-6) <= a <= 10),
    "guess": (jaxde.Real(0, None, guess=2.0), lambda a: 0 <= a < np.inf),
    "step": (jaxde.Real(0, 2, step=0.25), lambda a: a in np.arange(9) / 4),
    "integer": (jaxde.Integer(-3, 9, 2), lambda a: np.isin(a, range(-3, 10)).all()),
    "ordinal": (jaxde.Ordinal([0.5, 2, 8]), lambda a: a in (0.5, 2, 8)),
    "choice": (jaxde.Choice([4, 1, 7]), lambda a: a in (4, 1, 7)),
    "bits": (jaxde.Binary(4), lambda a: np.isin(a, (0, 1)).all()),
    "order": (jaxde.Permutation(4), lambda a: sorted(a) == [*range(4)]),
    "tour": (jaxde.Tour(RING, start=1), lambda a: sorted(a) == [*range(5)] and a[0] == 1),
    "subset": (jaxde.Subset(5, 2), lambda a: sorted(a) == [0, 0, 0, 1, 1]),
    "shares": (jaxde.Simplex(3), lambda a: a.min() >= 0 and abs(a.sum() - 1) < 1e-5),
}
FOR_ONE = [jaxde.auto, jaxde.auto, jaxde.auto, jaxde.de, jaxde.shade, jaxde.lshade, jaxde.sede]
DOORS = ["minimize", "maximize", "least_squares", "pareto", "jit", "optimizer", "campaign"]


class Case(NamedTuple):
    door: str
    space: dict
    algorithm: object
    budget: int
    limit: float | None
    on_host: bool
    outcome: bool
    extra: str
    seed: int


def drawn(seed):
    random, door = np.random.default_rng(seed), DOORS[seed % len(DOORS)]
    names = {*random.choice([*VARIABLES], random.integers(1, 4)).tolist()}
    names |= {str(random.choice(["real", "log", "guess"]))}
    methods = [jaxde.auto, jaxde.gde3] if door == "pareto" else FOR_ONE
    if door != "pareto" and names <= {"real", "log", "guess"}:
        methods = [*methods, *[jaxde.es, jaxde.basin_hopping] * 3]
    on_host = door in ("optimizer", "campaign") or (door != "jit" and random.random() < 0.6)
    extras = ["", "x0", "known"] + ["cache", "threads", "asynchronous"] * on_host
    extra = str(random.choice(extras))
    return Case(
        door,
        {name: VARIABLES[name][0] for name in sorted(names)},
        methods[random.integers(len(methods))](),
        int(random.choice([37, 60] if door == "campaign" else [90, 333, 700])),
        float(random.uniform(0, 6)) if random.random() < 0.5 else None,
        on_host,
        bool(random.random() < 0.5),
        "threads" if (door, extra) == ("least_squares", "asynchronous") else extra,
        seed,
    )


def flat(x, xp):
    return xp.concatenate([xp.ravel(xp.asarray(x[name])) for name in sorted(x)])


def answer(case, x, xp=np):
    z = flat(x, xp)
    residuals = z - xp.cos(xp.arange(len(z)) + case.seed)
    value = (residuals**2).sum()
    others = {"least_squares": residuals, "pareto": (value, abs(z - 2).sum()), "maximize": -value}
    return others.get(case.door, value)


def excess(case, x, xp=np):
    return case.limit - flat(x, xp)[::2].sum()


def by_call(case, calls, **options):
    xp = np if case.on_host else jnp

    def objective(x):
        calls.append(None)
        if case.outcome and case.limit is not None:
            return jaxde.Outcome(answer(case, x, xp), excess(case, x, xp))
        return answer(case, x, xp)

    options |= {"algorithm": case.algorithm, "max_evaluations": case.budget}
    if case.limit is not None and not case.outcome:
        options["constraints"] = lambda x: excess(case, x, jnp)
    if case.extra in ("x0", "known"):
        sampler = jaxde.optimizer(case.space, jaxde.de())
        with jax.enable_x64(case.on_host):
            x = jax.tree.map(lambda a: np.asarray(a)[:3], sampler.ask(sampler.init(9))[0])
        rows = [jax.tree.map(lambda a, n=n: a[n], x) for n in range(3)]
        options[case.extra] = x if case.extra == "x0" else (x, [*map(objective, rows)])
        del calls[len(calls) - 3 * (case.extra == "known") :]
    if case.door == "jit":
        return jax.jit(lambda key: jaxde.minimize(objective, case.space, key=key, **options))(1)
    with ThreadPoolExecutor(3) as pool:
        workers = pool if case.extra in ("threads", "asynchronous") else 1
        flags = {name: case.extra == name for name in ("cache", "asynchronous")}
        own = jaxde.host(objective, workers=workers, **flags) if case.on_host else objective
        return getattr(jaxde, case.door)(own, case.space, key=case.seed, **options)


def by_optimizer(case, calls, path=None):
    optimizer = jaxde.optimizer(case.space, case.algorithm, max_evaluations=case.budget)
    state = optimizer.init(case.seed)
    while not optimizer.done(state):
        x, state = optimizer.ask(state)
        count, x = int(optimizer.pending(state)), jax.device_get(x)
        rows = [jax.tree.map(lambda a, n=n: a[n], x) for n in range(count)]
        limits = None if case.limit is None else np.array([excess(case, own) for own in rows])
        state = optimizer.tell(state, [answer(case, own) for own in rows], limits)
        calls += [None] * count
        if path and len(calls) > case.budget // 2 and not path.exists():
            jaxde.save_state(path, optimizer, state)
            state = jaxde.load_state(path, optimizer)
    return optimizer.result(state)


def by_campaign(case, calls, path=None):
    def opened():
        options = {"max_evaluations": case.budget, "key": case.seed, "checkpoint": path}
        return jaxde.Campaign(case.space, case.algorithm, **options)

    campaign = opened()
    while not campaign.done:
        trial = campaign.ask()
        limits = None if case.limit is None else excess(case, trial.x)
        campaign.tell(trial, jaxde.Outcome(answer(case, trial.x), limits))
        calls.append(None)
        campaign = opened() if path and len(calls) == 20 else campaign
    return campaign.result()


class Breaking(list):
    """The calls of a host function, of which one is Ctrl-C."""

    at = 50

    def append(self, item):
        if len(self) == self.at:
            self.at = None
            raise KeyboardInterrupt
        super().append(item)


def check(case, result):
    if case.door == "pareto":
        rows = np.flatnonzero(result.valid)
        pairs = [(jax.tree.map(lambda a, n=n: a[n], result.x), result.fun[n]) for n in rows]
    else:
        pairs = [(result.x, result.fun)]
    assert pairs
    for x, fun in jax.device_get(pairs):
        assert all(VARIABLES[name][1](np.asarray(x[name])) for name in case.space)
        true = answer(case, x)
        true = (true**2).sum() if case.door == "least_squares" else true
        np.testing.assert_allclose(fun, true, rtol=1e-4, atol=1e-5)
        if case.limit is not None and abs(excess(case, x)) > 1e-5:
            assert bool(result.feasible) == (excess(case, x) < 0)
    assert 0 < result.evaluations <= case.budget


@pytest.mark.parametrize("seed", quick_for(range(35), 5))
def test_a_result_is_true_and_a_resumed_run_equals_an_unbroken_one(seed, tmp_path):
    case, calls, path = drawn(seed), [], tmp_path / "job.npz"
    run = {"optimizer": by_optimizer, "campaign": by_campaign}.get(case.door, by_call)
    with warnings.catch_warnings(action="error", category=UserWarning):
        whole = run(case, calls)
    check(case, whole)
    assert not case.on_host or len(calls) == whole.evaluations
    if case.door == "jit" or (run is by_call and case.extra == "asynchronous"):
        return
    if run is not by_call:
        resumed = run(case, [], path)
    else:
        broken = Breaking() if case.on_host and case.extra != "threads" else []
        run(case, broken, checkpoint=path, callback=lambda _: not case.on_host)
        resumed = run(case, broken, checkpoint=path)
        assert not isinstance(broken, Breaking) or len(broken) == whole.evaluations
    assert_same(*((own.x, own.fun, own.evaluations) for own in (whole, resumed)))
