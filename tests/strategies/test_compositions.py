"""Taking turns, and the default as a composition that can be read, edited and passed back."""

import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import strategies
from jaxde.strategies import Stage
from tests.helpers import assert_same, long
from tests.release import jobs

SPACE = jaxde.Real(0, 9)


class Says(jaxde.Strategy):
    """It asks for its `number` alone, and stalls after `patience` turns."""

    number: float
    patience: int = 10**6
    population_size: int | None = jaxde.static(default=None)

    def init(self, key, context):
        return 0

    def ask(self, key, state, context):
        return context.with_reals(jnp.full((context.batch_size, 1), self.number)), state

    def tell(self, key, state, batch, context):
        return state + 1

    def summary(self, state, context):
        return strategies.Summary(stalled=state >= self.patience)


def turns(algorithm, generations, value=lambda x, generation: 1.0):
    optimizer = jaxde.optimizer(SPACE, algorithm, max_evaluations=4 * generations)
    state, said = optimizer.init(0), ""
    while not optimizer.done(state):
        x, count = optimizer.ask(state)[0], int(optimizer.pending(state))
        said += f"{x[0]:.0f}"
        state = optimizer.tell(state, np.full(count, value(x[0], len(said))))
    return said


def test_turns_follow_the_shares():
    both = jaxde.alternate(Says(1, population_size=4), Says(2), shares=(3, 1))
    assert turns(both, 10) == "1112111211"


@pytest.mark.long
def test_a_strategy_within_a_turn_gets_its_turns_too():
    inner = jaxde.alternate(Says(1, population_size=4), Says(2))
    assert turns(jaxde.alternate(inner, Says(3)), 8) == "13231323"


@pytest.mark.long
def test_the_default_takes_turns_under_noise():
    result = jaxde.solve(jobs.NOISY, jaxde.alternate(jaxde.auto(), jaxde.es()))
    assert abs(result.fun - jobs.valley(result.x) - 0.5) < 4 * result.standard_error < 0.1


def test_stages_end_on_a_stall_on_their_length_or_on_the_clock():
    stages = [
        Stage({"b": 1}, until_stalled="b"),
        Stage({"a": 1, "b": 1}, until_stalled="b"),
        Stage({"c": 1}, at_most=0.2),
        Stage({"a": 1, "c": 1}),
        Stage({"b": 1}, begins=0.8),
    ]
    three = jaxde.alternate(a=Says(1, population_size=4), b=Says(2, 3), c=Says(3), stages=stages)
    assert turns(three, 20) == "1" + "222" + "3333" + "13131313" + "2222"


@pytest.mark.long
def test_a_new_best_earns_every_other_turn_for_forty_generations():
    stage = Stage({"a": 1, "b": 9}, rewarded="a")
    both = jaxde.alternate(a=Says(1, population_size=4), b=Says(2), stages=[stage])
    said = turns(both, 70, lambda x, generation: -1.0 * (generation == 11))
    assert said == "1" + "2" * 9 + "12" * 20 + ("1" + "2" * 9) * 2


@pytest.mark.long
def test_each_strategy_keeps_its_own_batch_size_and_no_spare_row_is_counted():
    seen = []
    both = jaxde.alternate(Says(1, population_size=5), Says(2, population_size=2))
    result = jaxde.minimize(
        jaxde.host(lambda x: seen.append(x) or x), SPACE, algorithm=both, max_evaluations=16
    )
    assert seen == [1] * 5 + [2] * 2 + [1] * 5 + [2] * 2 + [1] * 2 and result.generations == 5


@pytest.mark.long
@pytest.mark.parametrize(
    "algorithm", [None, jaxde.alternate(jaxde.es(population_size=8), jaxde.lshade())]
)
def test_a_run_is_the_same_whatever_turns_the_runs_beside_it_have(algorithm):
    problem = jobs.REALS.replace(objective=jobs.rounded)
    options = {"runs": 6, "max_evaluations": 6000, "keep_state": True, "history_size": 30}
    six = jaxde.solve(problem, algorithm, chunk_size=6, **options)
    pairs = jaxde.solve(problem, algorithm, chunk_size=2, **options)
    assert (six.evaluations > 5800).all()
    assert_same((six.history, six.restarts), (pairs.history, pairs.restarts))
    np.testing.assert_allclose(six.population.x, pairs.population.x, atol=1e-3)


@pytest.mark.long
def test_the_evolution_strategy_settles_an_ellipsoid_for_shade(x64):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]

    def median(algorithm):
        options = {"algorithm": algorithm, "max_evaluations": 20_000, "runs": 4}
        result = jaxde.minimize(
            lambda x: ((np.logspace(0, 3, 10) * (rotation @ x)) ** 2).sum(),
            jaxde.Real(-5, 5, 10),
            **options,
        )
        return np.median(result.fun)

    shade = jaxde.shade(population_size=30)
    assert median(jaxde.alternate(shade, jaxde.es())) < 1e-8 < median(jaxde.shade())


@pytest.mark.long
def test_algorithms_for_fronts_take_turns():
    both = jaxde.alternate(jaxde.gde3(population_size=30), jaxde.moead(population_size=40))
    front = jaxde.pareto(
        lambda x: ((x**2).sum(), ((x - 1) ** 2).sum()), jaxde.Real(-2, 2, 2), algorithm=both
    )
    assert len(front.points()) == 30
    np.testing.assert_allclose(np.sqrt(front.points()).sum(1), 2**0.5, atol=0.03)


PROBLEMS = [
    jobs.REALS,
    jobs.CONSTRAINED,
    jobs.TOUR,
    jobs.ORDER,
    jobs.NOISY,
    jobs.front_job().problem,
]


@pytest.mark.parametrize("problem", [PROBLEMS[1], *map(long, PROBLEMS[:1] + PROBLEMS[2:])])
@pytest.mark.long
def test_what_ran_gives_the_same_result_also_from_its_text_and_from_a_file(problem, tmp_path):
    result = jaxde.solve(problem, max_evaluations=1000)
    jaxde.study.save(tmp_path / "result.npz", result)
    names = {name: getattr(strategies, name) for name in strategies.__all__}
    names |= {"alternate": jaxde.alternate, "DE": type(jaxde.de())}
    names |= {"HypervolumeDE": jaxde.algorithms.fronts.hypervolume_de.HypervolumeDE}
    for algorithm in (
        result.algorithm,
        eval(repr(result.algorithm), names),
        jaxde.study.load(tmp_path / "result.npz").algorithm,
        pickle.loads(pickle.dumps(result)).algorithm,
    ):
        again = jaxde.solve(problem, algorithm, max_evaluations=1000)
        assert_same((again.x, again.history), (result.x, result.history))
    assert json.loads(json.dumps(result.settings, allow_nan=False)) == result.settings


def resolved(space, algorithm=None, **options):
    return jaxde.storage.settings.method_settings(
        jaxde.optimizer(space, algorithm, **options)._search
    )["strategy"].method()


def test_editing_leaves_the_original_and_checks_the_change():
    default = resolved(jaxde.Real(0, 1, 10))
    changed = default.edit("es", scale=0.05).edit("restarts", patience=3)
    assert (changed.part("es").scale, changed.part("restarts").patience) == (0.05, 3)
    assert (default.part("es").scale, default.part("de").batch) == (0.2, 23)
    assert "coordinate" not in repr(default.without("coordinate_search"))
    alone = default.without("es", "coordinate_search", "restarts", "epsilon_levels")
    assert isinstance(alone, strategies.SuccessRateDE)
    with pytest.raises(ValueError, match="no part called 'cma'; the parts are alternate, epsi"):
        default.without("cma")
    with pytest.raises(ValueError, match="nothing is left"):
        default.without("de", "es", "coordinate_search")
    with pytest.raises(ValueError, match="scale"):
        default.edit("es", scale=-1)
    with pytest.raises(TypeError, match="sigma"):
        default.edit("es", sigma=1)


def test_switches_add_and_remove_wrappers():
    def outline(algorithm, **switches):
        return jaxde.strategies.printing.outline(resolved(SPACE, algorithm, **switches))

    both, own = jaxde.alternate(jaxde.de(), jaxde.es()), strategies.Restarts(jaxde.de())
    assert outline(both, restarts=True) == "Alternate(Restarts(DE), Restarts(ES))"
    assert outline(own, restarts=True, epsilon=True) == "EpsilonLevels(Restarts(DE))"
    assert outline(own, averaging=True, local_search=True) == "Averaging(Repeats(Restarts(DE)))"
    assert outline(own, restarts=False) == "DE"
    assert "Restarts" not in outline(None, restarts=False)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jaxde.alternate(jaxde.de()), "two or more"),
        (lambda: jaxde.alternate(jaxde.de, jaxde.es()), "made by a call"),
        (lambda: jaxde.alternate(jaxde.de(), jaxde.es(), shares=(1,)), "each of 2"),
        (lambda: jaxde.alternate(jaxde.de(), jaxde.es(), shares=(0, 0)), "above 0"),
        (lambda: jaxde.alternate(jaxde.de(), jaxde.es(), shares=(0.5, 0.5)), "a share"),
        (lambda: jaxde.alternate(jaxde.de(), jaxde.es(), stages=[Stage({"x": 1})]), "are de, es"),
        (lambda: strategies.Restarts("de"), "made by a call"),
        (lambda: jaxde.optimizer(SPACE, strategies.Repeats(jaxde.de())), "needs Averaging"),
    ],
)
def test_a_bad_composition_is_refused(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


@pytest.mark.long
def test_a_study_names_and_keeps_compositions(tmp_path):
    both = [jaxde.alternate(jaxde.de(), jaxde.es(), shares=shares) for shares in ((1, 1), (1, 3))]
    study = jaxde.study.compare(jobs.REALS, [jaxde.es(), *both], runs=2, max_evaluations=500)
    jaxde.study.save(tmp_path / "study.npz", study)
    (results,) = jaxde.study.load(tmp_path / "study.npz").results.values()
    assert len(results) == 3 and next(iter(results)) == "ES"
    assert [own.algorithm.stages[0].shares["es"] for own in [*results.values()][1:]] == [1, 3]


@pytest.mark.long
def test_settings_of_strategies_can_be_swept():
    def best(scale):
        both = jaxde.alternate(jaxde.de(population_size=10), jaxde.es(scale=scale))
        return jaxde.solve(jobs.REALS, both, max_evaluations=300).fun

    assert len(np.unique(jax.vmap(best)(jnp.array([1e-4, 0.2])))) == 2
