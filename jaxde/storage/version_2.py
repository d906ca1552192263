"""From format version 2, in which one population had parts that stepped in, to version 3."""

import re
from typing import Any

import numpy as np

from jaxde.storage.files import Arrays

Settings = dict[str, Any]
_PREFIXES = "state", "waiting", "finished.state"
_OF_THE_OTHER_METHODS = "portfolio", "modelled", "head_start", "turns", "late_turns", "cycles"
# Where the arrays of each part go. "{de}" is the label of the population.
_RENAMED = {
    r"(genes|fitness|size|memory|age)\b": r"{de}.\1",
    r"parts\['stopping'\]": "streak",
    r"parts\['resolution'\]": "seen",
    r"parts\['observer'\]": "observed",
    r"parts\['(restarts|local_search)'\]": r"{member}/\1",
    r"parts\['epsilon'\]": "{epsilon}",
    r"parts\['repeats'\]": "{repeats}",
    r"parts\['estimates'\]\.(phase|draws|final|checked|waiting)": r"strategy/averaging.\1",
    r"parts\['estimates'\]\.genes": "strategy/averaging.latest",
    r"parts\['rescaled'\]\.(?!active|barred)": "strategy/es.",
    r"parts\['annealing'\]\.(chain|cycle)": r"strategy/annealing.\1",
    r"parts\['annealing'\]\.credit": "strategy/alternate.credit",
    r"parts\['portfolio'\]\.(samples|model)": r"strategy/es.\1",
    r"parts\['portfolio'\]\.run\.(distribution|anchor|best|age|idle)": r"strategy/es.\1",
    r"parts\['portfolio'\]\.leader\[0\]": "strategy/coordinate_search.current.genes",
    r"parts\['portfolio'\]\.leader\[1\]": "strategy/coordinate_search.current.fitness",
}


def from_version_2(header: Settings, arrays: Arrays) -> tuple[Settings, Arrays]:
    old, budget = header["recipe"], header["max_evaluations"]
    recipe = old | composition(old["algorithm"], old, budget) | {"migrated": True}
    for prefix in _PREFIXES:
        if state := under(f"{prefix}.", arrays):
            arrays = {n: array for n, array in arrays.items() if not n.startswith(f"{prefix}.")}
            arrays |= {f"{prefix}.{n}": array for n, array in _state(state, old, budget).items()}
    return header | {"version": 3, "recipe": recipe, "versions": {}}, arrays


def composition(old: Settings, switches: Settings, budget: int) -> Settings:
    """The first method, and the whole strategy that the algorithm and its switches amounted to."""

    def wrapped(inner: Settings, *wrappers: tuple[str, str], **settings: Any) -> Settings:
        for switch, name in wrappers:
            inner = {"name": name, "inner": inner, **settings} if switches.get(switch) else inner
        return inner

    name, others = old["name"], _other_method(old, switches)
    lead = dict(old)
    if name in ("SuccessRateDE", "AnnealedDE"):
        lead = {key: own for key, own in old.items() if key not in _OF_THE_OTHER_METHODS}
        until = lead.pop("searching")
        lead |= {"name": "DE"} if name == "AnnealedDE" else {"shrinks_until": until}
    search = wrapped(lead, ("local_search", "LocalSearch"))
    if name == "SuccessRateDE":
        search = wrapped(search, ("restarts", "EachCategory"))
    search = wrapped(search, ("restarts", "Restarts"), patience=int(others != "portfolio"))
    epsilon, repeats = ("epsilon", "EpsilonLevels"), ("averaging", "Repeats")
    if others == "annealing":
        search = wrapped(_with_annealing(search, old), epsilon, repeats)
    elif others == "portfolio":
        search = _with_portfolio(wrapped(search, epsilon), old, budget)
    elif others == "rescaled":
        limit = None if old["in_place"] else 2
        search = _with_rescaled(wrapped(wrapped(search, epsilon), repeats, stalls_at=limit), old)
    else:
        search = wrapped(search, epsilon, repeats)
    whole = wrapped(search, ("averaging", "Averaging"), ("polish", "Polish"))
    return {"algorithm": lead, "strategy": whole}


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {n.removeprefix(prefix): array for n, array in arrays.items() if n.startswith(prefix)}


def renamed(arrays: Arrays, patterns: dict[str, str]) -> Arrays:
    def renamed(name: str) -> str:
        for pattern, replacement in patterns.items():
            if found := re.match(pattern, name):
                return found.expand(replacement) + name[found.end() :]
        return name

    return {renamed(name): array for name, array in arrays.items()}


def _other_method(old: Settings, switches: Settings) -> str | None:
    if old["name"] == "SuccessRateDE" and old["portfolio"]:
        return "rescaled" if switches.get("averaging") else "portfolio"
    return "annealing" if old["name"] == "AnnealedDE" else None


def _alternate(stages: list[Settings], **strategies: Settings) -> Settings:
    stages = [{"name": "Stage", **stage} for stage in stages]
    own = {"strategies": [*strategies.values()], "names": [*strategies], "stages": stages}
    return {"name": "Alternate", **own}


def _with_portfolio(de: Settings, old: Settings, budget: int) -> Settings:
    usual, late = ({"de": 8 - int(old[n]), "es": int(old[n])} for n in ("turns", "late_turns"))
    es = {"shares": {"es": 1}, "until_stalled": "es"}
    coordinates = {"shares": {"coordinate_search": 1}, "until_stalled": "coordinate_search"}
    head_start, ending = old["head_start"] / budget, {"refining": True, "shared": True}
    stages: list[Settings] = [
        es | {"at_most": head_start, "shared": head_start >= 1},
        {"shares": usual, "until_stalled": "es"},
        coordinates | {"at_most": 0.2},
        {"shares": usual, "until_stalled": "de"},
        {"shares": late},
        es | ending | {"begins": old["searching"]},
        coordinates | ending,
        {"shares": {"es": 1}, **ending},
    ]
    own = {"name": "ES", "surrogate": old["modelled"]}
    return _alternate(stages, de=de, es=own, coordinate_search={"name": "CoordinateSearch"})


def _with_rescaled(de: Settings, old: Settings) -> Settings:
    stages: list[Settings] = [
        {"shares": {"de": 1}, "until_stalled": None if old["in_place"] else "de"},
        {"shares": {"es": 1}, "until_stalled": "es", "begins": old["searching"]},
        {"shares": {"de": 1}},
    ]
    return _alternate(stages, de=de, es={"name": "NoisyES"})


def _with_annealing(de: Settings, old: Settings) -> Settings:
    stage = {"shares": {"de": 1, "annealing": 31}, "rewarded": "de", "shared": True}
    own = {"name": "Annealing", "cycles": old["cycles"], "greedy_from": old["searching"]}
    return _alternate([stage], de=de, annealing=own)


def _state(old: Arrays, recipe: Settings, budget: int) -> Arrays:
    others = _other_method(recipe["algorithm"], recipe)
    member = "strategy/de" if others else "strategy"
    outer = "strategy" if others == "annealing" else member
    labels = {"de": "strategy/de", "member": member}
    labels |= {"epsilon": f"{outer}/epsilon_levels", "repeats": f"{outer}/repeats"}
    state = renamed(old, {pattern: new.format(**labels) for pattern, new in _RENAMED.items()})
    state = {name: array for name, array in state.items() if not name.startswith("parts")}

    age, restarts = old["age"], state.pop("restarts")
    state |= {f"{member}/{name}.age": age for name in ("restarts", "local_search")}
    state |= {f"{member}/restarts.count": restarts, "count": old.get("size", age)}
    if "parts['epsilon'].ends" in old:
        level = old["parts['epsilon'].first"] * (
            old["evaluations"] / budget < old["parts['epsilon'].ends"]
        )
        state[f"{labels['epsilon']}.restarts"] = np.where(age > 0, restarts, -1).astype(np.int32)
        state[f"{labels['epsilon']}.settled"] = np.asarray(level == 0)
        if not recipe["polish"]:
            state[f"{labels['epsilon']}.budget"] = np.full_like(age, budget)
    if "parts['estimates'].phase" in old:
        state["strategy/averaging.searched"] = np.asarray(old["parts['estimates'].phase"] == 0)
        state |= {f"best{n}": a for n, a in under("parts['estimates'].genes", old).items()}
    if own := under(f"parts[{others!r}].", old):
        state |= _turns(own, restarts)
    return state


def _turns(own: Arrays, restarts: np.ndarray) -> Arrays:
    """Whose designs have been asked for, and how far the run has come."""
    turn, starts = own["active"].astype(np.int32), [np.ones_like(restarts)]
    stage, state = np.zeros_like(restarts), {}
    if "barred" in own:
        stage, starts = np.where(own["active"], 1, 2 * own["barred"]), [turn]
    elif "run.number" in own:
        number, single, last = own["run.number"], own["run.by_coordinates"], own["run.last"]
        turn, starts = turn * (1 + single), [number + 1, number >= 1]
        first = (number == 0) & ~own["active"]
        stage = np.select([last, single, number <= 0, restarts == 0], [5 + single, 2, first, 3], 4)
        state = {"strategy/es.stalled": single | own["run.ended"], "strategy/es.refining": last}
    turns = {"turn": turn, "stage": stage} | {
        f"starts[{n}]": own for n, own in enumerate(starts, 1)
    }
    return state | {
        f"strategy/alternate.{n}": np.asarray(own, np.int32) for n, own in turns.items()
    }
