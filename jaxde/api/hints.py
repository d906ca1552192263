"""What to write in place of an option of SciPy's, or of one that belongs elsewhere."""

import difflib
import inspect
from collections.abc import Callable, Iterable
from typing import Any

_HINTS = {
    "seed rng random_state": "the seed is called key, and may be an int: key=1",
    "maximize": "call jaxde.maximize(f, space), or give it to jaxde.Problem",
    "maxiter max_iter generations maxfev maxfun budget": (
        "the budget is max_evaluations, which is generations times members"
    ),
    "popsize pop_size population_size": (
        "the algorithm has the members, in all: algorithm=jaxde.auto(population_size=50)"
    ),
    "tol atol ftol": "use tolerance, which is absolute",
    "workers n_jobs vectorized on_error timeout cache asynchronous": (
        "it is an option of a plain Python function, as in jaxde.host(f, workers=4); a JAX "
        "objective is vectorised already, and runs= uses all cores"
    ),
    "strategy mutation recombination f cr": (
        "the algorithm has it: algorithm=jaxde.de('best/1', f=(0.5, 1), cr=0.7)"
    ),
    "bounds": "pass the bounds as the second argument, the space",
    "integrality": "declare whole numbers in the space, with jaxde.Integer",
    "init": "use x0 for designs of your own, or the algorithm's start=",
    "disp verbose": "use progress=True",
    "args constraints equalities repair noisy has_aux objectives": "give it to jaxde.Problem",
}


def refuse_unknown_options(unknown: Iterable[str], function: Callable[..., Any]) -> None:
    for name in unknown:
        hint = next((hint for names, hint in _HINTS.items() if name in names.split()), None)
        close = difflib.get_close_matches(name, inspect.signature(function).parameters, 1)
        advice = f"did you mean {close[0]}?" if close else "help(jaxde.solve) lists the options"
        raise TypeError(f"there is no option {name!r}; {hint or advice}")
