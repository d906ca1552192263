"""Optuna's TPE on a space of ours, in which a `Choice` may hold variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import optuna

import jaxde

optuna.logging.set_verbosity(optuna.logging.ERROR)


def suggested(trial: optuna.Trial, space: Any, name: str = "x") -> Any:
    if isinstance(space, dict):
        return {key: suggested(trial, own, f"{name}.{key}") for key, own in space.items()}
    if isinstance(space, jaxde.Choice):
        number = trial.suggest_categorical(name, range(len(space.options)))
        return suggested(trial, space.options.values[number], f"{name}.{number}")
    if not hasattr(space, "shape"):
        return space
    numbers = [_number(trial, space, at, f"{name}{at}") for at in np.ndindex(space.shape)]
    return np.reshape(numbers, space.shape)[()]


def _number(trial: optuna.Trial, variable: Any, at: tuple[int, ...], name: str) -> Any:
    if isinstance(variable, jaxde.Ordinal):
        return variable.values[trial.suggest_int(name, 0, len(variable.values) - 1)]
    if isinstance(variable, jaxde.Categorical | jaxde.Binary):
        return trial.suggest_categorical(name, range(len(getattr(variable, "labels", (0, 1)))))
    ends = (
        np.broadcast_to(end, variable.shape)[at].item() for end in (variable.low, variable.high)
    )
    suggest = trial.suggest_int if isinstance(variable, jaxde.Integer) else trial.suggest_float
    return suggest(name, *ends, log=variable.log)


def by_tpe(
    function: Callable[[Any], Any], space: Any, budget: int, seed: int, objectives: int = 1
) -> list[Any]:
    """What the function gave for each design. It may give an `Outcome` with constraints."""
    answers: list[Any] = []

    def objective(trial: optuna.Trial) -> Any:
        answers.append(answer := function(suggested(trial, space)))
        return tuple(answer.value) if isinstance(answer, jaxde.Outcome) else answer

    def constraints(trial: Any) -> list[float]:
        own = getattr(answers[trial.number], "constraints", None)
        return [0.0] if own is None else np.ravel(own).tolist()

    sampler = optuna.samplers.TPESampler(
        seed=seed, constraints_func=constraints if objectives > 1 else None
    )
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * objectives)
    study.optimize(objective, budget)
    return answers
