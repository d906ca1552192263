"""DE_MV: DE for mixed variables (Lin, Liu, Chen and Zhang 2018).

One triple of donors, one F and one mask serve all variables (`Population.breed`), and each kind
has its own algebra. A discrete value is a set of one element (`encodings.sets.SetBased`). The
paper's numbers are on the left, and the functions of `operators` on the right:

    (1)  v = x_r1 + F (x_r2 - x_r3)                     add_differences; sets.set_mutation
    (6)  a - b = a unless it equals b, else nothing     set_difference
    (7)  F d = d with the chance F, else nothing        set_scale
    (8)  d1 + d2 = their union                          set_union
    (9)  x + d = d, or x where d is empty               set_replace
    (2)  u_j = v_j with the chance CR, and at one j     binomial_mask
    (3)  the better of u and x survives                 select
"""

from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import de
from jaxde.arrays import Numeric
from jaxde.checks import require_choice

_FORMS: dict[str | None, dict[str, Any]] = {
    None: {"ordinal": "set", "categorical": "set", "binary": "set"},
    "O": {"ordinal": "unit", "categorical": "set", "binary": "set"},
    "C": {"ordinal": "set", "categorical": "unit", "binary": "set"},
}


def demv(
    form: str | None = None,
    *,
    population_size: int = 70,
    f: Numeric = 0.4,
    cr: Numeric = 0.7,
    redraw: Numeric | None = None,
    arithmetic: Numeric | None = None,
    **options: Any,
) -> Algorithm:
    """DE_MV: DE/rand/1/bin with one donor triple and one mask, on reals and sets side by side.

    `form="O"` relaxes ordinals to the unit interval, and `form="C"` categories. `redraw` is the
    chance that a mutant takes a discrete value at random. The paper's is 0, with which a lost
    value never returns; the default is 0.1, or less if there are over five discrete dimensions.

    Sets alone cannot search an ordinal of over 200 values, so a share of the mutants, `arithmetic`,
    takes those by classic DE on their ranks. It is 0.5 by default, and 0 if `redraw` is:
    `demv(redraw=0)` is the algorithm as printed.
    """
    require_choice("form", form, _FORMS)
    plain = de(
        population_size=population_size,
        f=f,
        cr=cr,
        redraw=redraw,
        arithmetic=arithmetic,
        **_FORMS[form] | options,
    )
    if arithmetic is not None:
        return plain
    return plain.replace(arithmetic=0.5 if redraw is None else 0.5 * (redraw > 0))
