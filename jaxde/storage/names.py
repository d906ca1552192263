"""The names under which a state's arrays are saved.

Each strategy's own state goes under a label of its own, such as `strategy/de/restarts`, whatever
wraps it. So a composition can gain or lose a wrapper, and the rest keep their names.
"""

from collections.abc import Iterator
from typing import Any

import jax

from jaxde.arrays import PyTree, as_array
from jaxde.encodings.stacks import spread
from jaxde.keys import keyed, without_key_type
from jaxde.search.state import State
from jaxde.storage.files import Arrays
from jaxde.strategies.alternation import Alternate
from jaxde.strategies.base import Strategy, name_of
from jaxde.strategies.wrapper import Wrapped, Wrapper


def labelled(
    strategy: Strategy[Any], path: str = "strategy"
) -> Iterator[tuple[str, Strategy[Any]]]:
    """Each strategy of a composition with its label, from the outside in."""
    names: list[str] = []
    while True:
        names.append(name := name_of(strategy))
        is_wrapper, repeats = isinstance(strategy, Wrapper), names.count(name)
        suffix = f"/{name}{repeats if repeats > 1 else ''}"
        named = "/" in path and not is_wrapper  # A strategy that takes turns has its name already.
        yield path + suffix * (not named), strategy
        if not isinstance(strategy, Wrapper):
            break
        strategy = strategy.inner
    if isinstance(strategy, Alternate):
        for name, own in zip(strategy.names, strategy.strategies, strict=True):
            yield from labelled(own, f"{path}/{name}")


def versions_of(strategy: Strategy[Any]) -> dict[str, int]:
    return {label: own.version for label, own in labelled(strategy)}


def state_names(strategy: Strategy[Any], state: State, prefix: str) -> State:
    """A state of the same structure, with the name of each array in its place."""
    labels = labelled(strategy)

    def names(own: PyTree) -> PyTree:
        label, part = next(labels)
        label = f"{prefix}.{label}"
        if not isinstance(part, Wrapper | Alternate):
            return _paths(own, label)
        if not isinstance(own, Wrapped):
            raise TypeError(f"the state of {type(part).__name__} must be a Wrapped(own, inner)")
        if isinstance(part, Wrapper):
            return Wrapped(_paths(own.own, label), names(own.inner))
        return Wrapped(
            _paths(own.own, label), {name: names(own.inner[name]) for name in part.names}
        )

    return _paths(state.replace(strategy=None), prefix).replace(strategy=names(state.strategy))


def state_arrays(strategy: Strategy[Any], state: State | None, prefix: str) -> Arrays:
    if state is None:
        return {}
    names = jax.tree.leaves(
        state_names(strategy, state := keyed(state).with_design_as(spread), prefix)
    )
    arrays = (as_array(without_key_type(leaf)) for leaf in jax.tree.leaves(state))
    return dict(zip(names, arrays, strict=True))


def _paths(tree: PyTree, prefix: str) -> PyTree:
    return jax.tree.map_with_path(lambda path, _: prefix + jax.tree_util.keystr(path), tree)
