"""pymoo's algorithms on our problems, and its problems for ours."""

import functools

import jax
import numpy as np
import pymoo.optimize
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.problems import get_problem

import jaxde
import jaxde_problems

PEERS = {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA}


class Catalogued(Problem):
    """One of ours, for pymoo. Bits stay bits, and other variables are reals that are rounded."""

    def __init__(self, problem):
        self.problem, self.sign = problem, -1 if np.any(problem.maximize) else 1
        self.bits = isinstance(problem.space, jaxde.Binary)
        size = problem.space.shape[0] if self.bits else len(problem.space)
        super().__init__(n_var=size, n_obj=2, n_ieq_constr=int(not self.bits), xl=0, xu=1)

    def _evaluate(self, rows, out, *_, **__):
        x = rows.astype(int) if self.bits else self._designs(rows)
        values = np.array(self.called(self.problem.objective, x))
        out["F"] = self.sign * (values if self.bits else values.T)
        if not self.bits:
            out["G"] = np.maximum(self.called(self.problem.constraints, x), 0).sum(1)

    def called(self, function, x):
        return _on_rows(function)(x, self.problem.args)

    def _designs(self, rows):
        def value(variable, unit):
            if isinstance(variable, jaxde.Real):
                return variable.low + unit * (variable.high - variable.low)
            ordinal = isinstance(variable, jaxde.Ordinal)
            values = variable.values if ordinal else np.arange(len(variable.labels))
            return values[np.minimum(unit * len(values), len(values) - 1).astype(int)]

        pairs = zip(self.problem.space.items(), rows.T, strict=True)
        return {name: value(variable, unit) for (name, variable), unit in pairs}


@functools.cache
def _on_rows(function):
    return jax.jit(jax.vmap(lambda x, args: function(x, *args), (0, None)))


class Repaired(Repair):
    def _do(self, own, rows, **_):
        return np.array(own.called(own.problem.repair, rows.astype(int))).astype(bool)


def for_pymoo(name, objectives=None):
    if name.startswith("dtlz"):
        problem = jaxde_problems.load(name, objectives=objectives)
        return get_problem(name, n_var=problem.space.shape[0], n_obj=problem.objectives)
    return Catalogued(jaxde_problems.load(name)) if name.endswith("-front") else get_problem(name)


def by_pymoo(peer, problem, seed, budget, members=100):
    """The points of its last front, in the problem's own sense."""
    operators = {}
    if getattr(problem, "bits", False):
        operators = {"sampling": BinaryRandomSampling(), "crossover": TwoPointCrossover()}
        operators |= {"mutation": BitflipMutation(), "repair": Repaired()}
    algorithm = PEERS[peer](pop_size=members, **operators)
    points = pymoo.optimize.minimize(problem, algorithm, ("n_eval", budget), seed=seed).F
    return [] if points is None else (getattr(problem, "sign", 1) * points).tolist()


def hosted(name):
    """One of pymoo's, for us."""
    problem = get_problem(name)
    objective, constraints = (
        jaxde.host(functools.partial(problem.evaluate, return_values_of=[part]), vectorized=True)
        for part in "FG"
    )
    space = jaxde.Real(problem.xl, problem.xu)
    return jaxde.Problem(objective, space, constraints=constraints, objectives=problem.n_obj)
