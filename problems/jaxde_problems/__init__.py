"""Problems for jaxde: a catalogue, tours, knapsacks, and readers for their files."""

from jaxde_problems.combinatorial.knapsacks import knapsack
from jaxde_problems.combinatorial.orderings import flow_shop, qap, taillard_times
from jaxde_problems.combinatorial.tours import TourProblem, tsp
from jaxde_problems.continuous.mixed import discretize
from jaxde_problems.errors import InputError
from jaxde_problems.files.tour_files import read_tour, write_tour
from jaxde_problems.loading import load
from jaxde_problems.registry import catalogue

__all__ = [
    "InputError",
    "TourProblem",
    "catalogue",
    "discretize",
    "flow_shop",
    "knapsack",
    "load",
    "qap",
    "read_tour",
    "taillard_times",
    "tsp",
    "write_tour",
]
