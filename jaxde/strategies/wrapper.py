"""A strategy around one other, which is all that it knows."""

from collections.abc import Iterator
from typing import Any, Generic, NamedTuple

import jax

from jaxde.algorithms.schedules import Schedule, Uneven
from jaxde.arrays import PyTree, choose
from jaxde.encodings.base import Genes
from jaxde.pytree import is_built_in
from jaxde.strategies.base import Method, S, Strategy, name_of, parts_of, require_method
from jaxde.strategies.context import Batch, Context, Summary, Task


class Wrapped(NamedTuple, Generic[S]):
    """The state of a wrapper, and that of what it wraps."""

    own: S
    inner: PyTree


class Wrapper(Strategy[Wrapped[S]]):
    """A strategy around one other. It passes on each call, so write only those that differ."""

    inner: Any  # A `Method`. By the time that it is called, it is a `Strategy`.

    def __post_init__(self) -> None:
        require_method(self.inner, f"what {type(self).__name__} wraps")

    def init_own(self, inner: PyTree, context: Context) -> Any:
        """Its own state, given the first state of what it wraps."""
        return None

    def inner_context(self, own: S | None, context: Context) -> Context:
        """What the wrapped strategy is to know. `own` is None in `init`."""
        return context

    def init(self, key: jax.Array, context: Context) -> Wrapped[S]:
        inner = self.inner.init(key, self.inner_context(None, context))
        return Wrapped(self.init_own(inner, context), inner)

    def ask(self, key: jax.Array, state: Wrapped[S], context: Context) -> tuple[Genes, Wrapped[S]]:
        genes, inner = self.inner.ask(key, state.inner, self.inner_context(state.own, context))
        return genes, Wrapped(state.own, inner)

    def tell(self, key: jax.Array, state: Wrapped[S], batch: Batch, context: Context) -> Wrapped[S]:
        context = self.inner_context(state.own, context)
        return Wrapped(state.own, self.inner.tell(key, state.inner, batch, context))

    def summary(self, state: Wrapped[S], context: Context) -> Summary:
        return self.inner.summary(state.inner, self.inner_context(state.own, context))

    def insert(self, state: Wrapped[S], batch: Batch, context: Context) -> Wrapped[S]:
        context = self.inner_context(state.own, context)
        return Wrapped(state.own, self.inner.insert(state.inner, batch, context))

    def restart(self, key: jax.Array, state: Wrapped[S], context: Context) -> Wrapped[S]:
        context = self.inner_context(state.own, context)
        return Wrapped(state.own, self.inner.restart(key, state.inner, context))

    def _removed(self) -> Method:
        return self.inner

    def _parts(self, name: str) -> Iterator[tuple[str, Method]]:
        yield name_of(self), self
        yield from parts_of(self.inner, name_of(self.inner) if name == name_of(self) else name)

    def _merged(self, active: jax.Array, new: Wrapped[S], old: Wrapped[S]) -> Wrapped[S]:
        if not is_built_in(self):  # It may have changed the state within.
            return choose(active, new, old)
        inner = self.inner._merged(active, new.inner, old.inner)
        return Wrapped(choose(active, new.own, old.own), inner)

    def _schedule(self, task: Task) -> Schedule:
        inner = self.inner._schedule(task)
        if not (self.uneven or "derivatives" in self.wants):
            return inner
        return Uneven(inner.rows[:1], inner.ends[-1:], inner.first_trials)

    def _finishes(self) -> bool:
        return self.inner._finishes()
