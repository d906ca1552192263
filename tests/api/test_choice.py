import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Categorical, Choice, Ordinal, Real

OPTIONS = {"algorithm": jaxde.de(population_size=20), "max_evaluations": 600}
SPACE = {
    "kernel": Choice(["rbf", "poly", None]),
    "size": Choice([16, 32, 64, 128]),
    "shrink": Choice([True, False]),
    "c": Real(0, 2),
}
BEST = {"kernel": None, "size": 64, "shrink": True}


def model(kernel, size, shrink, c):
    penalty = 0 if kernel is None else {"rbf": 1.0, "poly": 2}[kernel]
    return penalty + abs(size - 64) / 64 + 1 - shrink + (c - 1) ** 2


def loss(x):
    return model(**x)


def test_a_host_function_gets_the_options_themselves():
    seen = []
    result = jaxde.minimize(jaxde.host(lambda x: seen.append(x) or loss(x)), SPACE, **OPTIONS)
    assert {type(x["size"]) for x in seen} == {int}
    assert {type(x["shrink"]) for x in seen} == {bool}
    assert {x["kernel"] for x in seen} == {"rbf", "poly", None}
    assert isinstance(result.x["c"], float)
    assert model(**result.x) == result.fun < 1e-4
    assert result.describe() == BEST | {"c": float(result.x["c"])}


def test_so_does_a_traced_function_and_its_result_goes_everywhere(tmp_path):
    result = jaxde.minimize(loss, SPACE, runs=3, keep_state=True, **OPTIONS)
    assert result.x["kernel"].tolist() == [None] * 3
    assert result.x["size"].tolist() == [64] * 3
    assert set(result.population.x["kernel"].ravel()) <= {"rbf", "poly", None}
    assert "x['kernel']: None" in repr(result)
    assert jaxde.study.records(result)[0]["x.size"] == 64
    jaxde.study.save(tmp_path / "r.npz", result)
    loaded = jaxde.study.load(tmp_path / "r.npz")
    for copy in (loaded, pickle.loads(pickle.dumps(result)), jax.jit(lambda r: r.best())(result)):
        assert (
            copy.describe()
            == result.describe()
            == jaxde.Problem(loss, SPACE).describe(result.best().x)
        )
    more = jaxde.minimize(loss, SPACE, resume=loaded, max_evaluations=700)
    assert (more.fun <= result.fun).all()
    for suffix in ("json", "html"):
        jaxde.study.export(tmp_path / f"r.{suffix}", result)
    assert '"kernel": null' in (tmp_path / "r.json").read_text()


@pytest.mark.long
def test_functions_and_pytrees_as_options_with_gradients():
    space = {
        "f": Choice([jnp.exp, jnp.square]),
        "p": Choice([{"a": 1.0, "b": np.ones(2)}, {"a": -1.0, "b": np.zeros(2)}]),
        "z": Real(-1, 1),
    }

    def best(shift):
        def f(x):
            return x["f"](x["z"] - shift) + x["p"]["a"] * shift + x["p"]["b"].sum()

        return jaxde.minimize(f, space, polish=True, **OPTIONS)

    assert best(0.5).x["f"] is jnp.square
    assert jax.grad(lambda shift: best(shift).fun)(0.5) == pytest.approx(-1, abs=1e-3)


def test_many_strings_can_be_compared_and_nothing_else():
    space, word = Choice(list("abcd"), 4), "dcab"
    result = jaxde.minimize(lambda x: sum(x[i] != c for i, c in enumerate(word)), space, **OPTIONS)
    assert "".join(result.x) == word
    for misuse in (lambda x: {"a": 1}[x[0]], lambda x: 1 if x[0] else 0, lambda x: len(str(x))):
        with pytest.raises(TypeError, match=r"jnp\.where\(choice == 'a'"):
            jaxde.minimize(misuse, space, **OPTIONS)
    with pytest.raises(ValueError, match="'e' is not one of the options"):
        jaxde.minimize(lambda x: (x == "e").sum(), space, **OPTIONS)
    with pytest.raises(TypeError, match=r"jaxde\.host"):
        jaxde.minimize(lambda x: x[0] is None, Choice(["a", None], 2), **OPTIONS)


@pytest.mark.parametrize("wrap", [lambda f: f, jaxde.host])
def test_x0_and_repair_speak_in_options(wrap):
    def repair(x):
        return x | {"kernel": "poly" if x["kernel"] is None else x["kernel"], "size": 32}

    options = OPTIONS | {"max_evaluations": 2}
    x0 = {"kernel": [None, "poly"], "size": [64, 16], "shrink": [True, False], "c": [1.0, 0.0]}
    result = jaxde.minimize(wrap(loss), SPACE, x0=x0, repair=wrap(repair), **options)
    assert result.describe() == {"kernel": "poly", "size": 32, "shrink": True, "c": 1}
    with pytest.raises(ValueError, match=r"x0 for variable 'size': 2 is not one of the options"):
        jaxde.minimize(loss, SPACE, x0=BEST | {"size": 2, "c": 1}, **options)


def test_ask_and_tell_speak_in_options():
    optimizer = jaxde.optimizer(SPACE, **OPTIONS)
    x, state = optimizer.ask(optimizer.init(0))
    values = [model(**{name: column[n] for name, column in x.items()}) for n in range(20)]
    state = optimizer.tell(state, values, x=x)
    assert model(**optimizer.result(state).x) == pytest.approx(min(values))
    assert optimizer.result(optimizer.insert(state, BEST | {"c": 1}, 0.0)).x["kernel"] is None


def test_a_checkpoint_knows_its_options(tmp_path):
    options = OPTIONS | {"checkpoint": tmp_path / "c.npz", "max_evaluations": 40}
    objective = jaxde.host(len)
    first = jaxde.minimize(objective, Choice([(8, 8), (64,)]), **options)
    assert jaxde.minimize(objective, Choice([(8, 8), (64,)]), **options).x == first.x == (64,)
    with pytest.raises(jaxde.StorageError, match="space"):
        jaxde.minimize(objective, Choice([(64,), (8, 8)]), **options)


@pytest.mark.parametrize("labels", [[16, 32], [True, False], ["sqrt", None]])
def test_labels_that_could_be_taken_for_the_index_get_a_warning(labels):
    with pytest.warns(UserWarning, match=r"jaxde\.Choice"):
        Categorical(labels)


@pytest.mark.filterwarnings("error")
def test_a_result_shows_labels_and_listed_numbers():
    space = {
        "metal": Categorical(["steel", "brass"]),
        "t": Ordinal([0.1, 1 / 3]),
        "n": Categorical(2),
    }
    result = jaxde.minimize(lambda x: -x["metal"] - x["t"] - x["n"], space, **OPTIONS)
    assert result.x["metal"] == 1
    assert "x['metal']: 'brass'" in repr(result)
    expected = {"metal": "brass", "t": 1 / 3, "n": 1}
    assert result.describe() == jaxde.Problem(sum, space).describe(result.x) == expected


@pytest.mark.parametrize("pairs", [[(-5, 5), (0, 10)], np.array([[-5, 5], [0, 10]])])
def test_a_list_of_pairs_is_a_space(pairs):
    for space in (jaxde.Problem(sum, pairs).space, jaxde.Problem(sum, {"w": pairs}).space["w"]):
        assert (space.low.tolist(), space.high.tolist(), space.shape) == ([-5, 0], [5, 10], (2,))
    optimizer = jaxde.optimizer(pairs, **OPTIONS)
    assert optimizer.ask(optimizer.init(0))[0].shape == (20, 2)


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Layer:
    weight: jax.Array
    activation: object
    dropout: float


def test_what_is_no_array_passes_through_space_like():
    layer = Layer(jnp.zeros(2), jnp.tanh, 0.25)
    space = jaxde.space_like(layer, Real(-1, 1))

    def misfit(x):
        return ((x.activation(x.weight) - x.dropout) ** 2).sum()

    result = jaxde.minimize(misfit, space, x0=layer, **OPTIONS)
    assert (result.x.activation, result.x.dropout) == (jnp.tanh, 0.25)
    np.testing.assert_allclose(result.x.weight, np.arctanh(0.25), atol=0.01)
    assert jaxde.space_like({"a": 0.5, "w": np.ones(2)}, Real(0, 1))["a"].shape == ()


@pytest.mark.long
def test_only_the_parameters_of_a_flax_model_are_searched():
    nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)  # It may lag behind JAX.
    streams = nnx.Rngs(0)
    layers = nnx.BatchNorm(1, rngs=streams), nnx.Dropout(0.5, rngs=streams)
    model = nnx.Sequential(*layers)
    model.eval()
    space = jaxde.space_like(model, Real(-3, 3))
    best = jaxde.minimize(lambda net: (net(jnp.ones((1, 1))).sum() - 2) ** 2, space, **OPTIONS).x
    assert best(jnp.ones((1, 1))) == pytest.approx(2, abs=0.01)
    assert (best.layers[0].mean[...], best.layers[0].var[...]) == (0, 1)

    state = nnx.state(layers[0])
    assert (
        len(jax.tree.leaves(jaxde.space_like(state, Real(0, 1)), lambda a: isinstance(a, Real)))
        == 4
    )
    traced = jax.jit(
        lambda layer: (
            jaxde.minimize(
                lambda net: -net.var[0], jaxde.space_like(layer, Real(2, 3)), **OPTIONS
            ).fun
        )
    )
    assert traced(layers[0]) == -1
