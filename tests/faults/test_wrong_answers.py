"""Inputs that other optimisers answer wrongly without a word, and limits that are refused early."""

import itertools
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import operators
from jaxde.api.planning import plan_job
from jaxde.evaluation import callback
from jaxde.operators import words
from jaxde.scipy import differential_evolution
from jaxde.search.fronts.volume import volume
from tests.helpers import assert_same, long

SPACE = jaxde.Real(-5, 5, 2)
SMALL = {"algorithm": jaxde.de(), "max_evaluations": 600}


def sphere(x):
    return (x**2).sum()


def masked_on_the_left(x):
    return np.ma.masked if x[0] < 1 else 1 + sphere(x)


def masked_rows(x):
    return np.ma.masked_where(x[:, 0] < 1, 1 + (x**2).sum(1))


@pytest.mark.parametrize(
    "problem",
    [
        {"objective": jaxde.host(masked_on_the_left)},
        {"objective": jaxde.host(masked_rows, vectorized=True)},
        {
            "objective": jaxde.host(lambda x: 1 + sphere(x)),
            "constraints": jaxde.host(lambda x: np.ma.array([-1, -1], mask=[0, x[0] < 1])),
        },
        long({"objective": jaxde.host(lambda x: jaxde.Outcome(masked_on_the_left(x), aux=1))}),
    ],
)
def test_a_masked_value_loses(problem):
    result = jaxde.minimize(space=SPACE, **problem, **SMALL)
    assert result.x[0] >= 1
    assert result.fun == pytest.approx(2, abs=0.1)


@pytest.mark.long
def test_a_masked_value_loses_at_the_other_doors():
    assert differential_evolution(masked_on_the_left, [(-5, 5)] * 2, seed=0, polish=False).fun >= 2
    campaign = jaxde.Campaign(SPACE, jaxde.de())
    campaign.tell(campaign.ask(), np.ma.masked)
    campaign.tell(campaign.ask(), 3.0)
    assert campaign.result().fun == 3
    known = np.array([[0.0, 0.0], [2.0, 0.0]]), np.ma.array([0.0, 5.0], mask=[1, 0])
    with pytest.warns(UserWarning, match="1 without a value"):
        assert jaxde.minimize(jaxde.host(masked_on_the_left), SPACE, known=known, **SMALL).fun >= 2


@pytest.mark.parametrize("failure", [None, np.ma.masked, np.nan])
def test_tell_takes_a_failed_design(failure):
    optimizer = jaxde.optimizer(SPACE, jaxde.de())
    x, state = optimizer.ask(optimizer.init(0))
    values = [failure if row[0] < 1 else float(sphere(row)) for row in np.asarray(x)]
    result = optimizer.result(optimizer.tell(state, values))
    assert result.fun == min(own for own in values if isinstance(own, float) and own == own)


def test_a_tell_needs_an_ask_of_its_own():
    optimizer = jaxde.optimizer(SPACE, jaxde.de())
    state, batches = optimizer.init(0), []
    for _ in range(4):
        x, state = optimizer.ask(state)
        batches.append((x**2).sum(1))
    state = optimizer.tell(state, batches[0])
    with pytest.raises(ValueError, match="no ask of its own"):
        optimizer.tell(state, batches[1])
    failed = optimizer.result(jax.jit(optimizer.tell)(state, 0 * batches[1]))
    assert (failed.status, failed.fun) == (jaxde.Status.FAILED, batches[0].min())


@pytest.mark.parametrize("keeps", [(0, 0, 0, 0), (1, 0, 1, 0)])
def test_a_loop_may_drop_the_state_from_ask(keeps):
    optimizer = jaxde.optimizer(SPACE, jaxde.de())

    def run(keeps, ask):
        state = optimizer.init(0)
        for keep in keeps:
            x, asked = ask(state)
            state = optimizer.tell(asked if keep else state, (x**2).sum(1))
        return optimizer.result(state).history

    ask = optimizer.ask if any(keeps) else jax.jit(optimizer.ask)
    assert_same(run(keeps, ask), run((1,) * 4, optimizer.ask))


def exact_volume(sides):
    """By inclusion and exclusion."""
    groups = (g for n in range(len(sides)) for g in itertools.combinations(sides, n + 1))
    return sum((-1) ** (len(own) + 1) * np.min(own, 0).prod() for own in groups)


@pytest.mark.parametrize("count", [3, 7, 10, 11, 31, 32, 100])
def test_the_hypervolume_in_any_units_and_number_of_objectives(count):
    random = np.random.default_rng(count)
    units, maximize = np.resize([1e4, 100, 1, 1, 0.01, 1, 1], count), random.random(count) < 0.5
    sides = random.uniform(1 - 3 / count, 1, (8, count)) * units
    points = np.where(maximize, sides, -sides) + 5
    found = volume(np.vstack([points, 10 - points[:1]]), np.full(count, 5.0), (*maximize.tolist(),))
    assert found == pytest.approx(exact_volume(sides), rel=0.02)


@pytest.mark.long
def test_a_front_of_forty_objectives_has_its_measures():
    def corners(x):
        return (x - jnp.linspace(-1, 1, 40)) ** 2

    front = jaxde.pareto(corners, jaxde.Real(-1, 1), algorithm=jaxde.gde3(), max_evaluations=200)
    assert front.hypervolume(np.full(40, 5.0)) > 0
    assert front.igd_plus(front.points()) == 0


@pytest.mark.parametrize("algorithm", [jaxde.de(), long(jaxde.auto())])
def test_a_cache_ends_when_a_repair_leaves_no_new_design(algorithm):
    calls = []
    objective = jaxde.host(lambda x: calls.append((*x,)) or sphere(x), cache=True)
    options = {"repair": jnp.round, "algorithm": algorithm, "max_evaluations": 500}
    result = jaxde.minimize(objective, jaxde.Real(1, 8, 2), **options)
    assert len(calls) == len({*calls}) == result.evaluations == 64
    assert result.status == jaxde.Status.EXHAUSTED


def test_what_is_given_to_auto_is_honoured():
    def settings(problem, **options):
        job = plan_job(problem, jaxde.auto(**options), 10_000)
        return jaxde.storage.recipe.recipe_of(job.search)["algorithm"]

    tour = jaxde.Problem(jnp.sum, jaxde.Tour(1 - np.eye(6)))
    assert [settings(tour)["crossover"], settings(tour, crossover="bin")["crossover"]] == [
        "exp",
        "bin",
    ]
    front = jaxde.Problem(lambda x: x, SPACE, objectives=2)
    assert settings(front)["boundary"] == "clip"
    assert settings(front, boundary="redraw")["boundary"] == "redraw"


@pytest.mark.long
def test_a_history_size_is_inherited_unless_it_is_given():
    first = jaxde.minimize(sphere, SPACE, history_size=5, keep_state=True, **SMALL)
    more = {"resume": first, "max_evaluations": 4000}
    assert len(jaxde.minimize(sphere, SPACE, **more).history) == 5
    assert len(jaxde.minimize(sphere, SPACE, history_size=100, **more).history) == 100


def test_a_range_that_overflows_single_precision_gets_a_hint():
    with pytest.warns(UserWarning, match="log=True.*guess.*precision"):
        jaxde.minimize(sphere, jaxde.Real(-1e3, 1e21, 2), algorithm=jaxde.de())
    with warnings.catch_warnings(action="error"):
        jaxde.minimize(sphere, jaxde.Real(-1e9, 1e9, 2), algorithm=jaxde.de())


@pytest.mark.long
@pytest.mark.parametrize("objectives", [None, 2])
def test_a_front_goes_on_from_a_generation_with_nothing_feasible(objectives):
    objective = jaxde.host(lambda x: (x[0], -x[0] + x[1] ** 2), feasible_only=True)
    options = {"constraints": lambda x: sphere(x - 1) - 0.01, "objectives": objectives}
    front = jaxde.pareto(objective, SPACE, max_evaluations=3000, **options)
    assert front.feasible
    assert len(front.points()) > 5


class Elitist(jaxde.Algorithm):
    elite: int = 3
    f: float = 1

    def init(self, population):
        return {"key": jax.random.key(7)}

    def propose(self, key, population, memory):
        own, drawing = jax.random.split(memory["key"])
        order = operators.ranking(population.fitness)
        base = order[jax.random.randint(drawing, (population.rows,), 0, self.elite)]
        base = base.at[0].set(order[self.elite])
        terms = [operators.Difference(self.f, *operators.sample_donors(key, population.rows, 2))]
        return population.breed(key, base, terms, self.mask(key, 0.9, population)), {"key": own}


@pytest.mark.parametrize("runs", [None, long(3)])
@pytest.mark.parametrize("wrap", [lambda function: function, long(jaxde.host)])
def test_an_algorithm_may_have_a_key_in_its_memory_and_a_whole_field(tmp_path, runs, wrap):
    def solve(budget, **options):
        options |= {"algorithm": Elitist(), "max_evaluations": budget, "runs": runs}
        return jaxde.minimize(wrap(sphere), SPACE, **options)

    whole, first = solve(400), solve(200, checkpoint=tmp_path / "a.npz", keep_state=True)
    assert_same(solve(400, checkpoint=tmp_path / "a.npz").x, whole.x)
    assert_same(solve(400, checkpoint=tmp_path / "a.npz", keep_state=True).x, whole.x)
    assert_same(solve(400, resume=first).x, whole.x)


@pytest.mark.long
def test_a_state_with_a_key_in_its_memory_goes_through_a_file(tmp_path):
    optimizer = jaxde.optimizer(SPACE, Elitist())

    def step(state):
        x, state = optimizer.ask(state)
        return optimizer.tell(state, (x**2).sum(1))

    jaxde.save_state(tmp_path / "a.npz", optimizer, state := step(step(optimizer.init(0))))
    loaded = jaxde.load_state(tmp_path / "a.npz", optimizer)
    assert_same(*(optimizer.ask(step(own))[0] for own in (state, loaded)))


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (lambda: jaxde.Real(0, 1, 10**10), {}),
        (lambda: jaxde.Real(0, 1, 10**8), {"algorithm": jaxde.de(population_size=1000)}),
        (lambda: jaxde.Binary(10**10), {}),
        (lambda: jaxde.Permutation(10**10), {}),
        (lambda: jaxde.Tour(10**10), {}),
        (lambda: jaxde.Choice(range(10**10)), {}),
        (lambda: jaxde.Categorical(10**10), {}),
        (lambda: jaxde.Ordinal(range(10**10)), {}),
        (lambda: SPACE, {"history_size": None, "max_evaluations": 10**9, "algorithm": jaxde.de()}),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_made(space, options):
    began = time.process_time()
    with pytest.raises((MemoryError, ValueError), match=r"GB, and there are|give history_size"):
        jaxde.minimize(sphere, space(), **options)
    assert time.process_time() - began < 10  # Filling the arrays would take minutes.


def test_a_tpu_gets_no_bits_of_a_double(x64):
    def program(x):
        return words.words_of(x), callback._joined(x, callback._split(x, x))

    text = jax.jit(program).trace(np.ones(3)).lower(lowering_platforms=("tpu",)).as_text()
    assert not [line for line in text.splitlines() if "bitcast" in line and "f64" in line]


def test_doubles_reach_the_host_and_come_back_in_either_form(x64):
    x = np.array([0.0, -0.0, 1 / 3, -np.pi * 1e20, np.inf, np.nan])
    assert jax.jit(lambda x: callback.call_back(lambda own: own, x, x))(x).tobytes() == x.tobytes()
    sent = np.concatenate([np.zeros((6, 2), np.uint32), words.floats_of(jnp.asarray(x))], -1)
    np.testing.assert_allclose(callback._joined_on_host(x, sent), x, rtol=1e-14)
    back = words.from_floats(callback._split_on_host(x, x)[:, 2:])
    np.testing.assert_allclose(back, x, rtol=1e-14)
