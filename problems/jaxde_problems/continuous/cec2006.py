"""The constrained problems g01 to g13 of the CEC 2006 competition (Liang et al. 2006).

The optima are the published ones, which let each equality be off by 1e-4.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxde import Problem, Real
from jaxde_problems.continuous import cec2006_functions
from jaxde_problems.continuous.solved import SolvedProblem

# The description, the low and the high bounds, the optimum and where it lies.
# fmt: off
PROBLEMS: dict[str, tuple[str, Any, Any, float, Sequence[float]]] = {
    "g01": ("Concave quadratic, 9 inequalities", 0, [1] * 9 + [100] * 3 + [1], -15,
            [1] * 9 + [3] * 3 + [1]),
    "g02": ("Keane's bump, 2 inequalities", 0, 10, -0.80361910412559,
            [3.16246061572185, 3.12833142812967, 3.09479212988791, 3.06145059523469,
             3.02792915885555, 2.99382606701730, 2.95866871765285, 2.92184227312450,
             0.49482511456933, 0.48835711005490, 0.48231642711865, 0.47664475092742,
             0.47129550835493, 0.46623099264167, 0.46142004984199, 0.45683664767217,
             0.45245876903267, 0.44826762241853, 0.44424700958760, 0.44038285956317]),
    "g03": ("Product on a sphere, 1 equality", 0, 1, -1.00050010001, [0.10001**0.5] * 10),
    "g04": ("Quadratic, 6 inequalities", [78, 33, 27, 27, 27], [102, 45, 45, 45, 45],
            -30665.5386717834, [78, 33, 29.9952560256816, 45, 36.7758129057882]),
    "g05": ("Cubic, 2 inequalities, 3 equalities", [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55],
            5126.4967140071,
            [679.945148297029, 1026.06697600005, 0.118876369094410, -0.396233485215178]),
    "g06": ("Cubic on a thin crescent, 2 inequalities", [13, 0], 100, -6961.81387558015,
            [14.095, 0.842960789215480]),
    "g07": ("Quadratic, 8 inequalities", -10, 10, 24.30620906818,
            [2.17199634142692, 2.3636830416034, 8.77392573913157, 5.09598443745173,
             0.990654756560493, 1.43057392853463, 1.32164415364306, 9.82872576524495,
             8.2800915887356, 8.3759266477347]),
    "g08": ("Ratio of sines, 2 inequalities", 0, 10, -0.0958250414180359,
            [1.22797135260753, 4.24537336612275]),
    "g09": ("Polynomial, 4 inequalities", -10, 10, 680.630057374402,
            [2.33049935147405, 1.95137236847115, -0.477541399510616, 4.36572624923626,
             -0.624486959100389, 1.03813099410962, 1.59422667806715]),
    "g10": ("Heat exchanger, 6 inequalities", [100, 1000, 1000] + [10] * 5,
            [10000] * 3 + [1000] * 5, 7049.24802052867,
            [579.306685017980, 1359.97067807936, 5109.97065743133, 182.017699630615,
             295.601173702747, 217.982300369385, 286.416525927869, 395.601173702747]),
    "g11": ("Quadratic on a parabola, 1 equality", -1, 1, 0.7499, [-(0.4999**0.5), 0.5]),
    "g12": ("Quadratic on 729 separate balls, 1 inequality", 0, 10, -1, [5, 5, 5]),
    "g13": ("Exponential, 3 equalities", [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3,
            0.053941514041898,
            [-1.71714224003, 1.59572124049468, 1.8272502406271, -0.763659881912867,
             -0.76365986736498]),
}
# fmt: on


def build(name: str) -> Problem:
    _, low, high, optimum, solution = PROBLEMS[name]
    return SolvedProblem(
        getattr(cec2006_functions, name),
        Real(np.array(low, float), np.array(high, float), len(solution)),
        constraints=getattr(cec2006_functions, f"{name}_inequalities", None),
        equalities=getattr(cec2006_functions, f"{name}_equalities", None),
        optimum=optimum,
        solution=np.array(solution, float),
    )
