"""S-DE for a symmetric TSP in plain Numba, as the baseline for one core."""

import numba
import numpy as np


@numba.njit
def _link(order, edges):
    for place in range(len(order)):
        edges[order[place], 0] = order[place - 1]
        edges[order[place - 1], 1] = order[place]


@numba.njit
def _length(order, distances):
    total = 0
    for place in range(len(order)):
        total += distances[order[place - 1], order[place]]
    return total


@numba.njit
def _mutant_edges(base, plus, minus, f):
    first = plus[0] if plus[0] != minus[0] and plus[0] != minus[1] else -1
    second = plus[1] if plus[1] != minus[0] and plus[1] != minus[1] else -1
    if (first >= 0 or second >= 0) and np.random.random() < f:
        return first, second
    return base[0], base[1]


@numba.njit
def sde(distances, nearest, evaluations, seed, members=40, f=0.5, cr=0.9):
    """The shortest length found. `nearest` lists all cities by their distance from each."""
    np.random.seed(seed)
    size = len(distances)
    edges, lengths = np.empty((members, size, 2), np.int64), np.empty(members, np.int64)
    order = np.arange(size)
    for i in range(members):
        np.random.shuffle(order)
        _link(order, edges[i])
        lengths[i] = _length(order, distances)

    for trial in range(evaluations - members):
        i = r1 = r2 = r3 = trial % members
        while r1 == i or r2 in (i, r1) or r3 in (i, r1, r2):
            r1, r2 = np.random.randint(members), np.random.randint(members)
            r3 = np.random.randint(members)
        learning, visited = np.random.geometric(1 - cr), np.zeros(size, np.bool_)
        order[0] = city = np.random.randint(size)
        for step in range(1, size):
            visited[city] = True
            offers = edges[i, city, 0], edges[i, city, 1]
            if step <= learning:
                offers = _mutant_edges(edges[r1, city], edges[r2, city], edges[r3, city], f)
            chosen = -1
            for other in offers:
                is_open = other >= 0 and not visited[other]
                if is_open and (chosen < 0 or distances[city, other] < distances[city, chosen]):
                    chosen = other
            if chosen < 0:
                for chosen in nearest[city]:
                    if not visited[chosen]:
                        break
            order[step] = city = chosen
        length = _length(order, distances)
        if length <= lengths[i]:
            _link(order, edges[i])
            lengths[i] = length
    return lengths.min()
