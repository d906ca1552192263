"""What problems and algorithms are called in a study."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from jaxde.algorithms.base import Algorithm
from jaxde.problem import Problem
from jaxde.storage.settings import algorithm_settings, function_name

T = TypeVar("T")
Several: TypeAlias = Mapping[str, T] | Iterable[T] | T


def named_problems(problems: Several[Problem]) -> dict[str, Problem]:
    return _named(problems, Problem, _own_names)


def named_algorithms(algorithms: Several[Algorithm]) -> dict[str, Algorithm]:
    return _named(algorithms, Algorithm, _by_differences)


def differing(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The settings on which some algorithms disagree."""
    return [key for key, value in settings[0].items() if any(s.get(key) != value for s in settings)]


def with_name(result: Any, algorithm_name: str) -> Any:
    return result.replace(settings=(result.settings or {}) | {"algorithm_name": algorithm_name})


def _named(given: Any, kind: type[T], name: Callable[[list[T]], list[Any]]) -> dict[str, T]:
    plural = kind.__name__.lower() + "s"
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items = list(given.values() if isinstance(given, Mapping) else given if several else [given])
    if not items:
        raise ValueError(f"there are no {plural} to compare")
    for item in items:
        if not isinstance(item, kind):
            wanted = f"a jaxde.{kind.__name__}" + ", such as jaxde.de()" * (kind is Algorithm)
            raise TypeError(f"{plural} must each be {wanted}, not {item!r}")
    names = [str(key) for key in (given if isinstance(given, Mapping) else name(items))]
    repeated, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} {plural} are called {repeated!r}; name them in a dict")
    return dict(zip(names, items, strict=True))


def _own_names(problems: list[Problem]) -> list[str | None]:
    return [problem.name or function_name(problem.objective) for problem in problems]


def _by_differences(algorithms: list[Algorithm]) -> list[str]:
    every = [algorithm_settings(algorithm) for algorithm in algorithms]

    def name(own: dict[str, Any]) -> str:
        keys = differing([other for other in every if other["name"] == own["name"]])
        return own["name"] + f"({', '.join(f'{key}={own[key]}' for key in keys)})" * bool(keys)

    return [name(own) for own in every]
