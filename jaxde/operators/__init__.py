"""The parts of differential evolution, as pure array functions for `jit` and `vmap`."""

from jaxde.operators.bits import fast_key
from jaxde.operators.boundary import enforce_bounds
from jaxde.operators.crossover import (
    binomial_crossover,
    binomial_mask,
    exponential_crossover,
    exponential_mask,
    simulated_binary_crossover,
)
from jaxde.operators.donors import draw_other, sample_donors
from jaxde.operators.fronts.dominance import front_numbers
from jaxde.operators.mapping import index_to_unit, unit_to_index
from jaxde.operators.mutation import Difference, add_differences, mutate, semi_probability_mutation
from jaxde.operators.selection import Fitness, best_index, better, make_fitness, select
from jaxde.operators.sets import EMPTY, set_difference, set_replace, set_scale, set_union
from jaxde.operators.sorting import ranking
from jaxde.operators.starts import diversified_start, latin_hypercube_start, uniform_start
from jaxde.operators.tours import build_tour, nearest_cities, tour_edges

__all__ = [
    "EMPTY", "Difference", "Fitness", "add_differences", "best_index", "better",
    "binomial_crossover", "binomial_mask", "build_tour", "diversified_start", "draw_other",
    "enforce_bounds", "exponential_crossover", "exponential_mask", "fast_key", "front_numbers",
    "index_to_unit", "latin_hypercube_start", "make_fitness", "mutate", "nearest_cities", "ranking",
    "sample_donors", "select", "semi_probability_mutation", "set_difference", "set_replace",
    "set_scale", "set_union", "simulated_binary_crossover", "tour_edges", "uniform_start",
    "unit_to_index",
]  # fmt: skip
