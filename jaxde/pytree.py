"""Frozen dataclasses that JAX can trace."""

import dataclasses
import operator
from collections.abc import Callable, Iterable
from typing import Any, Self, dataclass_transform

import jax


def static(default: Any = dataclasses.MISSING) -> Any:
    """Mark a field of a `Pytree` as part of the program: hashable, and recompiled if changed."""
    return dataclasses.field(default=default, metadata={"role": "static"})


def annotation() -> Any:
    """Mark a field of a `Pytree` as a note that JAX transformations reset to None."""
    return dataclasses.field(default=None, repr=False, metadata={"role": "annotation"})


def _getter(names: list[str]) -> Callable[[Any], tuple[Any, ...]]:
    if len(names) > 1:
        return operator.attrgetter(*names)
    return lambda self: tuple(getattr(self, name) for name in names)


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(static, dataclasses.field)
)
class Pytree:
    """Subclasses become frozen dataclasses whose fields are traced, unless marked `static()`."""

    def __init_subclass__(cls, kw_only: bool = False) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, eq=False, kw_only=kw_only)(cls)
        roles = {f.name: f.metadata.get("role") for f in dataclasses.fields(cls)}  # type: ignore
        traced = [name for name, role in roles.items() if role is None]
        fixed = [name for name, role in roles.items() if role == "static"]
        keys = [jax.tree_util.GetAttrKey(name) for name in traced]

        # A field may read as something other than what is stored, and then has a second name.
        stored = [getattr(cls, "_stored_as", {}).get(name, name) for name in traced]
        children_of, statics_of = _getter(stored), _getter(fixed)

        def flatten(self: Any) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
            return children_of(self), statics_of(self)

        def flatten_with_keys(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
            children, statics = flatten(self)
            return list(zip(keys, children, strict=True)), statics

        # JAX rebuilds trees around placeholders, which no constructor's checks should see.
        def unflatten(statics: tuple[Any, ...], children: Iterable[Any]) -> Any:
            self = object.__new__(cls)
            vars(self).update(zip(traced + fixed, (*children, *statics), strict=True))
            return self

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        if unknown := changes.keys() - self.__dataclass_fields__.keys():  # type: ignore
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)!r}")
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy


def is_built_in(thing: Any) -> bool:
    """Whether its class is jaxde's, and not a user's subclass."""
    return type(thing).__module__.startswith("jaxde.")
