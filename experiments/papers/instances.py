"""Generated problems that more than one script uses."""

import numpy as np

import jaxde_problems


def ring():
    """24 cities on a circle, in random order. The shortest tour goes round it."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 24)
    points = 10_000 * np.column_stack([np.cos(angles), np.sin(angles)])
    distances = np.rint(np.linalg.norm(points[:, None] - points[None], axis=-1)).astype(int)
    order = np.argsort(angles)
    optimum = int(distances[order, np.roll(order, 1)].sum())
    return jaxde_problems.tsp(distances, coordinates=points, name="ring", optimum=optimum)


def mixed(function: str, table: int = 3, values: int = 100):
    """A CEC 2005 function, such as "F9", as in Table 1, 2 or 3 of DE_MV. Its value is the error."""
    ordinal, categorical = {1: (5, 0), 2: (0, 5), 3: (2, 3)}[table]
    problem = jaxde_problems.load(f"cec2005-{function}", dimension=10, bias=False)
    return jaxde_problems.discretize(
        problem, ordinal=ordinal, categorical=categorical, values=values, seed=table
    )
