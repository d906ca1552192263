"""What `restarts=`, `epsilon=`, `local_search=`, `averaging=` and `polish=` do to a composition."""

from typing import Any

from jaxde.strategies.alternation import Alternate
from jaxde.strategies.base import Method, map_inner, uses, walk, without_parts
from jaxde.strategies.epsilon import EpsilonLevels
from jaxde.strategies.local_search import LocalSearch
from jaxde.strategies.noise.averaging import Averaging
from jaxde.strategies.noise.es import NoisyES
from jaxde.strategies.noise.repeats import Repeats
from jaxde.strategies.polish import Polish
from jaxde.strategies.repair import Repair
from jaxde.strategies.restarts import Restarts
from jaxde.strategies.scaling import ScaledConstraints

WRAPPERS: dict[str, Any] = {
    "restarts": Restarts,
    "epsilon": EpsilonLevels,
    "local_search": LocalSearch,
    "polish": Polish,
    "averaging": Averaging,
}
# From the inside out: restarts see the members as epsilon judges them, and nothing sees a repeat.
_ORDER = LocalSearch, Restarts, Repair, EpsilonLevels, Repeats, Averaging, ScaledConstraints, Polish
_FOR_EACH_TURN_TAKER = LocalSearch, Restarts


def switched(method: Method, **switches: bool | None) -> Method:
    """True adds a wrapper that is missing, False removes all of its kind, and None does neither."""
    for name, on in switches.items():
        kinds = (Repeats, Averaging) if name == "averaging" else (WRAPPERS[name],)
        if on and not uses(method, kinds[-1]):
            for kind in kinds:
                method = method if uses(method, kind) else _wrapped(method, kind)
        elif on is False:
            unwanted = (*kinds, NoisyES) if name == "averaging" else kinds
            parts = [part for part in walk(method) if isinstance(part, unwanted)]
            method = without_parts(method, parts) or method
    return method


def _wrapped(method: Method, kind: Any) -> Method:
    outside = isinstance(method, _ORDER[_ORDER.index(kind) + 1 :])
    if outside or (isinstance(method, Alternate) and kind in _FOR_EACH_TURN_TAKER):
        return map_inner(lambda inner: _wrapped(inner, kind), method)
    return kind(method)
