from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.shade import shade


def auto() -> Algorithm:
    return shade(population_size=40, memory_size=6)
