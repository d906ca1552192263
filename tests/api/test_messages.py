import traceback

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.execution.runners import CompiledRunner

BOX = jaxde.Real(-5, 5, 2)


def sphere(x):
    return (x**2).sum()


@pytest.mark.parametrize(
    ("option", "hint"),
    {
        "maxiter": "max_evaluations",
        "popsize": r"auto\(population_size",
        "population_size": r"auto\(population_size",
        "tol": "tolerance",
        "workers": r"jaxde\.host",
        "max_evaluation": "did you mean max_evaluations",
    }.items(),
)
def test_an_unknown_option_gets_a_hint(option, hint):
    with pytest.raises(TypeError, match=f"no option '{option}'; .*{hint}"):
        jaxde.minimize(sphere, BOX, **{option: 1})


def test_more_precision_is_not_advised_where_it_is_on(x64):
    for space in (jaxde.Real(-1e308, 1e308), jaxde.Integer(0, 10**20), jaxde.Integer(0, 2**40)):
        with pytest.raises(ValueError, match="variable 'x'") as caught:
            jaxde.optimizer(space)
        assert "x64" not in str(caught.value)


@pytest.mark.parametrize("filler", [np.inf, np.nan])
def test_the_diagonal_of_distances_may_hold_anything(filler):
    tour = jaxde.Problem(sum, jaxde.Tour([[filler, 2], [2, filler]])).space
    assert (tour.distances.tolist(), tour.directed) == ([[0, 2], [2, 0]], False)


def test_running_out_of_memory_names_remedies(monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes.")

    monkeypatch.setattr(CompiledRunner, "prepare", exhausted)
    with pytest.raises(MemoryError, match="smaller population_size"):
        jaxde.minimize(sphere, BOX, algorithm=jaxde.de())


def test_the_drop_in_refuses_a_range_that_overflows():
    largest = np.finfo(float).max
    with pytest.raises(ValueError, match=r"x\[1\] overflows"):
        jaxde.scipy.differential_evolution(sphere, [(0, 1), (-largest, largest)])


METALS = {"metal": jaxde.Categorical(["steel", "brass"])}
FEW = {"algorithm": jaxde.de(population_size=8), "max_evaluations": 8}


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: jnp.where(x["metal"] == "brass", 1, 5),
        jaxde.host(lambda x: sum(x["metal"] in ("brass", "gold") for _ in "a")),
    ],
)
def test_a_category_that_is_compared_with_its_label_warns_at_the_callers_line(objective):
    with pytest.warns(UserWarning, match=r"never equals 'brass'.*jaxde\.Choice") as caught:
        jaxde.minimize(objective, METALS, **FEW)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error:.*never equals")
def test_a_label_that_is_looked_up_may_be_compared():
    labels, usual = ["steel", "brass"], {"metal": "brass"}

    def looked_up(x):
        return int(labels[x["metal"]] != "brass") + (usual["metal"] == "brass")

    def described(x):
        x = {"metal": labels[x["metal"]]}
        return int(x["metal"] != "brass")

    for objective in map(jaxde.host, (looked_up, described)):
        assert jaxde.minimize(objective, METALS, **FEW).describe() == {"metal": "brass"}


def files_in(caught):
    return {frame.filename for frame in traceback.extract_tb(caught.value.__traceback__)}


def refusing(x):
    raise LookupError("not a number")


@pytest.mark.parametrize(
    ("objective", "error", "remedy"),
    [
        (lambda x: np.arange(2)[x["metal"]], TypeError, r"jnp\.asarray on any NumPy array"),
        (refusing, LookupError, r"scikit-learn, pass jaxde\.host"),
        (jaxde.host(refusing), LookupError, r"use jaxde\.Choice"),
    ],
)
def test_an_error_in_the_objective_shows_its_line_and_a_remedy(objective, error, remedy):
    with pytest.raises(error, match=remedy) as caught:
        jaxde.minimize(objective, METALS, **FEW)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].filename == __file__
    assert len(files_in(caught)) <= 2 and caught.value.__cause__ is None


def test_a_fault_of_the_engine_keeps_its_frames_as_does_any_error_on_request(monkeypatch):
    with pytest.raises(TypeError) as short:
        jaxde.minimize(sphere, BOX, polish="yes")
    monkeypatch.setattr("jaxde.api.options._padded", None)
    with pytest.raises(TypeError) as fault:
        jaxde.minimize(sphere, BOX)
    monkeypatch.setenv("JAXDE_TRACEBACK", "1")
    with pytest.raises(TypeError) as whole:
        jaxde.minimize(sphere, BOX, polish="yes")
    assert len(files_in(short)) <= 2 < len(files_in(whole)) < len(files_in(fault))


def test_a_solver_that_raises_gets_a_remedy_and_spoils_no_checkpoint(tmp_path, caplog, monkeypatch):
    class EquinoxRuntimeError(RuntimeError):
        pass

    calls, most = [], 60

    def solver(x):
        calls.append(x)
        if len(calls) == most:
            raise EquinoxRuntimeError("Too many steps.\n\nA long explanation.")
        return x

    def objective(x):
        return sphere(jax.pure_callback(solver, x, x, vmap_method="expand_dims"))

    monkeypatch.setattr("jaxde.storage.checkpoint._PAUSE_FACTOR", 0)
    options = FEW | {"max_evaluations": 800, "checkpoint": tmp_path / "job"}
    with pytest.raises(RuntimeError, match=r"design: Too many steps\.\nA design .* throw=False"):
        jaxde.minimize(objective, BOX, callback=lambda _: False, **options)
    assert "explanation" not in caplog.text
    assert jaxde.minimize(objective, BOX, **options).evaluations == 800
    assert 100 < len(calls) < 120


@pytest.mark.parametrize(("options", "told"), [({}, 1), ({"max_evaluations": 400}, 0)])
def test_a_default_budget_that_will_take_long_says_so(options, told, caplog, monkeypatch):
    clock = [0.0]

    def slow(x):
        clock[0] += 1
        if clock[0] > 200:
            raise KeyboardInterrupt
        return sphere(x)

    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    jaxde.minimize(jaxde.host(slow), BOX, algorithm=FEW["algorithm"], **options)
    assert caplog.text.count("about 233 more minutes") == len(caplog.records) == told


@pytest.mark.parametrize(
    ("guess", "hint"),
    [
        (lambda: jaxde.Shares, "Simplex"),
        (lambda: jaxde.compare, r"study\.compare"),
        (lambda: jaxde.Progress(0, 0, 0, 0).population, "observe="),
        (lambda: jaxde.Front(*[None] * 12).best, r"points\(\)"),
    ],
)
def test_a_guessed_name_gets_a_hint(guess, hint):
    with pytest.raises(AttributeError, match=hint):
        guess()
