"""A search in progress, advanced by a compiled loop or a generation at a time."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.optimize import OptimizeResult

from jaxde.api.methods import resolve
from jaxde.api.options import make_search
from jaxde.compiling import make_room
from jaxde.keys import as_key
from jaxde.scipy._algorithm import Designs, Dithered, Memory
from jaxde.scipy._box import UnitBox
from jaxde.scipy._constraints import make_constraints
from jaxde.scipy._function import Function
from jaxde.scipy._generation import Stepper
from jaxde.scipy._objective import calls_for, compiled_values, plain_values
from jaxde.scipy._start import Random, draw_seed

# A compiled loop cannot be interrupted, so it returns to Python about this often.
_SECONDS_PER_SLICE = 0.2


class Solver:
    """Double precision is on only while JAX works for it, never around the user's plain code."""

    def __init__(
        self,
        objective: Function,
        constraints: Any,
        box: UnitBox,
        genes: np.ndarray,
        algorithm: Dithered,
        tolerances: tuple[float, float],
        random: Random,
        guess: bool,
    ):
        self.objective, self.box, self.random = objective, box, random
        self.nit, self.nfev = -1, 0
        with jax.enable_x64():
            search = make_search(resolve(box, algorithm, 2**30, None, 1), np.dtype(float))
            self.stepper = jax.device_put(Stepper(search, *map(np.float64, tolerances)))
            run = self.stepper.begin(as_key(draw_seed(random)), genes)
        x = np.asarray(run.asked)
        self.constraints = make_constraints(constraints, x, objective.vectorized, guess)
        objective.program = None
        if guess:
            objective.compile_if_safe(x)
        self._functions = [objective, *(c.function for c in self.constraints if c.function)]
        make_room((self.stepper, [function.program for function in self._functions]))
        with jax.enable_x64():
            excess = np.zeros((len(x), sum(c.size for c in self.constraints)))
            memory = Memory(Designs(run.asked, jax.device_put(excess)))
        self.run = run.with_memory(memory)

    @property
    def converged(self) -> bool:
        return bool(self.run.converged)

    @property
    def lowest(self) -> np.float64:
        return np.asarray(self.run.energies)[0]

    @property
    def is_true(self) -> bool:
        """Whether plain calls bear out what the programs say of the best design."""
        x = np.asarray(self.run.state.strategy.memory.members.x)
        feasible = not np.asarray(self.run.state.strategy.memory.members.excess)[0].any()
        return all(own.is_true_at_first(x) for own in self._functions[not feasible :])

    def run_compiled(self, maxiter: int) -> None:
        """Go to the end in a compiled loop, if all the functions have programs."""
        program, limits = self.objective.program, [c.compiled() for c in self.constraints]
        if program is None or None in limits:
            return
        per_slice = 8
        while self.nit < maxiter and not self.converged:
            started = time.perf_counter()
            with jax.enable_x64():
                generations = np.int32(min(per_slice, maxiter - self.nit))
                self.run, calls = self.stepper.advance(self.run, program, limits, generations)
            self.nit, self.nfev = int(self.run.state.generations) - 1, self.nfev + int(calls)
            pace = _SECONDS_PER_SLICE / max(time.perf_counter() - started, 1e-4)
            per_slice = max(1, int(per_slice * pace))

    def step(self, wrap_errors: bool) -> None:
        """Evaluate one generation from Python."""
        x = np.asarray(self.run.asked)
        excess = np.concatenate([x[:, :0], *(c.excess(x) for c in self.constraints)], axis=1)
        feasible = ~excess.any(axis=1)
        program, values = self.objective.current_program(), np.zeros(len(x))
        if program is None and feasible.any():
            values[feasible] = plain_values(self.objective, x[feasible], wrap_errors)
        with jax.enable_x64():
            if program is not None:
                values = compiled_values(program, x, feasible if self.constraints else None)
            self.run = self.stepper.tell(self.run, values, excess)
        self.nit += 1
        self.nfev += int(calls_for(feasible, self.objective.vectorized))

    def breed_with(self, strategy: Callable[..., Any]) -> None:
        """Take the next trials from a callable strategy."""
        x = np.array(self.run.state.strategy.memory.members.x)
        trials = [np.array(strategy(row, x, rng=self.random), float) for row in range(len(x))]
        if any(trial.shape != x[0].shape for trial in trials):
            raise RuntimeError(
                "strategy must have signature f(candidate, population, rng=None) and return an "
                f"array of shape {x[0].shape}"
            )
        genes = self.box.to_unit(np.array(trials))
        inside = (genes >= 0) & (genes <= 1)
        genes = np.where(inside, genes, self.random.uniform(size=genes.shape))
        with jax.enable_x64():
            self.run = self.stepper.substitute(self.run, genes)

    def result(self, message: str, success: bool) -> OptimizeResult:
        x, excess = map(np.array, self.run.state.strategy.memory.members)
        energies = np.array(self.run.energies)
        result = OptimizeResult(
            x=x[0].copy(),
            fun=energies[0],
            nfev=self.nfev,
            nit=self.nit,
            message=message,
            success=success,
            population=x,
            population_energies=energies,
        )
        if self.constraints:
            ends = np.cumsum([constraint.size for constraint in self.constraints])
            note_excess(result, np.split(excess[0], ends[:-1]))
            result.success = success and not result.maxcv
        return result


def note_excess(result: OptimizeResult, excess: list[np.ndarray]) -> None:
    worst = np.concatenate(excess).max(initial=0)
    result.update(constr=excess, constr_violation=worst, maxcv=worst)
