"""What problems and algorithms are called in a study."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from jaxde.algorithms.base import Algorithm
from jaxde.problem import Problem
from jaxde.storage.plain import function_name
from jaxde.storage.recipe import algorithm_settings
from jaxde.strategies.base import Method, Strategy, inner_of
from jaxde.strategies.printing import outline, printed

T = TypeVar("T")
Several: TypeAlias = Mapping[str, T] | Iterable[T] | T


def named_problems(problems: Several[Problem]) -> dict[str, Problem]:
    return _named(problems, Problem, _own_names)


def named_algorithms(algorithms: Several[Method]) -> dict[str, Method]:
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
        if not isinstance(item, (kind, Strategy) if kind is Algorithm else kind):
            wanted = f"a jaxde.{kind.__name__}" + ", such as jaxde.de()" * (kind is Algorithm)
            raise TypeError(f"{plural} must each be {wanted}, not {item!r}")
    names = [str(key) for key in (given if isinstance(given, Mapping) else name(items))]
    repeated, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} {plural} are called {repeated!r}; name them in a dict")
    return dict(zip(names, items, strict=True))


def _own_names(problems: list[Problem]) -> list[str | None]:
    return [problem.name or function_name(problem.objective) for problem in problems]


def _by_differences(algorithms: list[Method]) -> list[str]:
    every = [
        algorithm_settings(algorithm) | {"name": outline(algorithm)} for algorithm in algorithms
    ]

    def name(algorithm: Method, own: dict[str, Any]) -> str:
        keys = differing([other for other in every if other["name"] == own["name"]])
        if keys and inner_of(algorithm):
            return printed(algorithm, width=10**6)
        return own["name"] + f"({', '.join(f'{key}={own[key]}' for key in keys)})" * bool(keys)

    return [*map(name, algorithms, every)]
