"""What can be searched: the kinds of variable, and spaces, which are pytrees of them."""

from jaxde.space.real import Real, in_decimal_units, on_steps
from jaxde.space.structures import Items, Permutation, Simplex, Subset, Tour, by_name
from jaxde.space.trees import (
    around,
    as_space,
    describe,
    dotted,
    flatten_design,
    named_variables,
    space_like,
)
from jaxde.space.variables import (
    Binary,
    Categorical,
    Choice,
    Integer,
    Ordinal,
    Shape,
    Variable,
    as_listed,
    is_variable,
)

__all__ = [
    "Binary",
    "Categorical",
    "Choice",
    "Integer",
    "Items",
    "Ordinal",
    "Permutation",
    "Real",
    "Shape",
    "Simplex",
    "Subset",
    "Tour",
    "Variable",
    "around",
    "as_listed",
    "as_space",
    "by_name",
    "describe",
    "dotted",
    "flatten_design",
    "in_decimal_units",
    "is_variable",
    "named_variables",
    "on_steps",
    "space_like",
]
