"""From `NAME:key=value,...` to an algorithm."""

import contextlib
import dataclasses
import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jaxde
from jaxde.cli.options import Tuning

DESCRIPTIONS = {
    "auto": "The default: chooses from the space and the budget",
    "de": "Classic DE, with eight strategies",
    "jade": "JADE: adapts F and CR, with an archive",
    "shade": "SHADE: JADE with a history of successes",
    "lshade": "L-SHADE: SHADE with a shrinking population",
    "jso": "jSO: L-SHADE with schedules for F and CR",
    "lsrtde": "L-SRTDE: F follows the success rate",
    "sade": "SaDE: adapts its choice of strategy",
    "ssde": "SSDE: DE within scatter search",
    "sede": "SEDE, for integers",
    "bede": "BeDE, for bits",
    "sde": "S-DE, for tours",
    "demv": "DE_MV, for mixed variables",
    "demv-o": "DE_MV/O: ordinals in the unit interval",
    "demv-c": "DE_MV/C: categories in the unit interval",
    "es": "An evolution strategy that learns a covariance, for reals",
    "annealing": "Simulated annealing, for orders and subsets",
    "basin_hopping": "Basin hopping with L-BFGS, for smooth objectives with many minima",
    "sqp": "Sequential quadratic programming: a local solver, for constraints on reals",
    "gde3": "GDE3, for several objectives",
    "moead": "MOEA/D-DE, for several objectives",
}
_WORDS = {"true": True, "false": False, "none": None}


def make_algorithm(text: str, tuning: Tuning) -> tuple[str, Any]:
    """The algorithm, and `text` in a standard form, as its name."""
    name, _, rest = text.partition(":")
    name = name.strip().lower()
    if name not in DESCRIPTIONS:
        close = difflib.get_close_matches(name, DESCRIPTIONS, 1)
        advice = f"did you mean {close[0]}?" if close else f"choose from {', '.join(DESCRIPTIONS)}"
        raise ValueError(f"there is no algorithm called {name!r}; {advice}")

    pairs = [_pair(item, text) for item in rest.split(",") if item.strip()]
    label = name + ":" * bool(pairs) + ",".join(map("=".join, pairs))
    pairs += [(key, str(value)) for key, value in vars(tuning).items() if value is not None]
    known, keys = own_settings(name) + shared_settings(name), [key for key, _ in pairs]
    for key in keys:
        if key not in known:
            takes = ", ".join(dict.fromkeys(known)) or "none, so choose another with --algorithm"
            raise ValueError(f"{name} has no setting {key!r}; it takes {takes}")
        if keys.count(key) > 1:
            raise ValueError(f"the setting {key} of {name} is given twice")
    try:
        algorithm = _recipe(name)(**{key: _value(value) for key, value in pairs})
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from error
    return label, algorithm


def own_settings(name: str) -> list[str]:
    parameters = inspect.signature(_recipe(name)).parameters.values()
    return [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]


def shared_settings(name: str) -> list[str]:
    parameters = inspect.signature(_recipe(name)).parameters.values()
    takes_more = any(p.kind is p.VAR_KEYWORD for p in parameters)
    fields = dataclasses.fields(jaxde.Algorithm)  # type: ignore[arg-type]
    return [field.name for field in fields] if takes_more else []


def _recipe(name: str) -> Callable[..., Any]:
    family, _, form = name.partition("-")
    recipe = getattr(jaxde, family)
    return functools.partial(recipe, form.upper()) if form else recipe


def _pair(item: str, text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in item.partition("="))
    if not (key and value):
        raise ValueError(f"in {text!r}, {item!r} is not key=value; write as in de:f=0.7,cr=0.3")
    return key.lower().replace("-", "_"), value


def _value(text: str) -> Any:
    for parse in (int, float):
        with contextlib.suppress(ValueError):
            return parse(text)
    return tuple(map(_value, text.split("+"))) if "+" in text else _WORDS.get(text.lower(), text)
