"""A file records the algorithm as it was resolved, and so outlives changes to `auto()`."""

import dataclasses
from typing import Any

import numpy as np

from jaxde.algorithms.annealed import AnnealedDE
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import DE
from jaxde.algorithms.fronts.gde3 import GDE3
from jaxde.algorithms.fronts.hypervolume_de import HypervolumeDE
from jaxde.algorithms.fronts.moead import MOEAD
from jaxde.algorithms.jade import JADE
from jaxde.algorithms.jso import JSO
from jaxde.algorithms.lshade import LSHADE
from jaxde.algorithms.lsrtde import LSRTDE
from jaxde.algorithms.sade import SaDE
from jaxde.algorithms.sede import SEDE
from jaxde.algorithms.shade import SHADE
from jaxde.algorithms.ssde import SSDE
from jaxde.algorithms.success_rate import SuccessRateDE
from jaxde.search.search import Search
from jaxde.storage.settings import TRACED, algorithm_settings

_BUILT_IN = {
    kind.__name__: kind
    for kind in (
        *(AnnealedDE, DE, JADE, JSO, LSHADE, LSRTDE, SaDE, SEDE, SHADE, SSDE, SuccessRateDE),
        *(GDE3, HypervolumeDE, MOEAD),
    )
}


def recipe_of(search: Search) -> dict[str, Any]:
    settings = algorithm_settings(search.algorithm)
    complete = type(search.algorithm) in _BUILT_IN.values() and TRACED not in settings.values()
    return {"algorithm": settings, "complete": complete, **search.choices._asdict()}


def rebuilt(settings: dict[str, Any]) -> Algorithm:
    """The algorithm of a complete recipe."""
    kind: Any = _BUILT_IN[settings["name"]]
    values = {}
    for field in dataclasses.fields(kind):
        value = settings[field.name]
        if isinstance(value, list):
            is_tuple = field.metadata.get("role") == "static" or field.name == "f"
            value = tuple(value) if is_tuple else np.array(value)
        values[field.name] = value
    return kind(**values)
