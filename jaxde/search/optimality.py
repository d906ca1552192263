"""What a result says of the optimality conditions."""

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.evaluation.constraints import Shapes
from jaxde.pytree import Pytree
from jaxde.strategies.examination import Findings


class Optimality(Pytree):
    """The first-order (KKT) conditions at a result's `x`, for its reals. They are local.

    Where nothing is known, as of an infeasible design, the numbers are NaN and the flags False.

    Attributes:
        holds: Whether no short step within the constraints does better.
        fails: Whether one clearly does, with values that change as the derivatives say. Near an
            optimum, and where the functions are not smooth, neither flag may be set.
        residual: The share of the objective's slope that no constraint or bound balances.
        binding: Shaped like the constraints: which of them have no slack.
        multipliers: Shaped likewise: the gain in `fun` for each unit that one may exceed 0.
        equality_multipliers: The same, for each unit by which an equality is to equal more than 0.
    """

    holds: jax.Array
    fails: jax.Array
    residual: jax.Array
    binding: PyTree
    multipliers: PyTree
    equality_multipliers: PyTree

    @classmethod
    def unknown(cls, shapes: Shapes, runs: tuple[int, ...]) -> "Optimality":
        one = cls.of(Findings.unknown(shapes.size), shapes)
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, runs + leaf.shape), one)

    @classmethod
    def of(cls, findings: Findings, shapes: Shapes) -> "Optimality":
        verdict = findings.holds, findings.fails, findings.residual
        return cls(*verdict, shapes.split(findings.binding)[0], *shapes.split(findings.multipliers))
